"""Sharing out the frames that are not fringes among codes, white and black."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from structlight.identification import codes
from structlight.identification.code_run import Code
from structlight.identification.looks import Look
from structlight.identification.photographs import Lines
from structlight.patterns import Axis, Flat

_FLATS: tuple[Literal["white", "black"], ...] = ("white", "black")
_MOST_BITS = 16
_LEAST_GAIN = 0.05  # in planes that fit
_BLURRED = 0.3  # the contrast under which a plane may be blurred beyond reading


class Layout:
    """`codes` can be described; `negatives` are codes whose planes are all inverted."""

    def __init__(
        self,
        looks: list[Look],
        lines: Mapping[Axis, Lines],
        taken: set[int],
        extents: Mapping[Axis, int],
    ) -> None:
        self._looks, self._lines, self._extents = looks, lines, extents
        self._free = set(range(len(looks))) - taken
        found: list[Code] = []
        for axis, group in sorted(self._groups(), key=lambda each: -len(each[1])):
            found += self._codes_in(axis, [index for index in group if index in self._free])
        self.negatives = [c for c in found if c.verdict.reading.inverted and not c.paired]
        found = [code for code in found if code not in self.negatives]
        if not self._each_has_its_own_flats(found):
            found = [self._with_coarser(code) for code in found]
        self.codes = sorted(found, key=lambda code: code.core.start)
        self.flats = {
            i: Flat(kind=kind) for kind in _FLATS for i in self._free if looks[i].kind == kind
        }

    def _groups(self) -> list[tuple[Axis, range]]:
        """Runs of free frames that are striped one way, with any plain ones between them."""
        groups: list[tuple[Axis, range]] = []
        for index in sorted(self._free):
            if (kind := self._looks[index].kind) == "x" or kind == "y":
                axis, last = groups[-1] if groups else (None, range(0))
                if axis == kind and self._free.issuperset(range(last.stop, index)):
                    groups[-1] = kind, range(last.start, index + 1)
                else:
                    groups.append((kind, range(index, index + 1)))
        return groups

    def _codes_in(self, axis: Axis, group: list[int]) -> list[Code]:
        """The best code that starts or ends the group, and those in the rest of it."""
        striped = [index for index in group if self._looks[index].kind == axis]
        if len(striped) < 2 or (code := self._best_code(axis, striped)) is None:
            return []
        code = self._with_leaning(code)
        self._free -= set(code.core)
        code = self._with_finer(code)
        rest = [index for index in group if index in self._free]
        before = self._codes_in(axis, [i for i in rest if i < code.core.start])
        return [*before, code, *self._codes_in(axis, [i for i in rest if i > code.core.start])]

    def _best_code(self, axis: Axis, striped: list[int]) -> Code | None:
        """Try ever shorter runs, until one is beyond doubt."""
        first, stop = striped[0], striped[-1] + 1
        found: list[Code] = []
        for length in range(min(stop - first, 2 * _MOST_BITS), 1, -1):
            for start in {first, stop - length}:
                core = range(start, start + length)
                if {start, core[-1]} <= set(striped) and (code := self._read(axis, core)):
                    found.append(code)
            if any(code.clear and not code.stumbles for code in found):
                break
        return max(found, key=lambda code: code.verdict.score, default=None)

    def _read(self, axis: Axis, core: range) -> Code | None:
        lines = self._lines[axis]
        pairs = self._as_pairs(core, lines.levels[:, ::11])
        core = pairs or core
        if not 2 <= len(core) // (2 if pairs else 1) <= _MOST_BITS:
            return None
        planes = codes.planes_of(lines.levels[core], bool(pairs))
        best, *others = codes.verdicts(planes, lines, bool(pairs))
        rival = next((each for each in others if each.score < best.score - 1e-6), others[-1])
        code = Code(axis, core, bool(pairs), best, rival)
        return replace(code, stumbles=self._stumbles(code)) if self._explains_all(code) else None

    def _with_leaning(self, code: Code) -> Code:
        """Add coarse planes that improve the count: a scene's shape can hide which way they run."""
        longer = code
        for _ in range(3):
            longer = replace(longer, above=(False, *longer.above))
            if not self._free.issuperset(longer.frames):
                break
            if self._looks[longer.ordered[0]].kind not in _FLATS:
                other = self._read(code.axis, longer.frames)
                if other and other.verdict.score > code.verdict.score + _LEAST_GAIN:
                    return self._with_leaning(other)
        return code

    def _as_pairs(self, core: range, levels: np.ndarray) -> range | None:
        """The frames, widened to whole pairs, if most are followed by their inverse."""
        for first in (core.start, core.start - 1):
            frames = range(first, core.stop + (core.stop - first) % 2)
            if self._free.issuperset(frames):
                one, other = levels[frames[0::2]], levels[frames[1::2]]
                swing = np.var(one - other, axis=1)
                opposed = np.var(one + other, axis=1) < 0.4 * swing
                if np.sum(swing * opposed) > 0.75 * np.sum(swing):
                    return frames
        return None

    def _explains_all(self, code: Code) -> bool:
        """Whether each plane fits, or lies past the last that does and is too fine to be read."""
        order, fitting = code.verdict.order, code.verdict.fitting
        looks = [self._looks[index] for index in code.ordered[:: code.unit]]
        if fitting < 2 or not (code.clear or (len(order) > 2 and max(order) > 0.5)):
            return False
        last = looks[fitting - 1]
        return all(
            look.kind not in _FLATS
            and (
                look.contrast < min(_BLURRED, 0.8 * last.contrast) or look.grain == last.grain == 1
            )
            for look in looks[fitting:]
        )

    def _stumbles(self, code: Code) -> bool:
        order, looks = code.verdict.order, [self._looks[i] for i in code.ordered[:: code.unit]]
        return abs(code.verdict.direction) < 0.6 or any(
            order[depth] < 0.7 * order[depth - 1] and looks[depth].grain > 1
            for depth in range(1, code.verdict.fitting)
        )

    def _with_finer(self, code: Code) -> Code:
        """Add the faint frames at the fine end, as far as the projector has pixels for them."""
        base = code.verdict.reading.base
        most = self._most_bits(code) if base is None else base + 2
        while code.bits < most:
            longer = replace(code, below=code.below + 1)
            added = set(longer.frames) - set(code.frames)
            if not added <= self._free or not all(self._looks[index].faint for index in added):
                break
            self._free -= added
            code = longer
        return code

    def _with_coarser(self, code: Code) -> Code:
        """Add spare white and black frames at the coarse end: planes whose edge is out of view."""
        while code.bits < self._most_bits(code) and code.verdict.reading.base is None:
            longer = replace(code, above=(False, *code.above))
            added = sorted(set(longer.frames) - set(code.frames))
            if not self._free.issuperset(added):
                break
            kinds = [self._looks[index].kind for index in added]
            left = {self._looks[index].kind for index in self._free.difference(added)} & {*_FLATS}
            # A black frame is of little use without a white one.
            spare = set(kinds) & (left or ({"black"} if not code.paired else set()))
            on = kinds[0] == "white"
            # The top plane is more often off than on, so one spare frame of its pair will do.
            needed = code.unit if on != code.verdict.reading.inverted else 1
            if len(set(kinds) & {*_FLATS}) < code.unit or len(spare) < needed:
                break
            self._free.difference_update(added)
            code = replace(code, above=(on, *code.above))
        return code

    def _each_has_its_own_flats(self, found: list[Code]) -> bool:
        """Whether every one of several codes comes after just a white and a black frame."""

        def flats_before(code: Code) -> list[str]:
            frames = range(code.frames.start - 1, -1, -1)
            kinds = (self._looks[i].kind if i in self._free else "" for i in frames)
            return list(itertools.takewhile(_FLATS.__contains__, kinds))

        return len(found) > 1 and all(flats_before(code) == ["black", "white"] for code in found)

    def _most_bits(self, code: Code) -> int:
        return math.ceil(math.log2(self._extents[code.axis]))
