"""Decoding frames into projector coordinates, and those into points."""

from structlight.reconstruction.captures import filters_for, reconstruct_capture
from structlight.reconstruction.decoder import decode
from structlight.reconstruction.filters import Filters
from structlight.reconstruction.maps import Maps
from structlight.reconstruction.plan.recipe import require_absolute
from structlight.reconstruction.reconstructor import Reconstructor
from structlight.reconstruction.triangulator import triangulate

__all__ = [
    "Filters",
    "Maps",
    "Reconstructor",
    "decode",
    "filters_for",
    "reconstruct_capture",
    "require_absolute",
    "triangulate",
]
