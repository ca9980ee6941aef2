"""The LightCrafter's HDMI mode: commands over TCP, patterns over video."""

import numpy as np
from pydantic import Field

from structlight.devices.base import Emulator, Light, Projector, Trigger
from structlight.devices.bitplanes.emulator import BitPlaneEmulator
from structlight.devices.bitplanes.order import BITS_PER_FRAME, slots
from structlight.devices.bitplanes.streaming import Split, StreamingProjector, StreamSettings
from structlight.devices.display.screen import Screen
from structlight.devices.lightcrafter.client import DEFAULT_HOST, LightCrafter
from structlight.devices.lightcrafter.limits import CHIP, UNCOOLED_CURRENT
from structlight.devices.lightcrafter.packets import PORT
from structlight.devices.lightcrafter.projector import LightCrafterEmulator
from structlight.devices.lightcrafter.values import Led, TriggerOutput, VideoInput, VideoMode
from structlight.dmd import Chip
from structlight.errors import DeviceError, Finding, InputError

_RATE_HZ = 60  # the one rate at which the split into planes is documented
_STATED_ORDER = "B0-B7 R0-R7 G0-G7"


class LightCrafterHdmiProjector(StreamingProjector):
    class Settings(StreamSettings):
        host: str = Field(default=DEFAULT_HOST, min_length=1)
        port: int = Field(default=PORT, ge=1, le=65535)
        led: Led = "green"
        trigger: Trigger = "hardware"

    settings: Settings

    def __init__(self, settings: Settings, screen: Screen | None = None) -> None:
        super().__init__(settings, screen)
        self._device = LightCrafter(settings.host, settings.port)
        self._depth: int | None = None  # of the video mode, once it has been set

    @property
    def chip(self) -> Chip:
        return CHIP

    @property
    def streams(self) -> bool:
        return self.settings.trigger == "hardware"

    def open(self) -> None:
        super().open()
        self._prepare(self._split(1, None))

    def close(self) -> None:
        try:
            if self._depth is not None:  # else it would go on to project the desktop
                self._device.set_display_mode("static")
                self._device.set_static_color(0)
        except DeviceError:
            message = "The LightCrafter could not be reached to darken it."
            self.findings.append(Finding("not-stopped", message, "Switch it off."))
        finally:
            self._depth = None
            self._device.close()
            super().close()

    def emulator(self) -> Emulator:
        return LightCrafterHdmiEmulator(self)

    def _split(self, depth: int, exposure_us: float | None) -> Split:
        if round(self.screen.refresh_hz) != _RATE_HZ:
            raise InputError(
                f"The LightCrafter splits only {_RATE_HZ} Hz video into patterns. Set the display "
                f"and refresh_hz to {_RATE_HZ}."
            )
        count = BITS_PER_FRAME // depth
        return Split(depth, count, self.screen.frame_us / count)

    def _prepare(self, split: Split) -> None:
        if split.depth == self._depth:
            return
        self._depth, device = split.depth, self._device
        device.set_display_mode("sequence")  # some firmware reaches video mode only from here
        device.set_display_mode("video")
        device.set_video_input(VideoInput())
        device.set_video_mode(VideoMode(_RATE_HZ, split.depth, self.settings.led))
        device.set_trigger_output(TriggerOutput(enabled=self.streams))
        self.screen.hold(self.screen.longest_lag)


class LightCrafterHdmiEmulator(BitPlaneEmulator):
    """The LightCrafter's emulator, with a video input."""

    def __init__(self, projector: LightCrafterHdmiProjector, order: str | None = None) -> None:
        super().__init__(projector, order=order or projector.settings.order or _STATED_ORDER)
        self._board = LightCrafterEmulator()

    def open(self) -> Projector:
        self._board.open()
        host, port = self._board.address
        settings = self.settings.model_copy(update={"host": host, "port": port})
        return LightCrafterHdmiProjector(settings, self.screen)

    def close(self) -> None:
        self._board.close()
        super().close()

    def showing(self) -> Light:
        return super().showing() if self._board.state.mode == "video" else self._board.showing()

    def _slots(self) -> list[tuple[int, ...]]:
        state = self._board.state
        if state.mode != "video" or state.video_mode.color == "rgb":
            return []
        return slots(self._order, state.video_mode.depth)

    def _refresh(self, frame: np.ndarray) -> None:
        if self._board.state.output.enabled:
            super()._refresh(frame)

    def _brightness(self) -> float:
        return getattr(self._board.state.current, self.settings.led) / UNCOOLED_CURRENT
