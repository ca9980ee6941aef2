"""Recognising frames that do not show what the sequence says, from how the frames covary.

Levels are scaled from 0 to 1 at each pixel, so no limit depends on the exposure or the bit depth.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from structlight.errors import CaptureError, Finding
from structlight.patterns import Gray
from structlight.reconstruction.diagnose import blame
from structlight.reconstruction.estimate.sample import QUICK_RUNS, REACH, Sample
from structlight.reconstruction.plan.fringe import Fringe
from structlight.reconstruction.plan.recipe import Recipe

_LEAST_PIXELS = 100
_PATTERNED = 0.02  # the variance of a frame that shows stripes; a sharp one has 0.25
_TWINS = 0.05  # of the squared distance that two frames should keep
_FLAT_LIMIT = 0.4  # how far white may be from 1 and black from 0; stripes average 0.5
# A frame's level may stray by this share of the swing. LEDs and rolling shutters reach 0.02.
_FLICKER_WARNING, _FLICKER_LIMIT = 0.025, 0.04
# What the fit may leave, over the amplitude. A gamma of 3 leaves 0.27, a sharp square wave 0.34.
_MISFIT_LIMITS = {"sine": 0.33, "dither": 0.6, "square": 0.48}
_LONE_MISFIT, _LONE_RATIO = 0.17, 3.5  # for one frame, if it is that much worse than the best
_MOST_SLIP = 0.12  # radians by which one frame's fringe may lead or trail the rest


class Fault(NamedTuple):
    frame: int
    message: str
    fatal: bool = True


class FrameChecks:
    """The checks for one sequence."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._unlike = self._unlikeness()
        self._fringed = {f.first + k for f in recipe.fringes.values() for k in range(f.block.steps)}
        codes = [index for index, (_, block) in enumerate(recipe.placed) if isinstance(block, Gray)]
        pairs = [pair for index in codes for pair in recipe.planes_of(index) if pair[1] >= 0]
        self._pairs = np.array(pairs, int).reshape(-1, 2).T

    def first_fault(self, sample: Sample) -> Fault | None:
        if sample.lit.shape[1] < _LEAST_PIXELS:
            return None
        means, covariance = sample.statistics
        faults = [*self._flats(means), *self._twins(sample), *self._inverses(covariance)]
        for fringe in self._recipe.fringes.values():
            faults += _fringe_faults(fringe, sample)
        return min(faults, key=lambda fault: (not fault.fatal, fault.frame), default=None)

    def enforce(self, frames: np.ndarray, sample: Sample) -> list[Finding]:
        """Raise CaptureError for a fatal fault, and return any other."""
        fault = self.first_fault(sample)
        if fault is None:
            return []
        if not fault.fatal:
            return [Finding("flicker", fault.message, blame.FLICKER_REMEDY)]
        raise CaptureError(blame.lost_frame(frames, self._recipe, sample) or fault.message)

    def _flats(self, means: np.ndarray) -> Iterator[Fault]:
        for kind, level in (("white", 1), ("black", 0)):
            frame = self._recipe.flats.get(kind)
            if frame is not None and abs(means[frame] - level) > _FLAT_LIMIT:
                yield Fault(frame, blame.wrong_flat(kind, frame, self._recipe.flats, means))

    def _unlikeness(self) -> np.ndarray:
        """For frames that must differ, their squared distance over the sum of their variances."""
        count = len(self._recipe.sequence)
        unlike = np.zeros((count, count), np.float32)
        for first, block in self._recipe.placed:
            own = slice(first, first + block.frame_count)
            # Where little of the projector is in view, binary and XOR planes can be alike.
            unlike[own, own] = isinstance(block, Gray) and block.code == "gray"
        for fringe in self._recipe.fringes.values():
            turned = np.subtract.outer(fringe.angles, fringe.angles)
            # Square waves less than a mirror apart can be the same pattern.
            apart = np.abs(np.sin(turned / 2)) * fringe.block.period / np.pi > 0.9
            unlike[fringe.frames, fringe.frames] = (1 - np.cos(turned)) * apart
        return np.tril(np.triu(unlike, -REACH), -1)

    def _twins(self, sample: Sample) -> Iterator[Fault]:
        means, covariance = sample.statistics
        variances = covariance.diagonal()
        both = np.add.outer(variances, variances)
        distances = both - 2 * covariance + np.subtract.outer(means, means) ** 2
        twins = (distances + 1e-6 < _TWINS * self._unlike * both) & (both > 2 * _PATTERNED)
        for later, earlier in zip(*np.nonzero(twins), strict=True):
            # Two coarse planes can agree on two separate objects, but never share an edge.
            if sample.runs == QUICK_RUNS or earlier in self._fringed or sample.shows_edges(earlier):
                yield Fault(earlier, blame.repeated(earlier, later))

    def _inverses(self, covariance: np.ndarray) -> Iterator[Fault]:
        planes, inverses = self._pairs
        if not len(planes):
            return
        larger = np.maximum(covariance[planes, planes], covariance[inverses, inverses])
        wrong = (larger > 2.5 * _PATTERNED) & (covariance[planes, inverses] > -0.3 * larger)
        for pair in np.sort(self._pairs[:, wrong], axis=0).T:
            yield Fault(
                pair[1],
                f"Frame {pair[1]} should be the inverse of frame {pair[0]}, and is not. "
                + blame.ORDER_REMEDY,
            )


