"""Identifying photographs: find the blocks, measure them against each other, and set the scale."""

import cmath
import math
from collections.abc import Mapping
from typing import cast

import numpy as np

from structlight.dmd import Chip
from structlight.errors import InputError
from structlight.identification import beats, notes, scale
from structlight.identification.code_run import Code
from structlight.identification.layout import Layout
from structlight.identification.looks import Look, look_at
from structlight.identification.photographs import Lines, Photographs
from structlight.identification.result import Identification, assemble
from structlight.identification.shifts import Shifted, find_fringes
from structlight.identification.waves import (
    Wave,
    fit_wave,
    likest,
    straightened,
    strongest_frequency,
)
from structlight.patterns import Axis, Block

_AXES: tuple[Axis, Axis] = ("x", "y")
_LEAST_COHERENCE = 0.4
_LEAST_PIXELS = 100
_MOST_PERIODS_A_STRIPE = 16


def identify_photographs(
    frames: np.ndarray, chip: Chip, finest: Mapping[Axis, float]
) -> Identification:
    photographs = Photographs(frames)
    looks, upright = look_at(photographs)
    lines = {axis: photographs.lines(axis) for axis in _AXES}
    plain = {index for index, look in enumerate(looks) if look.plain}
    layout, fringes = _share_out(find_fringes(photographs, plain), looks, lines, chip)
    runs: dict[Axis, list[Shifted]] = {"x": [], "y": []}
    for run in fringes:
        lean = sum(looks[index].lean * looks[index].contrast for index in run.frames) / upright
        runs["x" if lean.real > 0 else "y"].append(run)
    runs = {axis: _with_shared_shift(own, looks, photographs.size) for axis, own in runs.items()}
    slant = math.cos(cmath.phase(upright) / 2)
    axes = [
        _Axis(axis, lines[axis], [c for c in layout.codes if c.axis == axis], runs[axis], slant)
        for axis in _AXES
    ]
    axes = [each for each in axes if each.measured is not None]
    blocks: dict[int, Block] = dict(layout.flats)
    assumptions, warnings = notes.on_layout(layout, upright)
    measured = [cast(scale.Measured, each.measured) for each in axes]
    units = {m.axis: _unit_of(m, finest[m.axis]) for m in measured if m.axis in finest}
    chosen = scale.choose(measured, chip, units) if axes else []
    for each, own, (choice, chances) in zip(axes, measured, chosen, strict=True):
        blocks |= each.blocks(choice)
        told, doubts = notes.on_axis(own, each.code, choice, None if own.axis in units else chances)
        assumptions += told
        warnings += doubts
    sequence, unknown = assemble(chip, len(frames), blocks)
    return Identification(sequence, tuple(assumptions), tuple(unknown + warnings))


def _share_out(
    runs: list[Shifted], looks: list[Look], lines: Mapping[Axis, Lines], chip: Chip
) -> tuple[Layout, list[Shifted]]:
    """The codes among the other frames, and the runs that are not part of a code after all."""

    def beside(kept: list[Shifted]) -> Layout:
        taken = {index for run in kept for index in run.frames}
        return Layout(looks, lines, taken, {"x": chip.width, "y": chip.height})

    sure = [
        run for run in runs if not (run.doubtful or (run.steps <= 4 and looks[run.first].faint))
    ]
    layout = beside(sure)
    kept = [run for run in runs if not any(code.covers(run.frames) for code in layout.codes)]
    return layout if kept == sure else beside(kept), kept


def _with_shared_shift(runs: list[Shifted], looks: list[Look], size: float) -> list[Shifted]:
    """Three frames of a long fringe fit almost any shift, so they take the finest such fringe's."""
    grains = {run: looks[run.first + 1].grain for run in runs if run.steps == 3}
    finest = min(grains, key=grains.__getitem__, default=None)
    if finest is None:
        return runs
    long = {run for run, grain in grains.items() if grain > size / 16}
    return [run._replace(shift=finest.shift) if run in long else run for run in runs]


def _unit_of(measured: scale.Measured, finest: float) -> float:
    """The unit that gives the finest fringe this period, or else the code this stripe."""
    unit = finest * max((wave.frequency for wave in measured.waves), default=1)
    error = max(measured.waves, key=lambda w: w.frequency).relative_error if measured.waves else 0
    if unit < 1 - 4 * error or (measured.waves and finest < 2):
        raise InputError(
            f"--finest {finest:g} makes stripes along {measured.axis} narrower than a pixel. Give "
            "the period of the finest fringes, or without fringes the width of the code's stripes."
        )
    return round(unit) if abs(round(unit) / unit - 1) < 4 * error else round(unit, 6)


