"""What one capture is like: all that the decoder takes from the data, not from settings."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from structlight.errors import Finding
from structlight.reconstruction.diagnose.frame_checks import FrameChecks
from structlight.reconstruction.estimate import sample as sampling
from structlight.reconstruction.estimate.ripple import find_ripple
from structlight.reconstruction.estimate.sample import Sample
from structlight.reconstruction.estimate.stripes import (
    Sharpness,
    measure_sharpness,
    position_tables,
)
from structlight.reconstruction.filters import Filters
from structlight.reconstruction.kernels import tables
from structlight.reconstruction.kernels.sampling import find_slopes
from structlight.reconstruction.plan.recipe import Recipe
from structlight.reconstruction.rows import NO_NEIGHBOURS, decode_lines

# Projector pixels by which a pixel may stand off its neighbours, besides noise. A camera that
# resolves the projector's pixels sees steps of one, which count half between two neighbours.
_EDGE_ALLOWANCE = 0.55
_SLOPE_PAIRS = 6  # pairs of rows that are decoded ahead, to see which way the pattern runs


class Survey(NamedTuple):
    sample: Sample
    tuning: tables.Tuning
    slopes: np.ndarray  # (axes, 2): which way each coordinate runs along rows and columns, or 0
    neighbours: np.ndarray  # the edge filter's NEIGHBOURS for each axis, or none if it is off
    findings: list[Finding]


class Surveyor:
    """Surveys captures of one sequence. It raises CaptureError for one that does not match."""

    def __init__(self, recipe: Recipe, filters: Filters) -> None:
        self._recipe, self._filters = recipe, filters
        self._fringes = list(recipe.fringes.values())
        self._contrasts = sampling.noise_contrasts(recipe)
        self._checks = FrameChecks(recipe)

    def survey(self, frames: np.ndarray) -> Survey:
        quick = self.glance(frames)
        return self.scrutinise(frames) if self.doubts(quick) else quick

    def glance(self, frames: np.ndarray) -> Survey:
        """A quick survey, which holds unless there are `doubts`."""
        return self._survey_from(frames, self._sample(frames, sampling.QUICK_RUNS), [])

    def doubts(self, survey: Survey) -> bool:
        return not survey.sample.sufficient or self._checks.first_fault(survey.sample) is not None

    def scrutinise(self, frames: np.ndarray) -> Survey:
        sample = self._sample(frames, sampling.THOROUGH_RUNS)
        return self._survey_from(frames, sample, self._checks.enforce(frames, sample))

    def _sample(self, frames: np.ndarray, runs: int) -> Sample:
        # A sample can miss a highlight, and in a 16-bit word only the top level tells the depth.
        top_level = 0 if frames.dtype == np.uint8 else _top_level(frames)
        return Sample(frames, self._contrasts, runs, top_level)

    def _survey_from(self, frames: np.ndarray, sample: Sample, findings: list[Finding]) -> Survey:
        sample.sensor["keep_saturated"] = not self._filters.saturated
        sample.sensor["keep_indirect"] = not self._filters.indirect
        ripple = find_ripple(frames, self._fringes, sample)
        sharpness = [self._sharpness(axis, sample) for axis in self._recipe.program.axes]
        stripes = [
            (0, s.unresolved, s.contrast, s.noise)
            if s
            else (self._least_direct(a, sample), 0, 1, 1)
            for a, s in zip(self._recipe.program.axes, sharpness, strict=True)
        ]
        tuning = tables.Tuning(
            sample.sensor,
            np.array(stripes, tables.STRIPES),
            position_tables(*sharpness),
            ripple.corrected,
            ripple.corrections,
        )
        slopes = self._slopes(frames, tuning)
        neighbours = self._neighbours(tuning, slopes, ripple.staircases)
        return Survey(sample, tuning, slopes, neighbours, findings + ripple.findings)

    def _sharpness(self, axis: np.void, sample: Sample) -> Sharpness | None:
        if axis["finest"] >= 0:
            return None
        program = self._recipe.program
        rung = program.rungs[axis["first"] + axis["count"] - 1]
        planes = program.planes[rung["first"] :][: rung["count"]].tolist()
        droppable = int(rung["count"] - 1 - rung["base"])
        return measure_sharpness(sample.lit, sample.noise, planes, droppable)

    def _least_direct(self, axis: np.void, sample: Sample) -> float:
        """Half the finest fringe's usual share of the swing, which the rig's blur sets."""
        program = self._recipe.program
        # An XOR code is chosen in order to measure through reflected light.
        if not sample.sufficient or program.rungs["base"][axis["first"] :][: axis["count"]].any():
            return 0
        fine, widest = (self._fringes[slot] for slot in (axis["finest"], program.widest))
        half = 0.5 if len(program.extremes) else sample.amplitude(widest)
        return 0.5 * sample.amplitude(fine) / max(half, 1e-6)

    def _slopes(self, frames: np.ndarray, tuning: tables.Tuning) -> np.ndarray:
        program, height = self._recipe.program, frames.shape[1]
        if height < 2 * _SLOPE_PAIRS:
            return np.zeros((len(program.axes), 2), np.float32)
        rows, _ = decode_lines(frames.take(_pairs_of_rows(height), 1), program, tuning)
        return find_slopes(rows.coordinates, tables.LONGEST_STEP)

    def _neighbours(
        self, tuning: tables.Tuning, slopes: np.ndarray, staircases: list[float]
    ) -> np.ndarray:
        if not self._filters.edges:
            return NO_NEIGHBOURS
        finest = self._recipe.program.axes["finest"].tolist()
        steps = [staircases[slot] if slot >= 0 else 0 for slot in finest]
        # Patterns fed straight back show each diamond mirror, and so a zigzag from row to row.
        least = _EDGE_ALLOWANCE + 2 * self._recipe.chip.stagger * tuning.sensor["noiseless"][0]
        neighbours = np.array([(least + step, 0) for step in steps], tables.NEIGHBOURS)
        if self._filters.indirect:
            neighbours["slopes"] = slopes
        return neighbours


@lru_cache(16)
def _pairs_of_rows(height: int) -> np.ndarray:
    tops = (np.arange(_SLOPE_PAIRS) * 2 + 1) * height // (2 * _SLOPE_PAIRS) - 1
    return np.add.outer(tops, (0, 1)).ravel()


def _top_level(frames: np.ndarray) -> int:
    """Near enough: the highest level in every eighth row."""
    return int(frames[:, ::8].max())
