"""The order in which one axis's blocks narrow a coordinate down."""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from structlight.patterns import Gray, Phase

_PHASE_NOISE = 0.005  # turns; a middling capture's, used only to rank the ways down
_MOST_RISK = 2.0
_STEP_COST = 1e-4
_MOST_IN_A_BEAT = {2: 16, 3: 4}  # the largest multiple of a phase, by the number of blocks
_BEATING_BLOCKS = 8
_FINER_CODE = 50  # a code beats a fringe whose period holds this many of its stripes


class Rung(NamedTuple):
    """A coordinate known up to whole periods: from a code, or from multiples of phases."""

    period: float
    code: int | None = None  # blocks are named by their place in the sequence
    terms: tuple[tuple[int, int], ...] = ()  # (block, multiple)
    stripe: float = 0.0


class Ladder(NamedTuple):
    """Rungs from coarse to fine. Only if it is `absolute` does the first span the projector."""

    rungs: tuple[Rung, ...]
    absolute: bool


def plan_ladder(blocks: dict[int, Gray | Phase], extent: int) -> Ladder:
    """The way from a rung that spans `extent` to the finest, with least risk of a miscount."""
    codes = [
        Rung(b.span, index, stripe=b.stripe) for index, b in blocks.items() if isinstance(b, Gray)
    ]
    fringes = [
        Rung(b.period, terms=((index, 1),)) for index, b in blocks.items() if isinstance(b, Phase)
    ]
    goal = min(codes + fringes, key=lambda rung: rung.stripe * _FINER_CODE or rung.period)
    rungs = [*codes, *fringes, *_beats(fringes)]
    spanning = [rung for rung in rungs if rung.period >= extent * 0.9995]
    if path := _safest_path(spanning, rungs, goal):
        return Ladder(path, True)
    longest_first = sorted(codes + fringes, key=lambda rung: -rung.period)
    paths = (_safest_path([top], rungs, goal) for top in longest_first)
    return Ladder(next(filter(None, paths)), False)


def risk(coarse: Rung, fine: Rung) -> float:
    """The typical error, in periods of `fine`, with which `coarse` counts them."""
    if coarse.code is not None:
        width = coarse.stripe / fine.period
        return 0.1 * width**2 + _noise(fine) if width < 1.001 else math.inf
    errors = {block: times * coarse.period / fine.period for block, times in coarse.terms}
    for block, times in fine.terms:
        errors[block] = errors.get(block, 0) - times
    return _PHASE_NOISE * math.hypot(*errors.values())


def _noise(rung: Rung) -> float:
    return _PHASE_NOISE * math.hypot(*(multiple for _, multiple in rung.terms))


def _beats(fringes: list[Rung]) -> Iterator[Rung]:
    """The least noisy beat in each quarter of an octave of period."""
    best: dict[int, Rung] = {}
    distinct = list({rung.period: rung for rung in fringes}.values())[:_BEATING_BLOCKS]
    for size, most in _MOST_IN_A_BEAT.items():
        multiples = [multiple for multiple in range(-most, most + 1) if multiple]
        for group in itertools.combinations(distinct, size):
            slowest = 1 / max(rung.period for rung in group)
            for times in itertools.product(multiples, repeat=size):
                frequency = sum(t / rung.period for t, rung in zip(times, group, strict=True))
                if 1e-7 < frequency < slowest / 1.5:
                    terms = tuple((r.terms[0][0], t) for r, t in zip(group, times, strict=True))
                    beat, band = Rung(1 / frequency, terms=terms), round(4 * math.log2(frequency))
                    best[band] = min(best.get(band, beat), beat, key=_noise)
    return iter(best.values())


def _safest_path(tops: list[Rung], rungs: list[Rung], goal: Rung) -> tuple[Rung, ...]:
    order = itertools.count()
    # A code at the top leaves every phase block free to check the result.
    queue: list[tuple[float, int, tuple[Rung, ...]]]
    queue = [(_noise(top), next(order), (top,)) for top in tops]
    heapq.heapify(queue)
    reached = set()
    while queue:
        cost, _, path = heapq.heappop(queue)
        last = path[-1]
        if last == goal:
            return path
        if last in reached:
            continue
        reached.add(last)
        for rung in rungs:
            if rung.period <= last.period and (step := risk(last, rung)) <= _MOST_RISK:
                heapq.heappush(queue, (cost + step**2 + _STEP_COST, next(order), (*path, rung)))
    return ()
