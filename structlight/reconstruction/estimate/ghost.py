"""Finding how much of a neighbouring pattern each frame holds, as when an exposure starts early.

Within a fringe such a ghost only turns the phase. It shows where the pattern changes in kind: in a
block's first or last frame, and in a code's planes. The next pattern's share counts as negative.
"""

import numpy as np

from structlight.reconstruction.estimate.fit import Pixels, regress
from structlight.reconstruction.estimate.regression import as_rows, solve
from structlight.reconstruction.estimate.sample import Sample
from structlight.reconstruction.kernels.sampling import combine, state_means
from structlight.reconstruction.plan.fringe import Fringe
from structlight.reconstruction.plan.recipe import Recipe

_LEAST_SHARE = 0.008  # turns the phase by less than most captures' noise
_MOST_SHARE = 0.45  # past this, a frame is rather its neighbour's than its own
_LEAST_PATTERN = 0.2  # of the amplitude; a coarse plane may be all on, or all off
_DEVIATIONS = 5
_KNOTS = 7  # rows at which a rolling shutter's share is found
_LEAST_PIXELS = 20


def ghosts_in_fringe(
    fringe: Fringe, pixels: Pixels, sample: Sample, recipe: Recipe, shape: tuple[int, ...]
) -> np.ndarray | None:
    """The share in each row, perhaps 0; or None if this block cannot tell."""
    first, last = fringe.first, fringe.frames.stop - 1
    sides = [(1, first - 1, 0), (-1, last + 1, -1)]
    sides = [side for side in sides if side[1] in recipe.patterned]
    if not sides or not len(fringe.witnesses) or not pixels.all_phases:
        return None
    if pixels.explained and not sample.thorough:
        return np.zeros(shape[0])
    rows = sample.places[pixels.which] // shape[1]
    knots = np.linspace(rows.min(), rows.max() + 1, _KNOTS)
    hats = np.maximum(0, 1 - abs(rows - knots[:, None]) / (knots[1] - knots[0]))
    told = 0
    for sign, frame, own in sides:
        # The part that looks like this block's own frames could be a gain's.
        ghost, like = sample.levels[frame, pixels.which][None], as_rows(pixels.mean, pixels.wave)
        ghost = ghost - combine(solve(like, ghost, pixels.weights)[0].astype(np.float32), like)
        if np.mean(ghost**2) < _LEAST_PATTERN**2 * np.mean(abs(pixels.wave) ** 2):
            continue
        told += 1
        _, multiples, covariance, _ = regress(fringe, pixels, *(hats * ghost))
        pattern = fringe.residual[own]
        ratios = pattern @ multiples[:, -_KNOTS:] / pattern[own]
        spread = covariance[-_KNOTS:, -_KNOTS:] / pattern[own]
        trust = np.linalg.inv(spread).sum(axis=1)
        mean, deviations = trust @ ratios / trust.sum(), np.sqrt(spread.diagonal())
        if mean > max(_LEAST_SHARE, _DEVIATIONS / trust.sum() ** 0.5):
            varies = np.any(abs(ratios - mean) > _DEVIATIONS * deviations + 0.1 * mean)
            ratios = np.interp(np.arange(shape[0]), knots, ratios if varies else [mean] * _KNOTS)
            return sign * np.minimum(ratios.clip(0) / (1 + ratios.clip(0)), _MOST_SHARE)
    return np.zeros(shape[0]) if told == 2 else None


def ghost_in_codes(sample: Sample, recipe: Recipe) -> float:
    """The share that the planes agree on, by how much brighter each is where a neighbour is on."""
    pairs = np.sort(recipe.planes, axis=1).tolist()
    frames = np.sort(recipe.planes[recipe.planes >= 0])
    earlier = frames[:-1][np.diff(frames) == 1][:24]
    earlier = earlier[[[f, f + 1] not in pairs for f in earlier.tolist()]]
    if len(earlier) < 2 or not sample.sufficient:
        return 0.0
    one, other = sample.lit[earlier], sample.lit[earlier + 1]
    states = (2 * (one > 0.5) + (other > 0.5)).astype(np.uint8)
    states[np.minimum(abs(one - 0.5), abs(other - 0.5)) < 0.05] = 4
    (counts, before), (_, after) = (state_means(x, states, 4).swapaxes(0, 1) for x in (one, other))
    whole = counts.min(axis=1) >= _LEAST_PIXELS
    if whole.sum() < 2:
        return 0.0
    by_earlier, by_later = np.array([-1, -1, 1, 1]), np.array([-1, 1, -1, 1])
    before, after = before[whole], after[whole]
    lags, leads = after @ by_earlier / (before @ by_earlier), before @ by_later / (after @ by_later)
    for sign, ratios in ((1, lags), (-1, leads)):
        ratio = np.median(ratios)
        # Blur and reflections sway single planes, by a per cent or two.
        scatter = 1.5 * np.median(abs(ratios - ratio)) + 0.005
        if ratio > _DEVIATIONS * scatter / len(ratios) ** 0.5:
            return sign * min(ratio / (1 + ratio), _MOST_SHARE)
    return 0.0


def without_ghosts(levels: np.ndarray, shares: np.ndarray, before_first: int) -> np.ndarray:
    """Frames' levels as the kernel corrects them, given each pixel's share."""
    lags = shares.sum() > 0
    own, found = (1 / (1 - abs(shares))).astype(np.float32), levels.copy()
    ghost = levels[before_first] if lags else levels[-1]
    for level in found if lags else found[::-1]:
        level[:] = ghost = ghost + own * (level - ghost)
    return found
