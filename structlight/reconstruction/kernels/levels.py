"""Stages that read a block of pixels, and find how bright each is, and how noisy."""

import numpy as np

from structlight._runtime.compiled import f32, stage, unsigned
from structlight.reconstruction.kernels import lanes
from structlight.reconstruction.kernels.lanes import LANES, Lanes
from structlight.reconstruction.kernels.tables import AMPLITUDE, HALF_SWING, MEAN, MID_LEVEL, Source

_BRIGHT = 20**2  # half the swing over the noise, squared
# The pixels by which fetching runs ahead of reading. Frames of a round size compete for the same
# places in the cache, so each of sixteen is fetched at another distance.
_AHEAD, _STAGGER = 128, 64


@stage
def read(frames: np.ndarray, frame: int, pixel: int) -> Lanes:
    lanes.prefetch(frames, (frame, pixel + _AHEAD + (frame & 15) * _STAGGER))
    return lanes.load_within(frames, (frame, pixel))


@stage
def copy_row(source: Source, row: int, width: int) -> None:
    """Fill `copies`, if there are any."""
    for frame in range(len(source.copies)):
        for column in range(0, width, LANES):
            lanes.prefetch(source.frames, (frame + 1, row * width + column))
            levels = lanes.load_within(source.frames, (frame, row * width + column))
            lanes.store(source.copies, (frame, column), levels)


@stage
def measure(source: Source, pixel: int) -> tuple[tuple[Lanes, Lanes], Lanes, Lanes]:
    """The levels that a plane is judged between, half the swing, and the colour.

    They come from the extreme frames, or else from the widest fringe. This also fills MID_LEVEL.
    """
    frames, extremes = source.lines, source.program.extremes
    ceiling = source.tuning.sensor[0].ceiling
    if len(extremes):
        low = high = read(frames, extremes[0], pixel)
        for index in range(1, len(extremes)):
            level = read(frames, extremes[unsigned(index)], pixel)
            low, high = min(low, level), max(high, level)
        half, top = 0.5 * lanes.convert(high - low, f32) + 1e-6, lanes.convert(high, f32)
        mid = top - half
        color = lanes.convert(high, np.uint8) if frames.itemsize == 1 else _as_byte(top, ceiling)
    else:
        mid = lanes.load(source.waves, (source.program.widest, MEAN, 0))
        half = lanes.load(source.waves, (source.program.widest, AMPLITUDE, 0))
        color, twice = _as_byte(mid + half, ceiling), 2 * min(max(mid, 0), ceiling) + 0.5
        high = lanes.convert(min(twice, ceiling), frames.dtype)
        low = lanes.convert(max(twice - ceiling, 0), frames.dtype)
    lanes.store(source.scratch, (MID_LEVEL, 0), mid)
    return (low, high), half, color


@stage
def _as_byte(level: Lanes, ceiling: float) -> Lanes:
    return lanes.convert(min(level * (f32(255) / ceiling) + 0.5, 255), np.uint8)


@stage
def half_swing(source: Source) -> Lanes:
    return lanes.load(source.scratch, (HALF_SWING, 0))


@stage
def direct_light(source: Source, axis: np.void) -> Lanes:
    """What shows the direct light along an axis: its finest fringe's amplitude, if it has one."""
    if axis["finest"] < 0:
        return half_swing(source)
    return lanes.load(source.waves, (axis["finest"], AMPLITUDE, 0))


@stage
def noise(source: Source, gain: float) -> Lanes:
    """The variance of each pixel's middle level, times `gain`."""
    return noise_at(source.tuning.sensor[0], lanes.load(source.scratch, (MID_LEVEL, 0)), f32(gain))


@stage
def noise_at(sensor: np.void, levels: Lanes, gain: float) -> Lanes:
    variance = levels * (gain * sensor["noise_slope"]) + gain * sensor["noise_offset"]
    return max(variance, gain * sensor["noise_floor"])


@stage
def is_bright(source: Source) -> Lanes:
    half = half_swing(source)
    return half * half > noise(source, _BRIGHT)
