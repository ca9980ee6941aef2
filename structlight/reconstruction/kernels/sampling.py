"""Kernels that take the measure of a capture from a small sample of its pixels.

None returns an array within a tuple: there, Numba would turn a Ctrl-C into a SystemError.
"""

import numpy as np

from structlight._runtime.compiled import f32, summing_kernel

RUN = 16  # the sample is made of runs of adjacent pixels
WELL_LIT = 12  # the swing from dark to bright, over the noise
_LAG = 4  # noise is told from signal over this distance, past a colour filter's reach
_OUTLIER = f32(9)  # in variances; a normal distribution keeps _KEPT_VARIANCE within it
_KEPT_VARIANCE = 0.973


@summing_kernel
def gather(frames: np.ndarray, starts: np.ndarray, out: np.ndarray) -> tuple[int, int]:
    """Copy runs of the flattened frames; return the top level and the step between levels."""
    top = step = 0
    for frame in range(len(frames)):
        for run in range(len(starts)):
            source, target = frames[frame, starts[run] :], out[frame, run * RUN :]
            for i in range(min(RUN, len(source))):
                target[i] = source[i]
                top = max(top, source[i])
    for frame in range(len(frames)):
        for level in out[frame]:
            if step == 1:
                return top, 1
            rest = int(level)
            while rest:
                step, rest = rest, step % rest
    return top, max(step, 1)


@summing_kernel
def fit_noise(
    sample: np.ndarray, contrasts: np.ndarray, ceiling: float, floor: float
) -> tuple[float, float, float]:
    """The least variance, and the offset and slope of the variance against the level.

    Each row of `contrasts` weighs the frames so that the patterns cancel. The quietest is used.
    """
    size = sample.shape[1]
    squares, levels, usable = np.zeros(size, f32), np.zeros(size, f32), np.zeros(size, f32)
    quietest = np.inf
    for weights in contrasts:
        rest, level, inside = np.zeros(size, f32), np.zeros(size, f32), np.ones(size, f32)
        for frame in range(len(weights)):
            weight, line = weights[frame], sample[frame]
            for i in range(size if weight else 0):
                rest[i] += weight * line[i]
                level[i] += weight * weight * line[i]
                inside[i] = inside[i] if (line[i] > 0) & (line[i] < ceiling) else f32(0)
        total = count = f32(0)
        for i in range(size - _LAG):
            rest[i] = f32(0.5) * (rest[i] - rest[i + _LAG]) ** 2
            inside[i] *= inside[i + _LAG] * f32(i & (RUN - 1) < RUN - _LAG)
            level[i] = f32(0.5) * (level[i] + level[i + _LAG])
            total += inside[i] * np.sqrt(rest[i])
            count += inside[i]
        if count >= 2 * RUN and total / count < quietest:
            quietest, squares, levels, usable = total / count, rest, level, inside
    if quietest == np.inf:
        return floor, floor, 0.0
    least = offset = f32(max(floor, 2 * quietest**2))
    slope = f32(0)
    for _ in range(6):
        n = x = y = xx = xy = f32(0)
        for i in range(size - _LAG):
            variance = max(least, offset + slope * levels[i])
            w = usable[i] * f32(squares[i] < _OUTLIER * variance) / (variance * variance)
            n, x, y = n + w, x + w * levels[i], y + w * squares[i]
            xx, xy = xx + w * levels[i] * levels[i], xy + w * levels[i] * squares[i]
        mean_level, mean_square = x / n, y / n
        spread = xx / n - mean_level**2
        # Where all levels are alike, the slope is unknown and is held back.
        slope = f32(max(0, xy / n - mean_level * mean_square) / (spread + (mean_level / 16) ** 2))
        offset = f32((mean_square - slope * mean_level) / _KEPT_VARIANCE)
        slope = f32(slope / _KEPT_VARIANCE)
        darkest = f32(max(0, mean_level - np.sqrt(max(spread, 0))))
        least = f32(max(floor, 0.5 * (offset + slope * darkest)))
    return least, offset, slope


