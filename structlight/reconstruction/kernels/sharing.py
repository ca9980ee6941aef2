"""Stages by which threads share out an image's rows as they go, so that all end together.

A thread works down chunk by chunk until it meets another's. It then starts again in the middle of
the longest stretch that is left.
"""

import numpy as np

from structlight._runtime.compiled import stage
from structlight.reconstruction.kernels import lanes
from structlight.reconstruction.kernels.buffers import BAND

CHUNK = 2 * BAND  # rows. So the result does not depend on who took which.


@stage
def take_start(taken: np.ndarray) -> int:
    """Claim a chunk to start from, and return its first row, or -1 if none is worth it."""
    found = -1
    while found < 0:
        best, longest, free = -1, 1, 0
        for chunk in range(len(taken)):
            free = 0 if taken[chunk] else free + 1
            if free > longest:
                best, longest = chunk - (free - 1) // 2, free
        # Every other stretch has a thread that is heading into it.
        best = best if taken[0] else 0
        if best < 0:
            break
        found = best * CHUNK if lanes.claim(taken, (best,)) else -1
    return found


@stage
def take_next(taken: np.ndarray, row: int) -> bool:
    """Claim the chunk that begins at this row, if there is one."""
    return row < CHUNK * len(taken) and lanes.claim(taken, (row // CHUNK,))
