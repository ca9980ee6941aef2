"""A sample of a capture's pixels, and the sensor's noise and range as the sample shows them."""

import itertools
from functools import cached_property, lru_cache

import numpy as np

from structlight.patterns import Gray
from structlight.reconstruction.kernels import sampling, tables
from structlight.reconstruction.plan.fringe import Fringe
from structlight.reconstruction.plan.recipe import Recipe

QUICK_RUNS, THOROUGH_RUNS = 128, 2048
REACH = 64  # frames further apart than this are not compared
_ENOUGH_LIT = 256
_PLASTIC = 1.324717957244746  # its powers spread points evenly over a square


class Sample:
    """Runs of pixels from all over the frames.

    `lit` holds those that the patterns reach, each scaled from 0 to 1: ``(frames, pixels)``.
    `noise` is their mean variance on that scale, and `clipped` says that many of them clip.
    """

    def __init__(
        self, frames: np.ndarray, contrasts: np.ndarray, runs: int, top_level: int = 0
    ) -> None:
        count, height, width = frames.shape
        starts = _run_starts(height, width, runs)
        self.runs = runs
        self.levels = np.zeros((count, len(starts) * sampling.RUN), np.float32)
        top, step = sampling.gather(frames.reshape(count, -1), starts, self.levels)
        ceiling = 255 if frames.dtype == np.uint8 else _ceiling(max(top, top_level), step)
        rounding = min(step, ceiling / 255) ** 2 / 12
        floor, offset, slope = sampling.fit_noise(self.levels, contrasts, float(ceiling), rounding)
        noiseless = offset + slope * top < 2 * rounding
        record = floor, offset, slope, ceiling, noiseless, 0, 0
        self.sensor = np.array([record], tables.SENSOR)
        room = np.empty(self.levels.size, np.float32)
        lit, self.noise, self.clipped = sampling.normalise(self.levels, self.sensor, room)
        self.lit = room[: count * lit].reshape(count, lit)

    @property
    def sufficient(self) -> bool:
        return self.lit.shape[1] >= _ENOUGH_LIT

    @cached_property
    def statistics(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean of each lit frame, and their covariance."""
        table = sampling.covary(self.lit, REACH)
        return table[-1], table[:-1]

    def shows_edges(self, frame: int) -> bool:
        """Whether a frame changes from dark to bright within some runs of lit pixels."""
        low, high = self.levels.min(axis=0), self.levels.max(axis=0)
        floor, offset, slope, *_ = self.sensor[0].tolist()
        noise = np.sqrt(np.maximum(floor, offset + slope * high))
        lit = (high - low > sampling.WELL_LIT * noise).reshape(-1, sampling.RUN)
        bright = (2 * self.levels[frame] > low + high).reshape(lit.shape)
        return bool(np.sum(lit.all(axis=1) & (bright[:, 0] != bright[:, -1])) >= 3)

    def amplitude(self, fringe: Fringe) -> float:
        """The RMS amplitude of a fringe in the lit pixels."""
        parts = fringe.weights[1:].astype(np.float32) @ self.lit[fringe.frames]
        return float(np.vdot(parts, parts) / parts.shape[1]) ** 0.5


@lru_cache(16)
def _run_starts(height: int, width: int, runs: int) -> np.ndarray:
    places = (0.5 + np.outer(np.arange(runs), [_PLASTIC**-1, _PLASTIC**-2])) % 1
    rows, columns = (places * (height, max(width - sampling.RUN + 1, 1))).astype(np.int64).T
    return np.sort(rows * width + columns)


def _ceiling(top: int, step: int) -> int:
    """Where a sensor of 8 to 16 bits clips, stored in either end of a 16-bit word."""
    bits = max(8, top.bit_length())
    if step in (4, 16, 64, 256) and bits > 8:
        return 2**16 - step if bits > 12 else 2 ** (bits + bits % 2) - step
    return 2 ** (bits + bits % 2) - 1


def noise_contrasts(recipe: Recipe) -> np.ndarray:
    """Unit weightings of the frames in which the patterns should cancel: ``(several, frames)``."""
    count = len(recipe.sequence)

    def mean_of(*frames: int) -> np.ndarray:
        return np.bincount(frames, minlength=count) / len(frames)

    contrasts, mid_levels = [], []
    for fringe in sorted(recipe.fringes.values(), key=lambda each: each.block.period)[:2]:
        # The highest harmonics are the emptiest, and a square wave has no even ones.
        highest = fringe.block.steps // 2
        for harmonic in {highest, highest - highest % 2}:
            contrasts.append(np.zeros(count))
            wave = np.cos(harmonic * (fringe.angles - fringe.angles[0]))
            contrasts[-1][fringe.frames] = fringe.residual @ wave
        mid_levels.append(np.zeros(count))
        mid_levels[-1][fringe.frames] = fringe.weights[0]
    for index, (_, block) in enumerate(recipe.placed):
        if isinstance(block, Gray) and block.inverse != "none":
            mid_levels += [mean_of(*pair) for pair in recipe.planes_of(index)[:2]]
    if {"white", "black"} <= recipe.flats.keys():
        mid_levels.append(mean_of(recipe.flats["white"], recipe.flats["black"]))
    contrasts += [one - other for one, other in itertools.pairwise(mid_levels[:3])]
    # Where nothing cancels, or frames are out of place, a plain frame shows only noise and texture.
    coarsest = (
        recipe.planes_of(i)[0][0] for i, (_, b) in enumerate(recipe.placed) if isinstance(b, Gray)
    )
    plain = recipe.flats.get("white", next(coarsest, None))
    if plain is not None:
        contrasts.append(mean_of(plain))
    if sum(np.linalg.norm(contrast) > 1e-6 for contrast in contrasts) < 2:
        contrasts += mid_levels[:1]
    norms = np.linalg.norm(contrasts, axis=1, keepdims=True)
    units = (np.array(contrasts) / np.maximum(norms, 1e-6))[norms[:, 0] > 1e-6]
    return np.where(abs(units) > 1e-6, units, 0).astype(np.float32)