@summing_kernel
def normalise(sample: np.ndarray, sensor: np.ndarray, room: np.ndarray) -> tuple[int, float, bool]:
    """Pack the well-lit pixels into `room`, frame by frame, each scaled from 0 to 1.

    Returns their number, their mean variance, and whether so many clip that those were taken too.
    """
    count, size = sample.shape
    lows, highs = sample[0].copy(), sample[0].copy()
    for frame in range(1, count):
        for i in range(size):
            lows[i], highs[i] = min(lows[i], sample[frame, i]), max(highs[i], sample[frame, i])
    model = sensor[0]
    chosen, scales = np.empty(size, np.uint32), np.empty(size, f32)
    lit = unclipped = 0
    for i in range(size):
        unclipped += (highs[i] < model.ceiling) & (highs[i] - lows[i] > model.ceiling / 16)
    ceiling = model.ceiling if unclipped > size // 8 else np.inf
    noise, clipped = 0.0, 0
    for i in range(size):
        swing = highs[i] - lows[i]
        variance = max(model.noise_floor, model.noise_offset + model.noise_slope * highs[i])
        if swing * swing > WELL_LIT**2 * variance and highs[i] < ceiling:
            chosen[lit], scales[lit], lows[lit] = i, 1 / swing, lows[i]
            noise += variance / (swing * swing)
            clipped += highs[i] >= model.ceiling
            lit += 1
    for frame in range(count):
        source, target = sample[frame], room[frame * lit :]
        for i in range(lit):
            target[i] = (source[chosen[i]] - lows[i]) * scales[i]
    return lit, noise / max(lit, 1), clipped > lit // 4 and not model.noiseless


@summing_kernel
def covary(levels: np.ndarray, reach: int) -> np.ndarray:
    """The frames' covariances up to `reach` frames apart, and in one more row their means."""
    count, size = levels.shape
    table = np.zeros((count + 1, count))
    covariance, means = table[:count], table[count]
    for frame in range(count):
        line, total = levels[frame], f32(0)
        for i in range(size):
            total += line[i]
        means[frame] = total / size
        for other in range(max(0, frame - reach), frame + 1):
            beside, total = levels[other], f32(0)
            for i in range(size):
                total += line[i] * beside[i]
            covariance[frame, other] = total / size - means[frame] * means[other]
            covariance[other, frame] = covariance[frame, other]
    return table


@summing_kernel
def phase_moments(levels: np.ndarray, weights: np.ndarray, least: float, count: int) -> np.ndarray:
    """The means of exp(i h phase), h < `count`, over the pixels with an amplitude over `least`."""
    size = levels.shape[1]
    cos, sin = np.zeros(size, f32), np.zeros(size, f32)
    for frame in range(len(levels)):
        line, by_cos, by_sin = levels[frame], f32(weights[1, frame]), f32(weights[2, frame])
        for i in range(size):
            cos[i] += by_cos * line[i]
            sin[i] += by_sin * line[i]
    real, imaginary = np.zeros(size, f32), np.zeros(size, f32)
    for i in range(size):
        amplitude = np.sqrt(cos[i] * cos[i] + sin[i] * sin[i]) + f32(1e-9)
        cos[i], sin[i], real[i] = cos[i] / amplitude, sin[i] / amplitude, amplitude > f32(least)
    moments, pixels = np.zeros(count, np.complex128), 1.0
    for harmonic in range(count):
        x = y = f32(0)
        for i in range(size):
            a, b = real[i], imaginary[i]
            x, y = x + a, y + b
            real[i], imaginary[i] = a * cos[i] - b * sin[i], a * sin[i] + b * cos[i]
        pixels = pixels if harmonic else max(x, 1.0)
        moments[harmonic] = complex(x / pixels, y / pixels)
    return moments


@summing_kernel
def weigh_reasons(reasons: np.ndarray, light: np.ndarray, by_light: bool, step: int) -> np.ndarray:
    """How often each byte occurs in every `step`th row and column, or with how much light."""
    counts = np.zeros(256, np.int64)
    for row in range(0, reasons.shape[0], step):
        for column in range(0, reasons.shape[1], step):
            counts[reasons[row, column]] += 1 + by_light * light[row, column]
    return counts


@summing_kernel
def find_slopes(pairs: np.ndarray, longest: float) -> np.ndarray:
    """The sign of each axis's slope along a row and along a column, from steps under `longest`.

    `pairs` holds coordinates ``(axes, rows, W)`` whose rows are adjacent two by two.
    """
    slopes = np.zeros((len(pairs), 2), f32)
    for axis in range(len(pairs)):
        across = down = f32(0)
        for row in range(0, pairs.shape[1] - 1, 2):
            owns, rights, belows = pairs[axis, row], pairs[axis, row, 1:], pairs[axis, row + 1]
            for i in range(len(rights)):
                right, below = rights[i] - owns[i], belows[i] - owns[i]
                smooth = (abs(right) < f32(longest)) & (abs(below) < f32(longest))
                across += right if smooth else f32(0)
                down += below if smooth else f32(0)
        # Too little evidence, or stripes that run aslant, leave the slopes at zero.
        slopes[axis, 0] = np.sign(across) * (abs(across) > 3 * abs(down) + 24 * longest)
        slopes[axis, 1] = np.sign(down) * (abs(down) > 3 * abs(across) + 24 * longest)
    return slopes
