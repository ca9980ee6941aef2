"""The buffers that the kernel works in, and the call that spreads it over the cores."""

import threading
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from structlight._runtime.memory import CACHE_LINE, aligned, frozen
from structlight._runtime.threads import in_background
from structlight.geometry import Reason
from structlight.reconstruction.kernels import tables
from structlight.reconstruction.kernels.lanes import LANES
from structlight.reconstruction.kernels.sampling import find_slopes
from structlight.reconstruction.kernels.sharing import CHUNK
from structlight.reconstruction.kernels.sweep import RING_ROWS, sweep_rows
from structlight.reconstruction.kernels.tables import MARGIN, Program, Rows, Source, Target, Tuning
from structlight.reconstruction.kernels.triangulation import GEOMETRY

_LEAST_SHARE = 2**15  # pixels that are worth a thread
# In frames of a round size, a pixel's levels all compete for one set of the cache, which holds
# only so many. With more frames, it is quicker to copy a row of each first.
_MOST_READ_IN_PLACE = 28

NO_NEIGHBOURS = np.zeros(0, tables.NEIGHBOURS)
NO_TARGET = Target(
    np.zeros(0, GEOMETRY),
    tables.Rays(np.zeros((0, 0, 0, 0), np.float32), np.zeros((0, 0, 0), np.float32)),
    *(np.zeros((0,) * dimensions, np.float32) for dimensions in (2, 2, 4)),
    *np.zeros((2, 0, 0), np.uint8),
)


def whole_blocks(width: int) -> int:
    return -(-width // LANES) * LANES


def empty_rows(axes: int, height: int, width: int, ring: bool = False) -> Rows:
    shape = (RING_ROWS if ring else height) + 1, whole_blocks(width) + 2 * MARGIN
    floats, (reasons, colors) = aligned(2 * axes + 1, *shape), aligned(2, *shape, dtype=np.uint8)
    floats[..., :MARGIN] = floats[..., MARGIN + width :] = floats[:, -1] = np.nan
    reasons[:, MARGIN + width :] = Reason.SHADOW
    planes = floats[:axes], floats[axes:-1], reasons, floats[-1], colors
    return Rows(*planes, height, width, RING_ROWS - 1 if ring else -1)


def visible(rows: Rows) -> Rows:
    """Views of whole rows without their margins. They are not for the kernel."""
    inside = ..., slice(rows.height), slice(MARGIN, MARGIN + rows.width)
    return Rows._make(part[inside] if isinstance(part, np.ndarray) else part for part in rows)


def slopes_of(rows: Rows) -> np.ndarray:
    """Which way each axis of whole decoded rows runs, as in a Survey."""
    tops = np.arange(0, rows.height - 1, max(rows.height // 16, 2))
    pairs = rows.coordinates.take(np.add.outer(tops, (0, 1)).ravel(), 1)
    return find_slopes(pairs, tables.LONGEST_STEP)


def decode_lines(lines: np.ndarray, program: Program, tuning: Tuning) -> tuple[Rows, np.ndarray]:
    """A few decoded rows, which last until this thread's next call, and the tally."""
    rows = _own.rows(len(program.axes), *lines.shape[1:])
    return rows, _sweep(_chunks(rows.height), frozen(lines), program, tuning, rows)


def decode_whole(frames: np.ndarray, program: Program, tuning: Tuning) -> tuple[Rows, np.ndarray]:
    """The decoded frames, and the tally."""
    rows = empty_rows(len(program.axes), *frames.shape[1:])
    return rows, _shared(
        lambda taken: _sweep(taken, frames, program, tuning, rows), frames[0].shape
    )


def deliver(rows: Rows, neighbours: np.ndarray, target: Target) -> np.ndarray:
    """Fill the target from whole decoded rows, and return the tally."""
    work = rows, neighbours, target
    return _shared(lambda taken: _sweep(taken, *_nothing_to_decode(), *work), target.reasons.shape)


def decode_and_deliver(
    frames: np.ndarray,
    program: Program,
    tuning: Tuning,
    neighbours: np.ndarray,
    target: Target,
    give_up: Callable[[], bool] = bool,
) -> np.ndarray:
    """Both in one pass, which keeps only a ring of decoded rows.

    `give_up` is asked once the other cores are at work. If so, the target is left unfinished.
    """

    def work(taken: np.ndarray) -> np.ndarray:
        ring = _own.rows(len(program.axes), *frames.shape[1:], ring=True)
        return _sweep(taken, frames, program, tuning, ring, neighbours, target)

    return _shared(work, frames.shape[1:], give_up)


def _shared(
    work: Callable[[np.ndarray], np.ndarray],
    shape: tuple[int, ...],
    give_up: Callable[[], bool] = bool,
) -> np.ndarray:
    taken = _chunks(shape[0])
    helpers = in_background(lambda: work(taken), shape[0] * shape[1] // _LEAST_SHARE - 1)
    if give_up():
        taken[:] = 1
    tally = work(taken)
    for helper in helpers:
        if not helper.withdraw():
            tally += helper.result()
    return tally


def _chunks(height: int) -> np.ndarray:
    return np.zeros(-(-height // CHUNK), np.uint8)


def _sweep(
    taken: np.ndarray,
    frames: np.ndarray,
    program: Program,
    tuning: Tuning,
    rows: Rows,
    neighbours: np.ndarray = NO_NEIGHBOURS,
    target: Target = NO_TARGET,
) -> np.ndarray:
    flat, tally = frames.reshape(-1, rows.height * rows.width), np.zeros(tables.TALLIES, np.int64)
    room = _own.room(len(program.fringes), len(program.rungs), rows.width)
    many = len(flat) > _MOST_READ_IN_PLACE
    copies = _own.copies(len(flat) if many else 0, rows.width, flat.dtype)
    source = Source(flat, frozen(copies) if many else flat, copies, program, tuning, *room)
    sweep_rows(taken, source, rows, neighbours, target, tally)
    return tally


def _room(fringes: int, rungs: int, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A Source's `waves`, `numbers` and `scratch`."""
    scratch = aligned(tables.SCRATCH_ROWS, LANES)
    scratch[:] = 0
    numbers = np.zeros((rungs, width + 3 * MARGIN), np.uint16)
    return aligned(fringes, tables.WAVE_PARTS, LANES), numbers, scratch


def _copies(frames: int, width: int, dtype: np.dtype) -> np.ndarray:
    """Room for a row of each frame. An odd number of cache lines spreads them over the cache."""
    per_line = CACHE_LINE // dtype.itemsize
    return aligned(frames, (-(-whole_blocks(width) // per_line) | 1) * per_line, dtype=dtype.type)


class _Buffers(threading.local):
    """What each thread keeps from one scan to the next."""

    def __init__(self) -> None:
        self.rows, self.room = lru_cache(4)(empty_rows), lru_cache(4)(_room)
        self.copies = lru_cache(4)(_copies)


_own = _Buffers()


@cache
def _nothing_to_decode() -> tuple[np.ndarray, Program, Tuning]:
    records = tables.TAP, tables.FRINGE, tables.PLANE, tables.TERM, tables.RUNG, tables.AXIS
    program = Program._make([*(np.zeros(0, kind) for kind in (*records, np.int32)), 0, 0])
    tuning = Tuning(
        np.zeros(0, tables.SENSOR),
        np.zeros(0, tables.STRIPES),
        np.zeros((0, 0), np.int32),
        np.zeros(0, bool),
        np.zeros((0, 0), np.float32),
    )
    return frozen(np.zeros(0, np.uint8)), program, tuning
