"""A sequence, worked out once into the tables that the decoding kernel follows."""

import math
from typing import cast

import numpy as np

from structlight.errors import InputError
from structlight.patterns import Axis, Flat, Gray, Phase, Sequence, chip_of, placed_blocks
from structlight.reconstruction.kernels import tables
from structlight.reconstruction.plan.fringe import Fringe
from structlight.reconstruction.plan.ladder import Ladder, Rung, plan_ladder, risk

# A pixel is lit if noise leaves its phase good to 5°, or else to about half a projector pixel.
# Past 11.5° the amplitude is under five of its standard deviations, which noise alone can reach.
_MOST_SIGMA_PX, _MOST_SIGMA_TURNS = 0.55, (5 / 360, 11.5 / 360)
_POOLED_RISK = 0.12
_BLENDED_RATIO = 2.0  # fringes up to this many times the finest period are averaged with it


class Recipe:
    """How to decode a sequence. Blocks are keyed by their place in it."""

    def __init__(self, sequence: Sequence) -> None:
        if not sequence.axes:
            raise InputError("The sequence measures nothing. Add a gray or a phase block.")
        self.sequence, self.chip = sequence, chip_of(sequence)
        self.placed = placed_blocks(sequence)
        self.axes = cast(list[Axis], list(sequence.axes))
        self.extents = [self.chip.extent(axis) for axis in self.axes]
        self.flats: dict[str, int] = {
            b.kind: first for first, b in self.placed[::-1] if isinstance(b, Flat)
        }
        self.fringes = {
            index: Fringe(block, first, self.chip)
            for index, (first, block) in enumerate(self.placed)
            if isinstance(block, Phase)
        }
        self.ladders = [
            plan_ladder(self._blocks_along(axis), extent)
            for axis, extent in zip(self.axes, self.extents, strict=True)
        ]
        self.absolute = all(ladder.absolute for ladder in self.ladders)
        self.program = _Assembler(self).program()

    def require_absolute(self) -> None:
        for axis, extent, ladder in zip(self.axes, self.extents, self.ladders, strict=True):
            if not ladder.absolute:
                period = ladder.rungs[0].period
                raise InputError(
                    f"The sequence is ambiguous: along {axis} it repeats every {period:.6g} of the "
                    f"projector's {extent} pixels. Add a Gray code with stripes no wider than "
                    "that, or a period that spans the projector."
                )

    def planes_of(self, index: int) -> list[tuple[int, int]]:
        """A code's planes, coarsest first: each one's frame, and its inverse's or -1."""
        first, block = self.placed[index]
        assert isinstance(block, Gray)
        where: dict[tuple[int, bool], int] = {
            frame: first + step for step, frame in enumerate(block.frames())
        }
        return [(where[b, False], where.get((b, True), -1)) for b in reversed(range(block.bits))]

    def _blocks_along(self, axis: Axis) -> dict[int, Gray | Phase]:
        blocks = enumerate(block for _, block in self.placed)
        return {i: b for i, b in blocks if not isinstance(b, Flat) and b.axis == axis}


def require_absolute(sequence: Sequence) -> None:
    """Refuse a sequence that gives two places on the projector the same code."""
    Recipe(sequence).require_absolute()


def _taps_of(fringe: Fringe) -> tuple[list[tuple], float, float]:
    """The fit in whole numbers, and what 1 stands for in the mean, and in the cosine and sine."""
    steps, sizes = fringe.block.steps, abs(fringe.weights)
    # A weight must fit in 16 bits, and a sum over 16-bit levels in 32.
    units = np.maximum(sizes.max(axis=1) / 32_000, sizes.sum(axis=1) / (65_000 - min(steps, 9000)))
    units[1:] = units[1:].max()
    # Rounding the running sums keeps the totals, so that the mean cannot leak into the phase.
    totals = np.rint(np.cumsum(fringe.weights / units[:, None], axis=1))
    weights = np.zeros((3, steps + steps % 2), np.int16)
    weights[:, :steps] = np.diff(totals, prepend=0)
    frames = fringe.first + np.arange(weights.shape[1]).clip(max=steps - 1).reshape(-1, 2)
    return list(zip(frames, *weights.view(np.int32), strict=True)), 1 / totals[0, -1], units[1]