def _fringe_faults(fringe: Fringe, sample: Sample) -> Iterator[Fault]:
    """What the least-squares fit leaves over. Three steps leave nothing, and clipping too much."""
    if not 4 <= fringe.block.steps <= REACH or sample.clipped:
        return
    own, residual = fringe.frames, fringe.residual
    means, covariance = sample.statistics[0][own], sample.statistics[1][own, own]
    power, left = sample.amplitude(fringe) ** 2, residual @ covariance
    steady, varying = residual @ means, (left * residual).sum(axis=1)
    # Over a few periods only, harmonics need not average out, nor spread over all frames.
    many_periods = fringe.block.period <= fringe.extent / 10
    if many_periods:
        yield from _flicker(fringe, steady, np.sqrt(np.abs(varying) / sample.runs))
    if power <= sample.noise:
        return
    misfits = np.maximum(varying + steady**2 * (not many_periods) - 2 * sample.noise, 0)
    alone = misfits / np.maximum(residual.diagonal(), 0.01)
    worst = int(alone.argmax())
    overall = misfits.mean() > _MISFIT_LIMITS[fringe.block.shape] ** 2 * power
    lone = misfits[worst] > _LONE_MISFIT**2 * power and alone[worst] > _LONE_RATIO * alone.min()
    slips = (left * fringe.quadrature).sum(axis=1) / (power / 2)
    all_phases = many_periods and np.sum((fringe.weights[1:] @ means) ** 2) < 0.05 * power
    if overall or (lone and many_periods):
        yield Fault(fringe.first + worst, blame.misfit(fringe, worst, covariance))
    elif all_phases and np.abs(slips).max() > _MOST_SLIP:
        worst = int(np.abs(np.diff(slips)).argmax()) + 1
        yield Fault(fringe.first + worst, blame.misfit(fringe, worst, covariance))


def _flicker(fringe: Fringe, excesses: np.ndarray, deviations: np.ndarray) -> Iterator[Fault]:
    drift = np.abs(excesses) - 3 * deviations
    worst = int(drift.argmax())
    message = blame.flicker(fringe.first + worst, excesses[worst], fringe.block.steps)
    if drift[worst] > _FLICKER_LIMIT:
        yield Fault(fringe.first + worst, f"{message} {blame.FLICKER_REMEDY}")
    elif drift[worst] > _FLICKER_WARNING:
        yield Fault(fringe.first + worst, message, fatal=False)
