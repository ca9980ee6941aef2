"""How kernels, which release the GIL, are spread over the cores.

Numba's own pool aborts the process when two threads enter it at once. The standard library's takes
locks in Python code, and hangs for good if Ctrl-C falls just then. This one uses only steps that
cannot be cut in two.
"""

import atexit
import itertools
import os
import threading
from collections.abc import Callable
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

import numba

Result = TypeVar("Result")


class Job(Generic[Result]):
    """Work for a helper thread, unless its owner withdraws it first."""

    def __init__(self, work: Callable[[], Result]) -> None:
        self._work, self._claim = work, threading.Lock()
        self._outcome: SimpleQueue[tuple[Any, BaseException | None]] = SimpleQueue()

    def withdraw(self) -> bool:
        """Whether it had not started, and so never will."""
        return self._claim.acquire(blocking=False)

    def result(self) -> Result:
        value, error = self._outcome.get()
        if error is not None:
            raise error
        return value

    def run(self) -> None:
        if self.withdraw():
            try:
                self._outcome.put((self._work(), None))
            except BaseException as error:
                self._outcome.put((None, error))


def thread_count() -> int:
    """The cores that kernels use: all of them, unless NUMBA_NUM_THREADS says otherwise."""
    return int(numba.config.NUMBA_NUM_THREADS)


def in_background(work: Callable[[], Result], most: int) -> list[Job[Result]]:
    """Start `work` on up to `most` other cores. The caller joins in, then withdraws or waits."""
    return [_start(work) for _ in range(min(thread_count() - 1, most))]


def in_bands(work: Callable[[int, int], Result], count: int, least: int = 1) -> list[Result]:
    """Each ``work(start, stop)``, in parallel over ``range(count)``, of `least` items or more."""
    bands = max(1, min(thread_count(), count // least))
    edges = [count * band // bands for band in range(bands + 1)]
    own, *others = itertools.pairwise(edges)
    jobs = [_start(partial(work, *band)) for band in others]
    results = [work(*own)]
    for band, job in zip(others, jobs, strict=True):
        # A band that no helper has started is quicker done here than waited for.
        results.append(work(*band) if job.withdraw() else job.result())
    return results


def _start(work: Callable[[], Result]) -> Job[Result]:
    job = Job(work)
    _waiting().put(job)
    return job


@cache
def _waiting() -> SimpleQueue[Job | None]:
    jobs: SimpleQueue[Job | None] = SimpleQueue()
    for _ in range(max(thread_count() - 1, 1)):
        helper = threading.Thread(target=_serve, args=(jobs,), name="structlight", daemon=True)
        helper.start()
        atexit.register(_dismiss, helper, jobs)
    return jobs


def _serve(jobs: SimpleQueue[Job | None]) -> None:
    while job := jobs.get():
        job.run()
        del job  # else its arrays would outlive their use
    jobs.put(None)


def _dismiss(helper: threading.Thread, jobs: SimpleQueue[Job | None]) -> None:
    """Python must not shut down under a kernel that is still running."""
    jobs.put(None)
    helper.join()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_waiting.cache_clear)