class _Assembler:
    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._slots = {index: slot for slot, index in enumerate(recipe.fringes)}
        self._measuring: set[int] = set()
        self._planes: list[tuple[int, int]] = []
        self._terms: list[tuple[int, int]] = []
        self._rungs: list[np.ndarray] = []

    def program(self) -> tables.Program:
        recipe = self._recipe
        axes = list(map(self._axis, recipe.axes, recipe.extents, recipe.ladders))
        taps: list[tuple] = []
        fringes = []
        for index, fringe in recipe.fringes.items():
            own, mean_unit, unit = _taps_of(fringe)
            gain = np.sum(fringe.weights[1:] ** 2) / 2 / (2 * np.pi * unit) ** 2
            most = np.clip(_MOST_SIGMA_PX / fringe.block.period, *_MOST_SIGMA_TURNS) ** 2
            kind = index in self._measuring, fringe.block.shape == "square"
            fringes.append((len(taps), len(own), *kind, mean_unit, unit, gain, most))
            taps += own
        periods = [fringe.block.period for fringe in recipe.fringes.values()]
        return tables.Program(
            np.array(taps, tables.TAP),
            np.array(fringes, tables.FRINGE),
            np.array(self._planes, tables.PLANE),
            np.array(self._terms, tables.TERM),
            np.array(self._rungs, tables.RUNG),
            np.array(axes, tables.AXIS),
            np.array(self._extremes(), np.int32),
            int(np.argmax(periods or [0])),
            2 * min(sum(int(rung["pool"]) for rung in self._rungs), 2),
        )

    def _extremes(self) -> list[int]:
        recipe = self._recipe
        if {"white", "black"} <= recipe.flats.keys():
            return [recipe.flats["white"], recipe.flats["black"]]
        if recipe.fringes:
            return []
        shown = [(first, block) for first, block in recipe.placed if block.kind != "skip"]
        return [first + step for first, block in shown for step in range(block.frame_count)]

    def _axis(self, axis: Axis, extent: int, ladder: Ladder) -> tuple:
        first, rungs = len(self._rungs), ladder.rungs
        for coarser, rung, finer in zip((None, *rungs), rungs, (*rungs[1:], None), strict=False):
            self._add(rung, finer, coarser)
        goal = rungs[-1]
        finest = -1 if goal.code is not None else self._add_remaining(axis, ladder)
        square = finest >= 0 and list(self._recipe.fringes.values())[finest].block.shape == "square"
        for record in self._rungs[first:]:
            # An XOR code's planes are all as fine as a fringe, and so as immune.
            record["direct_gain"] = 1e6 if record["base"] else np.pi / 4 if square else 1
        top, record = rungs[0].period, self._rungs[first]
        record["in_place"] = record["stripe"] > 0 and extent - 0.5 - top <= record["origin"] <= -0.5
        repeats = all(abs(math.remainder(top / rung.period, 1)) < 1e-3 for rung in rungs)
        cycle = round(top / goal.period) * goal.period if repeats else 0
        # A ladder that is not absolute is centred on the projector too, and unwrapped later.
        centre = (extent - 1) / 2
        return first, len(self._rungs) - first, finest, centre, cycle, cycle and 1 / cycle

    def _add_remaining(self, axis: Axis, ladder: Ladder) -> int:
        """Average in the fringes that are nearly as fine, and those that nothing has checked."""
        finest, _ = ladder.rungs[-1].terms[0]
        used = {index for rung in ladder.rungs for index, _ in rung.terms}
        self._measuring.add(finest)
        for index, fringe in self._recipe.fringes.items():
            close = fringe.block.period <= _BLENDED_RATIO * ladder.rungs[-1].period
            if fringe.block.axis == axis and index != finest and (close or index not in used):
                self._add(Rung(fringe.block.period, terms=((index, 1),)), None, None)
                self._rungs[-1][["tolerance", "expected", "blend"]] = 0.15, 0.15, True
                self._measuring.update([index] if close else [])
        return self._slots[finest]

    def _add(self, rung: Rung, finer: Rung | None, coarser: Rung | None) -> None:
        record = np.zeros((), tables.RUNG)
        record[["period", "per_pixel"]] = rung.period, 1 / rung.period
        record[["tolerance", "expected"]] = 0.3, 0.2
        if coarser is not None and coarser.code is not None:
            reach = float(self._rungs[-1]["stripe"]) / rung.period / 2
            record[["tolerance", "expected"]] = reach + 0.1, reach + 0.03
        elif coarser is not None:
            record["pool"] = risk(coarser, rung) > _POOLED_RISK
        if rung.code is None:
            record[["first", "count"]] = len(self._terms), len(rung.terms)
            self._terms += [(self._slots[index], times) for index, times in rung.terms]
        else:
            self._describe_code(rung.code, finer, record)
        self._rungs.append(record)

    def _describe_code(self, index: int, finer: Rung | None, record: np.ndarray) -> None:
        block = self._recipe.placed[index][1]
        assert isinstance(block, Gray)
        # Stripes of half a period are enough to count periods, and finer ones only add errors.
        needless = 0 if finer is None else math.floor(math.log2(finer.period / 2 / block.stripe))
        needless = max(0, min(needless, block.bits - 1, block.base_bit))
        planes = self._recipe.planes_of(index)[: block.bits - needless]
        record[["first", "count"]] = len(self._planes), len(planes)
        record[["stripe", "origin"]] = block.stripe * 2**needless, -block.offset - 0.5
        record[["binary", "base"]] = block.code == "binary", max(0, block.bits - 1 - block.base_bit)
        self._planes += planes
