"""The stages that judge a pixel by its neighbours: two on each side, in its row and its column.

A pixel stays if, both ways, it lies on a straight line with two of them. They may be on one side,
so the last clean pixel before a jump stays. A quick look at the nearest four clears most blocks.
"""

import numpy as np
from numpy import uint8 as u8

from structlight._runtime.compiled import f32, stage, unsigned
from structlight.geometry import Reason
from structlight.reconstruction.kernels import lanes
from structlight.reconstruction.kernels.lanes import Lanes, where
from structlight.reconstruction.kernels.tables import LONGEST_STEP, Rows

HALO = 2  # the rows needed above and below

_KEPT, _EDGE, _INDIRECT = u8(Reason.KEPT), u8(Reason.EDGE), u8(Reason.INDIRECT)
# A pixel under _DIM of its neighbour, where the light falls on to _DARK, lies in half-shade.
_DARK, _DIM = 0.1, 0.75
# Blur drags a coordinate towards the light, by its variance times the two slopes. This variance,
# in pixels², is the pixel's own width and half a pixel of lens.
_BLUR = 1 / 12 + 1 / 4


@stage
def five_rows(rows: Rows, row: int) -> tuple:
    """Where a row and its HALO are kept, from the top down. Past the image, that is in NaN."""
    nothing = len(rows.reasons) - 1
    return (
        (row - 2) & rows.wrap if row >= 2 else nothing,
        (row - 1) & rows.wrap if row >= 1 else nothing,
        row & rows.wrap,
        (row + 1) & rows.wrap if row + 1 < rows.height else nothing,
        (row + 2) & rows.wrap if row + 2 < rows.height else nothing,
    )


@stage
def drop_edges(rows: Rows, five: tuple, at: int, neighbours: np.ndarray, reason: Lanes) -> Lanes:
    """The reasons with those of a block's flying pixels. It adds blur to their variances.

    Their coordinates stay, for their neighbours.
    """
    _, above, row, below, _ = five
    swings, kept = rows.swings, reason == _KEPT
    light = lanes.load(swings, (row, at))
    west, east = lanes.load(swings, (row, at - 1)), lanes.load(swings, (row, at + 1))
    north, south = lanes.load(swings, (above, at)), lanes.load(swings, (below, at))
    brightest = max(max(max(max(light, west), east), north), south)
    dim = kept & (light < _DIM * brightest)
    if lanes.any_of(dim):
        reason = where(dim & _near_shadow(swings, five, at), _EDGE, reason)
    pull = 0.25 * _BLUR * lanes.rough_inverse(light)
    rises = east - west, south - north

    for axis in range(len(neighbours)):
        image, rule = rows.coordinates, neighbours[unsigned(axis)]
        own = lanes.load(image, (axis, row, at))
        variance = lanes.load(rows.variances, (axis, row, at))
        limit = max(25 * variance, f32(4) * rule.allowance * rule.allowance)
        west, east = lanes.load(image, (axis, row, at - 1)), lanes.load(image, (axis, row, at + 1))
        across, level = _screen(west, own, east, limit, rule.slopes[0], kept)
        north, south = lanes.load(image, (axis, above, at)), lanes.load(image, (axis, below, at))
        down, plumb = _screen(north, own, south, limit, rule.slopes[1], kept)
        drag = where(abs(across) < 2 * LONGEST_STEP, rises[0] * across, 0)
        drag = pull * where(abs(down) < 2 * LONGEST_STEP, drag + rises[1] * down, drag)
        lanes.store(rows.variances, (axis, row, at), variance + drag * drag)
        if not level:
            reason = where(reason == _KEPT, _examine(rows, axis, five, at, 0, rule), reason)
        if not plumb:
            reason = where(reason == _KEPT, _examine(rows, axis, five, at, 1, rule), reason)
    return reason


@stage
def _screen(
    before: Lanes,
    own: Lanes,
    after: Lanes,
    limit: Lanes,
    slope: float,
    kept: Lanes,
) -> tuple[Lanes, bool]:
    """The step from `before` to `after`, and whether no pixel needs a closer look this way."""
    bend, step = before + after - 2 * own, after - before
    suspect = ~(bend * bend <= limit)
    if slope > 0:
        suspect |= step < 0
    elif slope < 0:
        suspect |= step > 0
    return step, not lanes.any_of(suspect & kept)


@stage
def _examine(rows: Rows, axis: int, five: tuple, at: int, way: int, rule: np.void) -> Lanes:
    """The reasons that a pixel's row gives, or its column if `way` is 1."""
    if (rows.height if way else rows.width) <= HALO:
        return lanes.full(_KEPT)
    image, row, aside = rows.coordinates, five[2], 1 - way
    own = lanes.load(image, (axis, row, at))
    far_before = lanes.load(image, (axis, five[0] if way else row, at - 2 * aside)) - own
    before = lanes.load(image, (axis, five[1] if way else row, at - aside)) - own
    after = lanes.load(image, (axis, five[3] if way else row, at + aside)) - own
    far_after = lanes.load(image, (axis, five[4] if way else row, at + 2 * aside)) - own
    sigma, allowance = lanes.sqrt(lanes.load(rows.variances, (axis, row, at))), rule["allowance"]
    limit = max(allowance + 1.2 * sigma, 2.5 * sigma)
    # Beside a jump, even a small miss shows that the pixel also sees the other surface.
    far = abs(far_before + far_after)
    tight = where(far > 3 * LONGEST_STEP, min(limit, f32(0.2) * allowance + 4 * sigma), limit)
    # Each sum is the pixel's distance from one line, times the factor on the right.
    fits = (
        (abs(before + after) <= 2 * limit)
        | (far <= 2 * limit)
        | (abs(2 * before + far_after) <= 3 * tight)
        | (abs(2 * after + far_before) <= 3 * tight)
        | (abs(2 * before - far_before) <= tight)
        | (abs(2 * after - far_after) <= tight)
    )
    # Only a reflection shows the pattern running backwards.
    slope = rule["slopes"][way]
    mirrored = (slope * before > 2 * sigma) & (slope * after < -2 * sigma)
    return where(fits, where(mirrored, _INDIRECT, _KEPT), _EDGE)


@stage
def _near_shadow(swings: np.ndarray, five: tuple, at: int) -> Lanes:
    """Where the light within reach falls to darkness, so that blur drags the coordinate."""
    low = high = lanes.load(swings, (five[2], at))
    for step in (0, 1, 3, 4):
        beside = lanes.load(swings, (five[2], at + step - HALO))
        over = lanes.load(swings, (five[step], at))
        low, high = min(min(low, beside), over), max(max(high, beside), over)
    return low < _DARK * high
