"""The pass that fits a clipped pixel's fringe from the frames in which it did not clip.

That fit is exact for a true sine, but harmonics mislead it, and it needs three frames. The plain
fit of all frames errs by the harmonics that clipping adds. Each pixel takes the more certain one.
"""

import numpy as np

from structlight._runtime.compiled import f32, stage, unsigned
from structlight.reconstruction.kernels import lanes, levels
from structlight.reconstruction.kernels.buffers import (
    AMPLITUDE,
    COS,
    MARGIN,
    MEAN,
    MISFIT,
    SIN,
    VARIANCE,
    Source,
)
from structlight.reconstruction.kernels.lanes import LANES, Lanes, where
from structlight.reconstruction.kernels.tables import TOUCHED

_PER_TURN_SQUARED = f32(1 / (2 * np.pi) ** 2)
_FAINT = f32(0.1**2)  # turns²: a phase this noisy is lost anyway


@stage
def refit_clipped(source: Source, index: int, row: int, width: int) -> None:
    sensor, waves = source.tuning.sensor[0], source.waves
    for at in range(MARGIN, MARGIN + width, LANES):
        if not source.overshoots[index, at // LANES]:
            continue
        mean, amplitude = (
            lanes.load(waves, (index, MEAN, at)),
            lanes.load(waves, (index, AMPLITUDE, at)),
        )
        overshoot = amplitude - min(sensor.ceiling - mean, mean - source.tuning.fits[index].floor)
        # Touching a limit does no harm until the fitted wave passes it.
        beyond = lanes.load(waves, (index, VARIANCE, at)) < _FAINT
        beyond = (overshoot > 0) & (beyond | (mean >= 0.9 * sensor.ceiling))
        pixel = row * width + at - MARGIN
        if lanes.any_of(beyond) and lanes.any_of(beyond & _touches(source, index, pixel)):
            _refit(source, index, at, pixel, beyond, overshoot)


@stage
def _touches(source: Source, index: int, pixel: int) -> Lanes:
    plan, sensor = source.tuning.fits[index], source.tuning.sensor[0]
    low = high = levels.read(source, plan.first_frame, pixel)
    for frame in range(plan.first_frame + 1, plan.first_frame + plan.steps):
        level = levels.read(source, frame, pixel)
        low, high = min(low, level), max(high, level)
    return (low <= plan.floor) | (high >= sensor.ceiling)


@stage
def _sound(source: Source, floor: float, frame: int, pixel: int) -> Lanes:
    sensor, level = source.tuning.sensor[0], levels.read(source, frame, pixel)
    return (level < sensor.ceiling) & (level > floor)


@stage
def _refit(source: Source, index: int, at: int, pixel: int, beyond: Lanes, over: Lanes) -> None:
    plan, waves = source.tuning.fits[index], source.waves
    plain = (
        lanes.load(waves, (index, MEAN, at)),
        lanes.load(waves, (index, COS, at)),
        lanes.load(waves, (index, SIN, at)),
    )
    # The normal equations of what the plain fit leaves in the sound frames.
    mm = mc = ms = cc = cs = ss = ym = yc = ys = yy = sound = alias = lanes.full(f32(0))
    for frame in range(plan.first_frame, plan.first_frame + plan.steps):
        m, c, s, fixed = source.tuning.steps[unsigned(frame)].design
        used = where(_sound(source, plan.floor, frame, pixel), f32(1), f32(0))
        y = lanes.convert(lanes.load(source.levels, (frame, at)), f32) - fixed
        y = used * (y - m * plain[0] - c * plain[1] - s * plain[2])
        mm, mc, ms = mm + m * m * used, mc + m * c * used, ms + m * s * used
        cc, cs, ss = cc + c * c * used, cs + c * s * used, ss + s * s * used
        ym, yc, ys, yy, sound = ym + m * y, yc + c * y, ys + s * y, yy + y * y, sound + used
    clipped = beyond & (sound < plan.steps)
    for count in range(plan.steps):
        error = source.tuning.steps[unsigned(plan.first_frame + count)].alias
        alias = where(sound == count, error, alias)

    # With the mean eliminated, two equations are left.
    per_mm = 1 / (mm + 1e-9)
    cc, cs, ss = cc - mc * mc * per_mm, cs - mc * ms * per_mm, ss - ms * ms * per_mm
    yc, ys, yy = yc - mc * ym * per_mm, ys - ms * ym * per_mm, yy - ym * ym * per_mm
    per_det = 1 / max(cc * ss - cs * cs, 1e-9)
    more_cos, more_sin = (ss * yc - cs * ys) * per_det, (cc * ys - cs * yc) * per_det
    cos, sin = plain[1] + more_cos, plain[2] + more_sin
    power, noise = cos * cos + sin * sin, levels.noise_at(source.tuning.sensor[0], plain[0])
    left = (yy - more_cos * yc - more_sin * ys) / max(sound - 3, 1)
    level_variance = noise + plan.distortion * power
    misfit = where(sound > 3, left / (level_variance + plan.distortion * power), 1)
    leverage = (cc * cos * cos + 2 * cs * cos * sin + ss * sin * sin) * per_det / (power * power)
    refitted = level_variance * leverage * _PER_TURN_SQUARED

    variance = lanes.load(waves, (index, VARIANCE, at))
    error = alias * over * lanes.rough_inverse(lanes.load(waves, (index, AMPLITUDE, at)))
    aliased = variance + error * error
    better = (
        clipped
        & (sound >= 3)
        & (refitted * max(misfit - 3, 1) < aliased + variance * max(misfit - 3, 0))
    )
    lanes.store(waves, (index, COS, at), where(better, cos, plain[1]))
    lanes.store(waves, (index, SIN, at), where(better, sin, plain[2]))
    variance = where(better, refitted, where(clipped, aliased, variance))
    lanes.store(waves, (index, VARIANCE, at), variance)
    lanes.store(
        waves, (index, MISFIT, at), where(clipped, misfit, lanes.load(waves, (index, MISFIT, at)))
    )
    top = plain[0] + lanes.load(waves, (index, AMPLITUDE, at)) > source.tuning.sensor[0].ceiling
    levels.flag(source, at, clipped & top, TOUCHED)
