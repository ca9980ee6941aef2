"""Working out the sequence from its frames. docs/identify.md describes the method."""

from collections.abc import Mapping

import numpy as np

from structlight.dmd import profile
from structlight.errors import InputError
from structlight.identification.photographed import identify_photographs
from structlight.identification.projected import are_projected, identify_projected
from structlight.identification.result import Identification
from structlight.patterns import Axis

__all__ = ["Identification", "identify"]

_MOST_FRAMES = 1000


def identify(
    frames: np.ndarray, projector: str, finest: Mapping[Axis, float] | None = None
) -> Identification:
    """Identify ``(n, H, W)`` photographs, or the projected images themselves.

    `finest` sets an axis's scale: its finest period, or without fringes its code's stripe.
    """
    chip = profile(projector)
    if not 2 <= len(frames) <= _MOST_FRAMES:
        raise InputError(
            f"There are {len(frames):,} frames, and a sequence is identified from 2 to "
            f"{_MOST_FRAMES:,}. Give the frames of one whole capture."
        )
    if are_projected(frames, chip):
        return identify_projected(frames, chip)
    return identify_photographs(frames, chip, finest or {})
