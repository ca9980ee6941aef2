"""A camera that looks straight at the emulated mirrors, and a scan with it."""

from contextlib import contextmanager

import numpy as np

from structlight.devices.lightcrafter.faults import Faults
from structlight.devices.lightcrafter.projector import LightCrafterEmulator, LightCrafterProjector
from structlight.devices.lightcrafter.settings import Settings
from structlight.patterns import Planes
from tests.devices.lightcrafter import raw
from tests.devices.wired import WiredCamera


def view(levels):
    return levels[::9, ::3].copy()


def sensor(light, exposure_us=None):
    return view(light.levels)


class MirrorCamera(WiredCamera):
    """`see(light)` gives its picture."""

    def __init__(self, emulator, see=sensor, **faults):
        super().__init__(emulator, **faults)
        self.see = see

    def pictures(self, light, pulse):
        return [self.see(light)]


def random_planes(depths, seed=0):
    """Upright stripes, different in each pattern."""
    rows = np.random.default_rng(seed).integers(0, 256, (sum(depths), 1, 76), np.uint8)
    return Planes(np.repeat(rows, 684, axis=1), tuple(depths), 608)


@contextmanager
def rig(*faults, firmware=5.0, pixel_format=None, seed=0, **settings):
    """An emulator and its open projector."""
    emulator = LightCrafterEmulator(
        Settings(**settings),
        firmware=firmware,
        faults=Faults(*faults, seed=seed),
        pixel_format=pixel_format,
    )
    emulator.camera_port = sensor
    with emulator as projector, projector:
        yield emulator, projector


@contextmanager
def foreign(device, **settings):
    """Our open projector, talking to a `raw.Device`."""
    with (
        raw.listening(device) as port,
        LightCrafterProjector(Settings(host="127.0.0.1", port=port, **settings)) as projector,
    ):
        yield projector


def scan(projector, planes, camera, exposure_us=None):
    shots = dict(projector.photograph(planes, [camera], exposure_us))
    return np.array([shots[number][0] for number in range(len(shots))])


def truth(planes):
    return np.array([view(planes.image(number)) for number in range(len(planes))])
