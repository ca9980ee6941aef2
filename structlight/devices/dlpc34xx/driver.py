"""The DLPC3432 and DLPC347x as a Projector."""

import math
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from structlight.devices.base import Emulator, Timing
from structlight.devices.bitplanes.streaming import (
    USABLE_FRAME,
    CountedSettings,
    Split,
    StreamingProjector,
    count_per_frame,
)
from structlight.devices.display.screen import Screen
from structlight.devices.display.video import SAME_TIME, Gamma, power_law
from structlight.devices.dlpc34xx import protocol as p
from structlight.devices.dlpc34xx.emulator import Dlpc34xxEmulator
from structlight.devices.dlpc34xx.link import Bus, Link, LinuxBus
from structlight.dmd import Chip, profile
from structlight.errors import DeviceError, Finding, InputError

_UNUSED_KEYS = {
    "video": {"led", "order", "patterns_per_frame"},
    "patterns": {"gamma", "lag_frames"},
}


class Dlpc34xxProjector(StreamingProjector):
    class Settings(CountedSettings):
        chip: Literal["dlp230gp", "dlp2010", "dlp3010", "dlp4710"] = "dlp230gp"
        mode: Literal["video", "patterns"] = "video"
        bus: int = Field(default=1, ge=0)
        address: int = Field(default=p.ADDRESS, ge=0x08, le=0x77)
        gamma: Gamma = 2.2
        led: Literal["red", "green", "blue"] = "green"
        led_current: int | None = Field(default=None, ge=0, le=p.MOST_CURRENT)

        @model_validator(mode="after")
        def _suits_the_mode(self) -> Self:
            for key in sorted(_UNUSED_KEYS[self.mode] & self.model_fields_set):
                raise ValueError(f"'{key}' has no use with mode = \"{self.mode}\". Remove it.")
            return self

    settings: Settings

    def __init__(
        self, settings: Settings, screen: Screen | None = None, bus: Bus | None = None
    ) -> None:
        super().__init__(settings, screen)
        self._link = Link(bus or LinuxBus(settings.bus, settings.address))
        self._may_be_lit = False
        self._prepared: Split | None = None

    @property
    def chip(self) -> Chip:
        return profile(self.settings.chip)

    @property
    def streams(self) -> bool:
        return self.settings.mode == "patterns"

    def open(self) -> None:
        self._link.bus.open()
        controller = self._identify()
        super().open()
        self._may_be_lit = True
        self._show_plain_video(controller)
        if self.settings.led_current is not None:
            self.set_led_current(self.settings.led_current)
        self._link.write(p.LED_ENABLE, sum(1 << led for led in self._leds()))
        self._check_status()

    def close(self) -> None:
        try:
            if self._may_be_lit:
                self._link.write(p.LED_ENABLE, 0)
        except DeviceError:
            message = "The controller could not be reached to switch its LEDs off."
            self.findings.append(Finding("not-stopped", message, "Switch the projector off."))
        finally:
            self._may_be_lit, self._prepared = False, None
            self._link.bus.close()
            super().close()

    def emulator(self) -> Emulator:
        return Dlpc34xxEmulator(self)

    def timing(self, depths: Sequence[int], exposure_us: float | None) -> Timing:
        pairing = p.PAIRINGS[self.settings.chip]
        top_hz = pairing.binary_hz if set(depths) == {1} else pairing.grey_hz
        if self.streams and self.screen.refresh_hz > top_hz * (1 + SAME_TIME):
            raise InputError(
                f"The DLPC{pairing.controller} streams these patterns from video of up to "
                f"{top_hz:g} Hz. Lower the display's rate and refresh_hz."
            )
        return super().timing(depths, exposure_us)

    def led_current(self) -> int:
        self._require_open()
        currents = self._link.read(p.LED_CURRENT.query)
        return max(currents[led] for led in self._leds())

    def set_led_current(self, current: int) -> None:
        self._require_open()
        limits = self._link.read(p.LED_LIMIT.query)
        most = min(p.MOST_CURRENT, *(limits[led] for led in self._leds()))
        if current not in range(most + 1):
            raise InputError(f"The LED current is {current}. Give a whole number from 0 to {most}.")
        currents = list(self._link.read(p.LED_CURRENT.query))
        for led in self._leds():
            currents[led] = int(current)
        self._link.write(p.LED_CURRENT, *currents)

    def _leds(self) -> list[int]:
        """Those in use, with red as 0."""
        mask = p.LEDS[self.settings.led] if self.streams else p.ALL_LEDS
        return [led for led in range(3) if mask >> led & 1]

    def _identify(self) -> str:
        """The controller's number, if it can do what is asked of it."""
        if not self._link.read(p.SHORT_STATUS)[0] & p.INITIALISED:
            raise DeviceError("The controller has not finished starting. Wait, and try again.")
        code = self._link.read(p.CONTROLLER)[0] & 0x0F
        names = {each: name for name, each in p.CONTROLLER_IDS.items()}
        name, chip = names.get(code), self.settings.chip
        if name is None:
            raise DeviceError(
                f"The controller's identifier is {code}, so it is no DLPC3432 or DLPC347x, and its "
                'commands may differ. Use driver = "display".'
            )
        if name == "3432" and self.streams:
            raise DeviceError('The DLPC3432 shows only video. Set mode = "video".')
        driven = next((c for c, pair in p.PAIRINGS.items() if pair.controller == name), "dlp230gp")
        if driven != chip:
            raise DeviceError(f'The controller is a DLPC{name}. Set chip = "{driven}".')
        return name

    def _show_plain_video(self, controller: str) -> None:
        """One video pixel to a mirror, with the processing that depends on the picture off."""
        link, size = self._link, self.video_size
        link.write(p.FREEZE, 1)
        link.insist(p.VIDEO_FORMAT, p.RGB888)
        link.insist(p.INPUT_SIZE, *size)
        if controller != "3479":
            link.insist(p.CROP, 0, 0, *size)
        if controller == "3479" or not link.accepts(p.DISPLAY_AREA, 0, 0, *size):
            link.insist(p.DISPLAY_SIZE, *size)
        link.write(p.AUTOMATIC_LEDS, 0)
        link.write(p.BRIGHTNESS_BOOST, 0, 0)
        link.write(p.COLOR_ADJUSTMENT, 0)
        link.write(p.CURTAIN, 0)
        link.write(p.MODE, p.VIDEO_MODE)
        link.write(p.FREEZE, 0)

    def _video_frame(self, levels: np.ndarray) -> np.ndarray:
        return super()._video_frame(power_law(levels, 1 / self.settings.gamma))

    def _split(self, depth: int, exposure_us: float | None) -> Split:
        count = count_per_frame(self.settings.patterns_per_frame or 1, depth)
        # By default half of each pattern's time is left for dark time and the camera's readout.
        lit_us = min(exposure_us or self._share_us(count) / 2, self._share_us(count))
        return Split(depth, count, math.ceil(lit_us))

    def _share_us(self, count: int) -> int:
        return int(self.screen.frame_us * USABLE_FRAME / count)

    def _prepare(self, split: Split) -> None:
        if not self.streams or split == self._prepared:
            return
        link, setup = self._link, self._setup_for(split)
        self._prepared = None
        link.write(p.TRIGGER_OUT, p.OUTPUT_ON, 0)
        link.write(p.TRIGGER_OUT, p.OUTPUT_ON | p.SECOND_OUTPUT, 0)
        link.write(p.PATTERNS, *setup)
        link.write(p.MODE, p.STREAMING_MODE)
        self.screen.hold(self.screen.longest_lag)
        self._check_status()
        self._prepared = split

    def _setup_for(self, split: Split) -> p.PatternSetup:
        """Spread the patterns evenly over the frame, with the dark times that the device needs."""
        kind, lit_us = p.PATTERN_TYPES[split.depth], int(split.lit_us)
        reply = self._link.read(p.CHECK_EXPOSURE, p.EXTERNAL_PATTERNS, kind, lit_us)
        flags, least_us, before_us, after_us = reply
        if not flags & p.SUPPORTED:
            raise InputError(
                f"The controller cannot light a pattern of depth {split.depth} for {lit_us} µs. "
                f"Its least exposure_us is {least_us}."
            )
        spare_us = self._share_us(split.patterns) - before_us - lit_us - after_us
        if spare_us < 0:
            shorter = lit_us + spare_us
            remedy = f"Set exposure_us = {shorter}, or lower" if shorter >= least_us else "Lower"
            raise InputError(
                f"{split.patterns} patterns of {lit_us} µs, each with {before_us + after_us} µs of "
                f"dark time, do not fit in a frame. {remedy} patterns_per_frame."
            )
        leds = p.LEDS[self.settings.led]
        return p.PatternSetup(kind, split.patterns, leds, lit_us, before_us, after_us + spare_us)

    def _check_status(self) -> None:
        if fault := p.fault_in(self._link.read(p.SYSTEM_STATUS)):
            raise DeviceError(f"The controller reports {fault}")
