"""The stage that decodes one block of a row, for any sequence, reading each frame once."""

import numpy as np

from structlight._runtime.compiled import f32, stage, unsigned
from structlight.reconstruction.kernels import climbing, codes, fringes, lanes, levels
from structlight.reconstruction.kernels.lanes import LANES, Lanes, where
from structlight.reconstruction.kernels.tables import (
    FINE,
    HALF_SWING,
    MARGIN,
    REFLECTED,
    WEAK,
    Place,
    Rows,
    Source,
)


@stage
def decode_block(
    source: Source, row: int, column: int, tallied: int, rows: Rows, tally: np.ndarray
) -> None:
    """Decode LANES pixels into `rows`.

    Faults are counted where `tallied` is 0, and seams with the row above where it is 1.
    """
    program, at = source.program, (row & rows.wrap, column + MARGIN)
    pixel = row * rows.width + column
    in_lines = column if len(source.copies) else pixel
    place = Place(row, column, pixel, in_lines, rows.height, rows.width)
    flags = lanes.full(FINE)
    for index in range(len(program.fringes)):
        flags = fringes.fit(source, unsigned(index), in_lines, flags)
    span, swing, color = levels.measure(source, in_lines)
    if column < 0 or column + LANES > rows.width:
        columns = lanes.places() + column
        inside = (columns >= 0) & (columns < rows.width)
        flags, swing = where(inside, flags, WEAK), where(inside, swing, np.nan)
    lanes.store(source.scratch, (HALF_SWING, 0), swing)
    lanes.store(rows.swings, at, swing)
    lanes.store(rows.colors, at, color)

    for index in range(len(program.axes)):
        axis, survey = program.axes[unsigned(index)], source.tuning.stripes[unsigned(index)]
        # Light that swings without carrying the fringe.
        faint = levels.direct_light(source, axis) < survey.least_direct * levels.half_swing(source)
        flags = where(faint, flags | REFLECTED, flags)
        coordinate = variance = lanes.full(axis.centre)
        for step in range(axis.first, axis.first + axis.count):
            rung = program.rungs[unsigned(step)]
            if rung.stripe:
                last = step == axis.first + axis.count - 1
                count = rung.count - (survey.unresolved if last else 0)
                code = codes.read_planes(source, rung, count, place, span)
                if last:
                    fine, spread, flags = codes.place_finely(source, index, rung, code, flags)
                else:
                    fine, flags = codes.place_roughly(source, axis, rung, code, span, flags)
                    spread = lanes.full(f32(0))
                if 0 <= tallied <= 1:
                    own = _counted(flags, program.overlap)
                    codes.count_seams(source, step, column, tallied == 0, code.number, own, tally)
            else:
                fine, spread = climbing.add_phases(source, rung)
            if step == axis.first:
                variance = spread
                coordinate = fine if rung.in_place else climbing.nearest(rung, fine, coordinate)
                continue
            if rung.pool:
                coordinate, variance = climbing.pool(source, rung.period, coordinate, variance)
            coordinate, variance, flags = climbing.climb(
                rung, coordinate, variance, fine, spread, flags
            )
        coordinate, flags = climbing.bring_home(axis, coordinate, flags)
        _keep(rows.coordinates, (index, *at), coordinate, program.overlap)
        _keep(rows.variances, (index, *at), variance, program.overlap)

    if tallied == 0:
        climbing.count_strays(source, _counted(flags, program.overlap), tally)
    reason = climbing.judge(source, flags)
    reason = _keep(rows.reasons, at, reason, program.overlap)
    if lanes.any_of(reason != 0):
        for index in range(len(program.axes)):
            known = lanes.load(rows.coordinates, (index, *at))
            lanes.store(rows.coordinates, (index, *at), where(reason != 0, np.nan, known))


@stage
def _counted(flags: Lanes, overlap: int) -> Lanes:
    """The flags, with the pixels that another block tallies marked as not worth counting."""
    if overlap:
        shared = (lanes.places() < overlap) | (lanes.places() >= LANES - overlap)
        flags = where(shared, WEAK, flags)
    return flags


@stage
def _keep(plane: np.ndarray, at: tuple, values: Lanes, overlap: int) -> Lanes:
    """Store all but the first `overlap` values, which the block before knew better."""
    if overlap:
        values = where(lanes.places() < overlap, lanes.load(plane, at), values)
    lanes.store(plane, at, values)
    return values
