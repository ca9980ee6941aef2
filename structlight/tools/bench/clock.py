"""Timing work beside a plain copy of its data, in one run."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from structlight.errors import CaptureError

Result = TypeVar("Result")

MIRROR_HZ = {1: 5000, 8: 500}  # a DLP5500's top rate at each bit depth

_LEAST_ROUNDS, _MOST_ROUNDS = 3, 200


class Stage(NamedTuple):
    """`seconds` is a warm call, `first_s` the one that compiles, `copy_s` the memory's limit."""

    name: str
    patterns: int
    depth: int
    seconds: float
    first_s: float
    copy_s: float | None

    @property
    def patterns_per_s(self) -> float:
        return self.patterns / self.seconds

    @property
    def times_mirrors(self) -> float:
        return self.patterns_per_s / MIRROR_HZ[self.depth]

    @property
    def copies(self) -> float | None:
        return self.copy_s and self.seconds / self.copy_s


class Clock:
    """Collects `stages`, spending about `budget_s` on each; `announce` hears how many are done."""

    def __init__(self, budget_s: float, announce: Callable[[int], None]) -> None:
        self.stages: list[Stage] = []
        self._budget_s, self._announce = budget_s, announce

    def time(
        self, name: str, depths: tuple[int, ...], work: Callable[[], Result], size: int | None
    ) -> Result:
        """Time `work` on patterns of these depths, beside a copy of `size` bytes, and return it."""
        self._announce(len(self.stages))
        first_s = seconds_of(work)
        works = [work] if size is None else [work, copier(np.ones(size, np.uint8))]
        seconds, *copy_s = medians(works, self._budget_s)
        copy = copy_s[0] if copy_s else None
        self.stages.append(Stage(name, len(depths), max(depths), seconds, first_s, copy))
        return work()

    def verify(self, right: object) -> None:
        if not right:
            raise CaptureError(
                f"The stage '{self.stages[-1].name}' gave a wrong result, so its speed means "
                "nothing. Run structlight doctor on the pipeline, or reinstall structlight."
            )


def seconds_of(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def medians(works: list[Callable[[], Any]], budget_s: float) -> list[float]:
    """Each work's median time. They take turns, so that a busy spell slows them all alike."""
    rounds: list[list[float]] = []
    end = time.perf_counter() + budget_s
    while len(rounds) < (_MOST_ROUNDS if time.perf_counter() < end else _LEAST_ROUNDS):
        rounds.append([seconds_of(work) for work in works])
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def copier(source: np.ndarray) -> Callable[[], None]:
    """One ``np.copyto`` of `source`, into memory that is already in use."""
    target = source.copy()
    return lambda: np.copyto(target, source)
