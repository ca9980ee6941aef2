"""Stages that climb from a coarse coordinate to a fine one, and pass judgement on it."""

import numpy as np
from numpy import uint8 as u8

from structlight._runtime.compiled import f32, stage, unsigned
from structlight.geometry import Reason
from structlight.reconstruction.kernels import lanes, levels
from structlight.reconstruction.kernels.lanes import Lanes, where
from structlight.reconstruction.kernels.tables import (
    CLIPPED,
    DISAGREES,
    POOLED,
    REFLECTED,
    SOUND,
    STRAY,
    STRAYS,
    TURNS,
    VARIANCE,
    WEAK,
    Source,
)

_KEPT, _SHADOW, _SATURATED = u8(Reason.KEPT), u8(Reason.SHADOW), u8(Reason.SATURATED)
_AMBIGUOUS, _INDIRECT = u8(Reason.AMBIGUOUS), u8(Reason.INDIRECT)
_OVERHANG = f32(1.5)  # projector pixels past the last one's centre, to which blur and noise reach


@stage
def add_phases(source: Source, rung: np.void) -> tuple[Lanes, Lanes]:
    """The place and variance that one fringe gives, or a beat of several, up to whole periods."""
    place = variance = lanes.full(f32(0))
    for index in range(rung["first"], rung["first"] + rung["count"]):
        term = source.program.terms[unsigned(index)]
        scale = term.times * rung["period"]
        place += scale * lanes.load(source.waves, (term.fringe, TURNS, 0))
        variance += scale * scale * lanes.load(source.waves, (term.fringe, VARIANCE, 0))
    return place, variance


@stage
def nearest(rung: np.void, place: Lanes, goal: Lanes) -> Lanes:
    """Move by whole periods to near the goal."""
    return place + rung["period"] * lanes.rint((goal - place) * rung["per_pixel"])


@stage
def pool(source: Source, period: float, coarse: Lanes, variance: Lanes) -> tuple:
    """Average a coarse coordinate along the row. It only counts periods, so no detail is lost."""
    scratch = source.scratch
    lanes.store(scratch, (POOLED, 0), where(levels.half_swing(source) >= 0, coarse, np.nan))
    total, count = lanes.full(f32(0)), lanes.full(f32(1))
    for step in (1, 2):
        before = lanes.load(scratch, (POOLED, -step)) - coarse
        after = lanes.load(scratch, (POOLED, step)) - coarse
        alike = (abs(before) < f32(1.5) * period) & (abs(after) < f32(1.5) * period)
        total, count = where(alike, total + before + after, total), where(alike, count + 2, count)
    share = lanes.rough_inverse(count)
    return coarse + total * share, variance * share


@stage
def climb(
    rung: np.void,
    coarse: Lanes,
    coarse_variance: Lanes,
    fine: Lanes,
    variance: Lanes,
    flags: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """The coordinate nearest to `coarse` that agrees with `fine`, its variance, and the flags."""
    apart, both = (coarse - fine) * rung["per_pixel"], coarse_variance + variance
    periods = lanes.rint(apart)
    fine, move = fine + rung["period"] * periods, abs(apart - periods)
    noisy = both > f32(0.09) * rung["period"] * rung["period"]
    if lanes.any_of((move > min(rung["expected"], f32(0.4))) | noisy):
        noise = lanes.sqrt(both) * rung["per_pixel"]
        # Half a period away the next candidate is as good, so noise cannot excuse that much.
        limit = min(rung["tolerance"] + 3 * noise, 0.5 - min(noise, 0.1))
        flags = where((move > limit) | noisy, flags | DISAGREES, flags)
        flags = where(move > rung["expected"] + 2 * noise, flags | STRAY, flags)
    if rung["blend"]:
        weight = variance / both
        fine, variance = fine + weight * (coarse - fine), variance - weight * variance
    return fine, variance, flags


@stage
def bring_home(axis: np.void, coordinate: Lanes, flags: Lanes) -> tuple[Lanes, Lanes]:
    """Flag what lies off the projector."""
    off = coordinate - axis["centre"]
    if lanes.any_of(~(abs(off) <= axis["centre"])):
        # Noise in the top rung can carry a pixel from one border of the projector to the other.
        coordinate -= axis["cycle"] * lanes.rint(off * axis["per_cycle"])
        near = abs(coordinate - axis["centre"]) <= axis["centre"] + _OVERHANG
        flags = where(near, flags, flags | DISAGREES)
    return coordinate, flags


@stage
def count_strays(source: Source, flags: Lanes, tally: np.ndarray) -> None:
    clear = ((flags & (WEAK | CLIPPED | REFLECTED)) == 0) & levels.is_bright(source)
    tally[SOUND] += lanes.count(clear)
    tally[STRAYS] += lanes.count(clear & ((flags & (STRAY | DISAGREES)) != 0))


@stage
def judge(source: Source, flags: Lanes) -> Lanes:
    """The Reason for the most basic of each pixel's flags."""
    reason = where((flags & DISAGREES) != 0, _AMBIGUOUS, _KEPT)
    if not source.tuning.sensor[0].keep_indirect:
        reason = where((flags & REFLECTED) != 0, _INDIRECT, reason)
    if lanes.any_of((flags & (WEAK | CLIPPED)) != 0):
        # Light that follows white and black, yet carries no fringe, has come by another way.
        faint = where(levels.is_bright(source), _INDIRECT, _SHADOW)
        reason = where((flags & WEAK) != 0, faint, reason)
        reason = where((flags & CLIPPED) != 0, _SATURATED, reason)
    return reason
