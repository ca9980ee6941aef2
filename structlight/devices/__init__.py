"""Projectors and cameras behind one interface each, with an emulator for every projector."""

from structlight._runtime.files import Table
from structlight.devices.base import Camera, Emulator, Frame, Light, Projector, Shot, Timing
from structlight.dmd import Chip
from structlight.patterns import Planes

__all__ = [
    "Camera",
    "Chip",
    "Emulator",
    "Frame",
    "Light",
    "Planes",
    "Projector",
    "Shot",
    "Table",
    "Timing",
]
