"""Stages that turn a code's planes into a stripe number and a place within that stripe.

Each plane halves the interval that a pixel may lie in, and its edge becomes one end of the
interval. So after the last plane, two contrasts belong to the stripe's own edges, and fade as the
pixel nears them. The weakest of all other planes should not.
"""

from typing import NamedTuple

import numpy as np

from structlight._runtime.compiled import f32, stage, unsigned
from structlight.reconstruction.kernels import lanes, levels, xor
from structlight.reconstruction.kernels.lanes import Lanes, where
from structlight.reconstruction.kernels.tables import (
    CONTRAST_BINS,
    DISAGREES,
    JUMPS,
    MARGIN,
    POSITION_STEPS,
    REFLECTED,
    SEAMS,
    WEAK,
    Place,
    Source,
)

# Half the swing from black to white must be this many times the noise.
_LEAST_SWING = 4.0


class Code(NamedTuple):
    """A stripe's number, and contrasts in camera levels, which reach the whole swing."""

    number: Lanes
    fine: Lanes  # of the edge that the finest plane makes: the left one in odd stripes
    coarse: Lanes  # of the other edge
    inner: Lanes


@stage
def read_planes(
    source: Source, rung: np.void, count: int, place: Place, span: tuple[Lanes, Lanes]
) -> Code:
    """Read the rung's `count` coarsest planes. A level nearer the top of `span` is on."""
    frames, planes, first, base = source.lines, source.program.planes, rung["first"], rung["base"]
    if base:
        xor.weigh_neighbours(source, planes[first + base], place)
    number, bit = lanes.full(np.uint16(0)), lanes.full(False)
    fine = coarse = inner = span[0] | -1
    for index in range(count):
        plane = planes[unsigned(first + index)]
        if index < base:
            on, off = xor.undo(source, plane, place)
        else:
            on = levels.read(frames, plane.frame, place.in_lines)
            if plane.inverse < 0:
                on, off = lanes.excess(on, span[0]), lanes.excess(span[1], on)
            else:
                off = levels.read(frames, plane.inverse, place.in_lines)
        lit = on > off
        # Where the Gray bit is set, the pixel lies in the half next to the last plane's edge.
        beside = lit ^ bit if rung["binary"] else lit
        bit ^= beside
        number = where(bit, number + (1 << (count - 1 - index)), number)
        inner = min(inner, where(beside, coarse, fine))
        fine, coarse = where(lit, on - off, off - on), where(beside, fine, coarse)
    return Code(number, fine, coarse, inner)


@stage
def place_roughly(
    source: Source, axis: np.void, rung: np.void, code: Code, span: tuple, flags: Lanes
) -> tuple[Lanes, Lanes]:
    """A coordinate good enough to count a fringe's periods by, and the flags with its faults."""
    inner = lanes.convert(code.inner, f32)
    # Reflected light can flip a bit, but leaves it no stronger than this.
    direct = levels.direct_light(source, axis) * (f32(2) * rung["direct_gain"])
    flipped = 0.5 * inner + direct < levels.half_swing(source)
    flags = where(flipped, flags | REFLECTED, flags)
    flags = where(inner * inner < levels.noise(source, 4), flags | DISAGREES, flags)
    odd, swing = (code.number & 1) != 0, _swing(source, span)
    left = lanes.convert(max(min(where(odd, code.fine, code.coarse), swing), 1), f32)
    right = lanes.convert(max(min(where(odd, code.coarse, code.fine), swing), 1), f32)
    stripes = lanes.convert(code.number, f32) + left * lanes.rough_inverse(left + right)
    return rung["origin"] + rung["stripe"] * stripes, flags


@stage
def _swing(source: Source, span: tuple[Lanes, Lanes]) -> Lanes:
    if len(source.program.extremes):
        return span[1] - span[0]
    swing = min(2 * levels.half_swing(source), source.tuning.sensor[0].ceiling)
    return lanes.convert(max(0, swing), source.frames.dtype)


@stage
def place_finely(
    source: Source, axis: int, rung: np.void, code: Code, flags: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """A coordinate and its variance from the grey levels, where no fringe follows, and flags."""
    survey, per_half = source.tuning.stripes[axis], lanes.rough_inverse(levels.half_swing(source))
    # From here on, contrasts and the noise are shares of the full contrast.
    noise, scale = levels.noise(source, 1) * per_half * per_half, 0.5 * per_half
    fine = min(1, scale * lanes.convert(code.fine, f32))
    coarse = min(1, scale * lanes.convert(code.coarse, f32))
    top = CONTRAST_BINS - 1
    cell = lanes.convert(lanes.rint(fine * top) * CONTRAST_BINS + (coarse * top + 0.5), np.int32)
    found = lanes.look_up(source.tuning.positions, (axis, 0), cell)

    inner = scale * lanes.convert(code.inner, f32)
    if not rung["base"]:
        # Blur that spares the finest plane leaves the inner ones whole. Reflected light does not.
        outshone = inner + 2 * noise * lanes.rough_inverse_root(noise) < 0.4
        flipped = outshone | (inner < 1 - f32(2) / survey.contrast * (fine + coarse))
        flags = where(flipped, flags | REFLECTED, flags)
    unsure = (inner * inner < noise) | (inner < 0.3 * max(fine, coarse))
    flags = where(unsure, flags | DISAGREES, flags)
    flags = where(noise > _LEAST_SWING**-2, flags | WEAK, flags)

    place = lanes.convert(found & 0xFFFF, f32) * (1 / POSITION_STEPS) - 0.5
    place = where((code.number & 1) != 0, place, 1 - place)
    deviation = lanes.convert(found >> 16, f32) * (1 / POSITION_STEPS)
    dimness = max(noise * (f32(1) / (survey.noise * survey.noise)), 1)
    stripe = rung["stripe"] * f32(1 << survey.unresolved)
    coordinate = rung["origin"] + stripe * (lanes.convert(code.number, f32) + place)
    return coordinate, stripe * stripe * min(deviation * deviation * dimness, 1 / 12), flags


@stage
def count_seams(
    source: Source,
    step: int,
    column: int,
    along_row: bool,
    number: Lanes,
    flags: Lanes,
    tally: np.ndarray,
) -> None:
    """Count the jumps from the stripe numbers to the left or above, and those of one plane alone.

    A jump in depth changes many planes. A plane that is out of its place makes such seams.
    """
    if along_row:
        lanes.store(source.numbers, (step, column + MARGIN), number)
    beside = lanes.load(source.numbers, (step, column + MARGIN - along_row))
    jump = (number - beside + 4 > 8) & ((flags & WEAK) == 0)
    if lanes.any_of(jump):
        jump &= levels.is_bright(source)
        if along_row and column <= 0:
            jump &= lanes.convert(lanes.places(), np.uint8) > -column
        changed = number ^ beside
        planes = (changed ^ (changed >> 1)) >> 1
        tally[JUMPS] += lanes.count(jump)
        tally[SEAMS] += lanes.count(jump & ((planes & (planes - 1)) == 0))