class _Axis:
    """The blocks along one axis, measured against its best code or else against each other."""

    def __init__(
        self, axis: Axis, lines: Lines, codes: list[Code], runs: list[Shifted], slant: float
    ) -> None:
        self._lines, self._codes = lines, codes
        self.code = max(codes, key=lambda code: code.verdict.score, default=None)
        self.measured: scale.Measured | None = None
        if not (codes or runs):
            return
        if self.code is None:
            waves, slack = self._from_fringes(runs)
        else:
            waves, slack = self._from_code(self.code, runs)
        known = self._places[np.isfinite(self._places)]
        if waves or (self.code and len(known) >= _LEAST_PIXELS):
            low, high = np.quantile(known, [0.002, 0.998]).tolist()
            steps = np.diff(self._places)[np.diff(lines.stretch) == 0]
            slope = float(np.nanmedian(np.abs(steps))) / slant
            bits = self.code.bits if self.code else None
            self.measured = scale.Measured(axis, bits, waves, (low, high), slack, slope)

    def blocks(self, choice: scale.Choice) -> dict[int, Block]:
        assert self.measured is not None
        firsts = (wave.run.first for wave in self.measured.waves)
        blocks: dict[int, Block] = dict(zip(firsts, choice.fringes, strict=True))
        for code in self._codes:
            stripe, offset = choice.unit, choice.origin - 0.5
            if code is not self.code:
                stripe, offset = self._beside(code, choice)
            if stripe >= 1:
                blocks[code.frames.start] = code.block(stripe, offset)
        return blocks

    def _from_code(self, code: Code, runs: list[Shifted]) -> tuple[list[Wave], float]:
        """The fringes, and how far past the last known place the light may go on."""
        self._places, width = code.coordinate(self._lines)
        known, highest = np.isfinite(self._places), _MOST_PERIODS_A_STRIPE / width
        phasors = (run.phasors(self._lines.levels)[known] for run in runs if known.any())
        guesses = [strongest_frequency(self._places[known], own, highest) for own in phasors]
        return self._waves(runs, guesses), width

    def _from_fringes(self, runs: list[Shifted]) -> tuple[list[Wave], float]:
        levels = self._lines.levels
        phasors = np.array([run.phasors(levels) for run in runs])
        self._places, guesses = beats.follow(phasors, self._lines)
        waves = self._waves(runs, guesses)
        if like := likest(waves):
            # Gamma or a wrong shift makes long fringes miscount short ones; now both are known.
            harmonics = (0, 0) if like.square else like.harmonics
            shifts = {wave.run: abs(wave.shift) for wave in waves}
            runs = [run._replace(shift=shifts.get(run, run.shift)) for run in runs]
            phasors = np.array([straightened(run, levels, harmonics) for run in runs])
            self._places, guesses = beats.follow(phasors, self._lines)
            waves = self._waves(runs, guesses)
        return waves, 1.0 if waves and waves[0].spread > 1 else 0.0

    def _waves(self, runs: list[Shifted], guesses: list[float]) -> list[Wave]:
        """The fringes that follow the coordinate, finest first."""
        waves: list[Wave] = []
        if np.isfinite(self._places).sum() < _LEAST_PIXELS:
            return waves
        for run, guess in sorted(zip(runs, guesses, strict=True), key=lambda each: -abs(each[1])):
            beating = self.code is None and abs(abs(guess) - 1) < 0.3
            like = likest([wave for wave in waves if wave.run.steps == run.steps])
            wave = fit_wave(run, self._lines.levels, self._places, guess, beating, like)
            if wave.coherence > _LEAST_COHERENCE and wave.relative_error < 1 / 3:
                waves.append(wave)
        return waves

    def _beside(self, code: Code, choice: scale.Choice) -> tuple[float, float]:
        """A second code's stripe and offset, from its places against the first's."""
        own, _ = code.coordinate(self._lines)
        both = np.isfinite(own + self._places)
        if both.sum() < _LEAST_PIXELS:
            return 0, 0
        own, edges = own[both], choice.unit * self._places[both] - choice.origin + 0.5
        other = np.random.default_rng(0).permutation(len(own))
        apart = np.abs(own - own[other]) > own.std()
        ratio = np.median((edges - edges[other])[apart] / (own - own[other])[apart]) / choice.unit
        if ratio <= 0:
            return 0, 0
        power = 2.0 ** round(math.log2(ratio))
        stripe = choice.unit * (power if abs(ratio / power - 1) < 0.01 else round(float(ratio), 4))
        return stripe, round(float(np.median(stripe * own - edges)))
