"""The camera on the LightCrafter's own port."""

from collections import deque

from structlight._runtime.files import Table
from structlight.devices.base import Camera, Frame, Trigger
from structlight.devices.lightcrafter.client import LightCrafter
from structlight.errors import DeviceError


class PortCamera(Camera):
    """Its frames come over the projector's connection, which the projector lends it.

    The port has no command for the sensor's exposure, so `arm` cannot set it.
    """

    class Settings(Table):
        pass

    def __init__(self, settings: "PortCamera.Settings | None" = None) -> None:
        super().__init__(settings or self.Settings())
        self.device: LightCrafter | None = None
        self._frames: deque[Frame] = deque()
        self._taken = 0

    def open(self) -> None:
        pass

    def close(self) -> None:
        self.device = None

    def arm(self, trigger: Trigger, exposure_us: float) -> None:
        if trigger != "software":
            raise DeviceError(
                "The LightCrafter's camera port takes one frame for each request. "
                'Set trigger = "command" in [projector].'
            )
        self._frames.clear()
        self._taken = 0

    def trigger(self) -> None:
        if self.device is None:
            raise DeviceError(
                "The camera port works only while its own LightCrafter shows patterns. "
                'Set driver = "lightcrafter" in [projector].'
            )
        self._frames.append(Frame(self.device.capture(), self._taken))
        self._taken += 1

    def read(self, timeout_s: float) -> Frame | None:
        return self._frames.popleft() if self._frames else None

    def disarm(self) -> None:
        self._frames.clear()
