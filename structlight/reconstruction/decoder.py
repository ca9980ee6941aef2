"""From frames to projector coordinates."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from structlight._runtime.memory import aligned, frozen
from structlight.errors import Finding, InputError
from structlight.geometry import Reason
from structlight.patterns import Sequence
from structlight.reconstruction.diagnose import outcome
from structlight.reconstruction.diagnose.order_checks import check_order
from structlight.reconstruction.estimate.survey import Survey, Surveyor
from structlight.reconstruction.exposures import merge_exposures
from structlight.reconstruction.filters import Filters
from structlight.reconstruction.kernels.tables import Rows, Target
from structlight.reconstruction.maps import Maps
from structlight.reconstruction.plan.recipe import Recipe
from structlight.reconstruction.rows import (
    NO_TARGET,
    decode_and_deliver,
    decode_whole,
    deliver,
    slopes_of,
    visible,
)


def decode(frames: np.ndarray, sequence: Sequence, filters: Filters | None = None) -> Maps:
    """Find the projector column and row that lit each pixel.

    `frames` is uint8 or uint16: ``(n, H, W)``, or ``(exposures, n, H, W)`` to merge exposures.
    Raises CaptureError if they do not match the sequence, or if no pixel can be decoded.
    """
    return decoder_for(sequence, filters or Filters()).maps(frames)


@lru_cache(8)
def decoder_for(sequence: Sequence, filters: Filters) -> "Decoder":
    return Decoder(sequence, filters)


class Delivery(NamedTuple):
    """What filling a target showed."""

    warnings: tuple[Finding, ...]
    tally: np.ndarray
    shares: np.ndarray  # each Reason's


class Decoder:
    """Decodes captures of one sequence, from any number of threads."""

    def __init__(self, sequence: Sequence, filters: Filters) -> None:
        self.recipe, self.filters = Recipe(sequence), filters
        self.surveyor = Surveyor(self.recipe, filters)

    def checked(self, frames: np.ndarray) -> np.ndarray:
        """The frames as ``(exposures, n, H, W)``."""
        try:
            stack = np.asarray(frames)
        except ValueError:
            raise InputError("The frames differ in size. Give frames of one camera.") from None
        if stack.dtype not in (np.uint8, np.uint16):
            raise InputError(f"The frames are {stack.dtype}. Convert them to uint8 or uint16.")
        colour = stack.ndim == 4 and stack.shape[3] in (3, 4)
        if stack.ndim not in (3, 4) or colour or not stack.size:
            raise InputError(f"The frames have the shape {stack.shape}. Give grey ones: (n, H, W).")
        if stack.shape[-3] != len(self.recipe.sequence):
            raise InputError(
                f"There are {stack.shape[-3]} frames, but the sequence has "
                f"{len(self.recipe.sequence)}. Check for a missing frame, or the wrong sequence."
            )
        return frozen(stack).reshape(-1, *stack.shape[-3:])

    def maps(self, frames: np.ndarray) -> Maps:
        stack, axes = self.checked(frames), self.recipe.axes
        maps = aligned(2, len(axes), *stack.shape[2:])
        reasons, colors = (aligned(*stack.shape[2:], dtype=np.uint8) for _ in range(2))
        target = NO_TARGET._replace(maps=maps, reasons=reasons, colors=colors)
        warnings = self.fill(target, stack, "Nothing decodes").warnings
        x, y, sigma_x, sigma_y = (
            planes[axes.index(axis)] if axis in axes else None
            for planes in maps
            for axis in ("x", "y")
        )
        return Maps(x, y, sigma_x, sigma_y, reasons, colors, warnings, self.recipe.absolute)

    def fill(
        self,
        target: Target,
        stack: np.ndarray,
        failure: str,
        check_slopes: Callable[[np.ndarray], None] = lambda slopes: None,
    ) -> Delivery:
        """Decode and merge the exposures into the target. `failure` says that nothing is left."""
        if len(stack) == 1 and self.recipe.absolute:
            survey, tally = self._in_one_pass(stack[0], target)
            check_slopes(survey.slopes)
            shares = outcome.shares_of(target.reasons, target.colors)
            decoded = self._unfiltered(stack[0], survey, shares)
            findings = self._vet(stack[0], survey, tally, decoded)
        else:
            rows, survey, findings = self._merged(stack)
            check_slopes(slopes_of(rows))
            tally = deliver(rows, survey.neighbours, target)
            shares = outcome.shares_of(target.reasons, target.colors)
        outcome.require_some(shares, failure)
        cropped = bool(self.filters.depth_mm or self.filters.box_mm)
        findings += outcome.findings_of(shares, self.recipe, survey.sample, cropped)
        return Delivery(tuple({each.code: each for each in findings}.values()), tally, shares)

    def _in_one_pass(self, frames: np.ndarray, target: Target) -> tuple[Survey, np.ndarray]:
        """Most captures are sound, so the other cores start before this one has checked that."""
        program, survey = self.recipe.program, self.surveyor.glance(frames)
        doubts = cache(partial(self.surveyor.doubts, survey))
        tally = decode_and_deliver(
            frames, program, survey.tuning, survey.neighbours, target, doubts
        )
        if doubts():
            survey = self.surveyor.scrutinise(frames)
            tally = decode_and_deliver(frames, program, survey.tuning, survey.neighbours, target)
        return survey, tally

    def _unfiltered(self, frames: np.ndarray, survey: Survey, shares: np.ndarray) -> np.ndarray:
        """The shares without the edge filter, where it may take disorder for reflections."""
        if shares[Reason.INDIRECT] <= shares[Reason.KEPT]:
            return shares
        rows = visible(decode_whole(frames, self.recipe.program, survey.tuning)[0])
        return outcome.shares_of(rows.reasons, rows.colors)

    def _merged(self, stack: np.ndarray) -> tuple[Rows, Survey, list[Finding]]:
        """The exposures as one, the survey of the clearest, and what is amiss with any."""
        takes, surveys, kept, findings = [], [], [], []
        for frames in stack:
            survey = self.surveyor.survey(frames)
            rows, tally = decode_whole(frames, self.recipe.program, survey.tuning)
            shares = outcome.shares_of(visible(rows).reasons, visible(rows).colors)
            findings += self._vet(frames, survey, tally, shares)
            takes.append(rows)
            surveys.append(survey)
            kept.append(shares[Reason.KEPT])
        rows = merge_exposures(takes)._replace(colors=takes[int(np.argmax(kept))].colors)
        if not self.recipe.absolute:
            self._unwrap(visible(rows))
        return rows, min(surveys, key=lambda survey: survey.sample.noise or np.inf), findings

    def _vet(
        self, frames: np.ndarray, survey: Survey, tally: np.ndarray, shares: np.ndarray
    ) -> list[Finding]:
        """What is amiss with one exposure, now that it is decoded."""
        return survey.findings + check_order(frames, self.recipe, survey, tally, shares)

    def _unwrap(self, rows: Rows) -> None:
        """Count the periods from pixel to pixel along an axis that no block spans."""
        from skimage.restoration import unwrap_phase

        missing = rows.reasons != 0
        for plane, ladder in zip(rows.coordinates, self.recipe.ladders, strict=True):
            if not ladder.absolute and not missing.all():
                radians = 2 * np.pi / ladder.rungs[0].period
                wrapped = (np.nan_to_num(plane).astype(float) * radians + np.pi) % (
                    2 * np.pi
                ) - np.pi
                unwrapped = unwrap_phase(np.ma.array(wrapped, mask=missing), rng=0)
                lowest = np.floor((unwrapped.min() + radians) / (2 * np.pi)) * 2 * np.pi
                plane[:] = ((unwrapped - lowest) / radians).filled(np.nan)
