"""The kernel that takes rows from frames to points while they are still in cache."""

import numpy as np

from structlight._runtime.compiled import stage, staged_kernel
from structlight.reconstruction.kernels import edges, lanes, levels, sharing, triangulation
from structlight.reconstruction.kernels.decoding import decode_block
from structlight.reconstruction.kernels.edges import HALO
from structlight.reconstruction.kernels.lanes import LANES, Lanes, where
from structlight.reconstruction.kernels.tables import MARGIN, TALLY_STEP, Rows, Source, Target

RING_ROWS = 8  # a power of two that holds a row and its HALO on both sides


@staged_kernel
def sweep_rows(
    taken: np.ndarray,
    source: Source,
    rows: Rows,
    neighbours: np.ndarray,
    target: Target,
    tally: np.ndarray,
) -> None:
    """Decode into `rows`, and HALO rows behind, drop the edges and fill the `target`.

    Threads share `taken`, a zero for each CHUNK of rows. Without frames, the rows count as decoded.
    Without `neighbours`, edges are kept.
    """
    decoding, overlap = len(source.frames) > 0, source.program.overlap
    lag = HALO if decoding and len(neighbours) else 0
    start = sharing.take_start(taken)
    while start >= 0:
        row, stop = max(start - lag, 0), start + sharing.CHUNK
        while row < min(stop, rows.height) + lag:
            done, decoded = row - lag, 0 if decoding and row < rows.height else rows.width
            tallied = row % TALLY_STEP if row < stop else -1
            if not decoded:
                levels.copy_row(source, row, rows.width)
            five = edges.five_rows(rows, done)
            # Taking all steps block by block keeps the memory busy while the arithmetic runs.
            for column in range(0, rows.width, LANES):
                while decoded < min(column + LANES, rows.width):
                    decode_block(source, row, decoded - overlap, tallied, rows, tally)
                    decoded += LANES - 2 * overlap
                if done >= start and len(target.reasons):
                    _deliver_block(rows, done, column, five, neighbours, target, tally)
            row += 1
            if row == stop and sharing.take_next(taken, stop):
                stop += sharing.CHUNK
        start = sharing.take_start(taken)
    lanes.fence()


@stage
def _deliver_block(
    rows: Rows,
    row: int,
    column: int,
    five: tuple,
    neighbours: np.ndarray,
    target: Target,
    tally: np.ndarray,
) -> None:
    at = row & rows.wrap, column + MARGIN
    reason = lanes.load(rows.reasons, at)
    if len(neighbours) and lanes.any_of(reason == 0):
        reason = edges.drop_edges(rows, five, at[1], neighbours, reason)
    if len(target.points):
        reason = triangulation.triangulate_block(rows, row, column, reason, target, tally)
    else:
        _write_maps(rows, row, column, reason, target.maps)
    lanes.stream(target.reasons, (row, column), reason)
    lanes.stream(target.colors, (row, column), lanes.load(rows.colors, at))


@stage
def _write_maps(rows: Rows, row: int, column: int, reason: Lanes, maps: np.ndarray) -> None:
    for axis in range(len(rows.coordinates)):
        at = axis, row & rows.wrap, column + MARGIN
        coordinate, variance = lanes.load(rows.coordinates, at), lanes.load(rows.variances, at)
        lanes.stream(maps, (0, axis, row, column), where(reason == 0, coordinate, np.nan))
        lanes.stream(maps, (1, axis, row, column), where(reason == 0, lanes.sqrt(variance), np.nan))
