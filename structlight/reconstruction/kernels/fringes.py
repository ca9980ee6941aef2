"""Stages that turn a phase block's frames into a phase and its variance."""

import numpy as np

from structlight._runtime.compiled import f32, stage, unsigned
from structlight.reconstruction.kernels import lanes, levels
from structlight.reconstruction.kernels.lanes import Lanes, where
from structlight.reconstruction.kernels.tables import (
    AMPLITUDE,
    CLIPPED,
    CORRECTION_BINS,
    MEAN,
    TURNS,
    VARIANCE,
    WEAK,
    Source,
)


def _arctangent_terms() -> np.ndarray:
    """atan(t) / t in turns as a polynomial in t², good to three millionths of a turn."""
    series = np.polynomial.Chebyshev.interpolate(
        lambda square: np.arctan(square**0.5) / square**0.5 / (2 * np.pi), 4, (0, 1)
    )
    return series.convert(kind=np.polynomial.Polynomial).coef.astype(f32)


_A0, _A1, _A2, _A3, _A4 = _arctangent_terms()


@stage
def fit(source: Source, index: int, pixel: int, flags: Lanes) -> Lanes:
    """Fill one fringe's `waves`, and return the flags with its faults."""
    fringe, sensor = source.program.fringes[index], source.tuning.sensor[0]
    mean, cos, sin, peak = _sum_taps(source, fringe, pixel)
    power = cos * cos + sin * sin
    root = lanes.rough_inverse_root(power)
    amplitude, variance = (
        power * fringe.unit * root,
        levels.noise_at(sensor, mean, fringe.noise_gain),
    )
    variance *= root * root
    lanes.store(source.waves, (index, MEAN, 0), mean)
    lanes.store(source.waves, (index, AMPLITUDE, 0), amplitude)
    if fringe.measures:
        flags = where(variance > fringe.most_variance, flags | WEAK, flags)
        touches = peak >= sensor.ceiling
        # A square wave without noise is a pattern fed straight back, whose top is not clipped.
        excused = sensor.keep_saturated or (sensor.noiseless and fringe.square)
        if not excused and lanes.any_of(touches):
            # Touching the ceiling does no harm until the fitted wave rises past it.
            rises = mean + 0.98 * amplitude >= 0.999 * sensor.ceiling
            flags = where(touches & rises, flags | CLIPPED, flags)
    turns = _turns_of(cos, sin)
    if source.tuning.corrected[index]:
        turns, variance = _correct(source.tuning.corrections, index, turns, variance)
    lanes.store(source.waves, (index, TURNS, 0), turns)
    lanes.store(source.waves, (index, VARIANCE, 0), variance)
    return flags


@stage
def _sum_taps(source: Source, fringe: np.void, pixel: int) -> tuple:
    """The mean, the cosine and the sine in the fringe's unit, and the highest level."""
    mean = cos = sin = lanes.full(np.int32(0))
    peak = lanes.convert(mean, source.frames.dtype)
    for index in range(fringe["first"], fringe["first"] + fringe["count"]):
        tap = source.program.taps[unsigned(index)]
        one = levels.read(source.lines, tap.frames[0], pixel)
        other = levels.read(source.lines, tap.frames[1], pixel)
        pairs, peak = lanes.pair_up(one, other), max(peak, max(one, other))
        mean += lanes.weigh_pairs(pairs, tap.mean)
        cos += lanes.weigh_pairs(pairs, tap.cos)
        sin += lanes.weigh_pairs(pairs, tap.sin)
    level = lanes.convert(mean, f32) * fringe["mean_unit"]
    if source.frames.itemsize == 2:
        level += 2**15
    # A pixel that never changes still gets a phase.
    return level, lanes.convert(cos, f32) + 1e-3, lanes.convert(sin, f32), peak


@stage
def _turns_of(cos: Lanes, sin: Lanes) -> Lanes:
    across, up = abs(cos), abs(sin)
    t = min(across, up) / max(across, up)
    s = t * t
    turns = t * (_A0 + s * (_A1 + s * (_A2 + s * (_A3 + s * _A4))))
    turns = where(up > across, 0.25 - turns, turns)
    return lanes.with_sign_of(where(cos < 0, 0.5 - turns, turns), sin)


@stage
def _correct(corrections: np.ndarray, index: int, turns: Lanes, variance: Lanes) -> tuple:
    """Take out the ripple that a nonlinear response leaves in the phase."""
    place = (turns + 0.5) * CORRECTION_BINS
    cell = lanes.convert(min(max(0, place), CORRECTION_BINS - 1), np.int32)
    low = lanes.look_up(corrections, (index, 0), cell)
    rise = lanes.look_up(corrections, (index, 1), cell) - low
    stretch = 1 + rise * CORRECTION_BINS
    return turns + low + rise * (place - lanes.convert(cell, f32)), variance * stretch * stretch
