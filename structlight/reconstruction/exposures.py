"""Merging the decoded exposures of one scene."""

import numpy as np

from structlight.geometry import Reason
from structlight.reconstruction.kernels.buffers import Decoded

_AGREEMENT = 4  # standard deviations
_SURELY_CLIPPED = 0.8  # of the swing that the shorter takes lead one to expect


def merge_exposures(takes: list[Decoded]) -> Decoded:
    """At each pixel, the weighted mean of the exposures that agree with the most precise one.

    The result is the first exposure's maps, changed in place.
    """
    merged, *others = takes
    merged.swings[:] = _total_swing(takes)
    for take in others:
        has, adds = merged.reasons == Reason.KEPT, take.reasons == Reason.KEPT
        old, new = merged.sigmas**2 + 1e-12, take.sigmas**2 + 1e-12
        gap = take.coordinates - merged.coordinates
        agree = has & adds & (gap**2 < _AGREEMENT**2 * (old + new)).all(axis=0)
        better = adds & ~agree & (~has | (new < old).all(axis=0))
        np.add(merged.coordinates, gap * old / (old + new), merged.coordinates, where=agree)
        np.sqrt(old * new / (old + new), merged.sigmas, where=agree)
        np.copyto(merged.coordinates, take.coordinates, where=better)
        np.copyto(merged.sigmas, take.sigmas, where=better)
        # Of two reasons, the later in the list tells more than darkness does.
        merged.reasons[:] = np.where(has | adds, 0, np.maximum(merged.reasons, take.reasons))
    return merged


def _total_swing(takes: list[Decoded]) -> np.ndarray:
    """Clipping hides the contrasts by which blur drags a pixel, so shorter takes supply them."""
    shortest, *longer = sorted(takes, key=lambda take: take.colors.sum())
    swings = shortest.swings
    for take in longer:
        both = (take.reasons == Reason.KEPT) & (shortest.reasons == Reason.KEPT) & (swings > 0)
        ratio = np.median(take.swings[both] / swings[both]) if both.any() else 0
        swings = swings + np.maximum(take.swings, _SURELY_CLIPPED * ratio * swings)
    return swings
