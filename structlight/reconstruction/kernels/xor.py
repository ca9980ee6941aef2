"""Stages that turn the planes of an XOR code into those of a Gray code.

Every plane has an edge where the base plane has one, but no Gray bit changes there. So a pixel
reads its bits with the help of a cross of neighbours, whose far ends count only on such an edge.
"""

import numpy as np

from structlight._runtime.compiled import f32, stage
from structlight.reconstruction.kernels import lanes
from structlight.reconstruction.kernels.lanes import Lanes, where
from structlight.reconstruction.kernels.tables import (
    ARMS,
    MID_LEVEL,
    REACH,
    SPAN,
    WEIGHTS,
    Place,
    Source,
)


@stage
def weigh_neighbours(source: Source, base: np.void, place: Place) -> None:
    """Fill the neighbours' WEIGHTS from the base plane."""
    total, least = lanes.full(f32(1e-9)), lanes.full(f32(0))
    for arm in range(ARMS):
        pixel, column = _arm(place, arm)
        weight, columns = _contrast(source, base, pixel), lanes.places() + column
        counts = (columns >= 0) & (columns < place.width)
        if arm == 0:
            least = 1.5 * abs(weight)
        elif abs((arm + REACH) % SPAN - REACH) > 1:
            counts &= abs(weight) > least
        weight = where(counts, weight, 0)
        total += abs(weight)
        lanes.store(source.scratch, (WEIGHTS + arm, 0), weight)
    share = -1 / total
    for arm in range(ARMS):
        lanes.store(
            source.scratch,
            (WEIGHTS + arm, 0),
            share * lanes.load(source.scratch, (WEIGHTS + arm, 0)),
        )


@stage
def undo(source: Source, plane: np.void, place: Place) -> tuple:
    """By how much the Gray plane that an XOR plane stands for is on, and off."""
    total, kind = lanes.full(f32(0)), source.frames.dtype
    ahead = place.pixel + (REACH + 1) * place.width
    lanes.prefetch(source.frames, (plane["frame"], ahead))
    lanes.prefetch(source.frames, (plane["inverse"], ahead))
    for arm in range(ARMS):
        contrast = _contrast(source, plane, _arm(place, arm)[0])
        total += lanes.load(source.scratch, (WEIGHTS + arm, 0)) * contrast
    # Rounded up, so that the faintest contrast keeps its sign.
    size = lanes.convert(min(abs(total) + 0.5, source.tuning.sensor[0].ceiling), kind)
    return where(total > 0, size, 0), where(total > 0, 0, size)


@stage
def _arm(place: Place, arm: int) -> tuple[int, int]:
    """A neighbour's pixel and column: in the column, then in the row, each from the middle."""
    step = (arm + REACH) % SPAN - REACH
    if arm >= SPAN:
        return place.pixel + step, place.column + step
    row = min(max(place.row + step, 0), place.height - 1)
    return row * place.width + place.column, place.column


@stage
def _contrast(source: Source, plane: np.void, pixel: int) -> Lanes:
    on = lanes.convert(lanes.load_within(source.frames, (plane["frame"], pixel)), f32)
    if plane["inverse"] < 0:
        return 2 * (on - lanes.load(source.scratch, (MID_LEVEL, 0)))
    return on - lanes.convert(lanes.load_within(source.frames, (plane["inverse"], pixel)), f32)
