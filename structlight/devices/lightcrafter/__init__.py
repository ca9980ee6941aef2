"""The DLP LightCrafter (DM365 and DLPC300): its protocol, a client, a projector and an emulator."""

from structlight.devices.lightcrafter.client import LightCrafter
from structlight.devices.lightcrafter.faults import Faults
from structlight.devices.lightcrafter.package import Package, PackageFile
from structlight.devices.lightcrafter.projector import LightCrafterEmulator
from structlight.devices.lightcrafter.values import (
    CustomSequence,
    InternalPattern,
    LedCurrent,
    Orientation,
    SequenceSetting,
    TriggerOutput,
    VideoInput,
    VideoMode,
)

__all__ = [
    "CustomSequence",
    "Faults",
    "InternalPattern",
    "LedCurrent",
    "LightCrafter",
    "LightCrafterEmulator",
    "Orientation",
    "Package",
    "PackageFile",
    "SequenceSetting",
    "TriggerOutput",
    "VideoInput",
    "VideoMode",
]
