"""The records that tell the decoding kernel what a sequence holds and what a capture is like."""

from typing import NamedTuple

import numpy as np

from structlight.reconstruction.kernels.lanes import LANES

CORRECTION_BINS = 256
CONTRAST_BINS = 256
RAY_TERMS = 5
POSITION_STEPS = 2**15  # to a stripe. Two such numbers share an int32; the place counts from -½.

# Two frames, and their weights in a fringe's least-squares fit: each is two int16.
TAP = np.dtype([("frames", "i4", 2), ("mean", "i4"), ("cos", "i4"), ("sin", "i4")])

# One phase block.
FRINGE = np.dtype(
    [
        ("first", "i4"),  # its taps
        ("count", "i4"),
        ("measures", "i4"),  # whether it enters the result, or only counts periods
        ("square", "i4"),
        ("mean_unit", "f4"),  # what a weight of 1 stands for
        ("unit", "f4"),  # the same for the cosine and the sine
        ("noise_gain", "f4"),  # the variance in turns² at unit noise and an amplitude of `unit`
        ("most_variance", "f4"),  # in turns², past which a pixel is too dark
    ]
)

# One bit of a code. Without an inverse frame (-1), it is compared with the pixel's mid level.
PLANE = np.dtype([("frame", "i4"), ("inverse", "i4")])

# A whole multiple of one fringe's phase. A beat is the sum of several.
TERM = np.dtype([("fringe", "i4"), ("times", "f4")])

# One step from a coarse coordinate to a finer one: a code if it has a stripe, else a phase.
RUNG = np.dtype(
    [
        ("first", "i4"),  # its planes, coarsest first, or its terms
        ("count", "i4"),
        ("period", "f4"),
        ("per_pixel", "f4"),  # 1 / period
        ("tolerance", "f4"),  # how far, in turns, it may move the coordinate
        ("expected", "f4"),  # how far it does when all is well
        ("blend", "i4"),  # average with the coordinate so far, in place of replacing it
        ("pool", "i4"),  # the coordinate so far is too noisy to count periods from one pixel
        ("stripe", "f4"),
        ("origin", "f4"),  # where stripe 0 begins
        ("in_place", "i4"),  # a top code that needs no moving by whole periods
        ("direct_gain", "f4"),  # the finest fringe's amplitude to the least direct light it proves
        ("binary", "i4"),
        ("base", "i4"),  # the plane that the coarser ones are XORed with, or 0
    ]
)

AXIS = np.dtype(
    [
        ("first", "i4"),  # its rungs
        ("count", "i4"),
        ("finest", "i4"),  # the fringe that shows how much of the light is direct, or -1
        ("centre", "f4"),  # the projector's
        ("cycle", "f4"),  # the distance at which all its blocks repeat, or 0
        ("per_cycle", "f4"),
    ]
)

# What the survey found. Levels are the capture's own.
SENSOR = np.dtype(
    [
        ("noise_floor", "f4"),  # a level's variance is max(floor, offset + slope × level)
        ("noise_offset", "f4"),
        ("noise_slope", "f4"),
        ("ceiling", "f4"),
        ("noiseless", "i4"),
        ("keep_saturated", "i4"),
        ("keep_indirect", "i4"),
    ]
)

# How sharp an axis's patterns are. The first is for one that ends in a fringe, the rest for a code.
STRIPES = np.dtype(
    [
        ("least_direct", "f4"),  # a fringe fainter than this share of the swing is indirect light
        ("unresolved", "i4"),  # the finest planes, which the camera cannot see
        ("contrast", "f4"),  # the usual sum of the contrasts of a stripe's two edges
        ("noise", "f4"),  # the noise, over half the swing, that `positions` was made for
    ]
)

# For each axis: the projector pixels by which a pixel may stand off its line besides noise, and
# the sign of the coordinate's slope along a row and along a column, or 0 where it has none.
NEIGHBOURS = np.dtype([("allowance", "f4"), ("slopes", "f4", 2)])
LONGEST_STEP = 4  # projector pixels between neighbours, past which a step is taken for a jump


class Program(NamedTuple):
    """What a sequence holds."""

    taps: np.ndarray
    fringes: np.ndarray
    planes: np.ndarray
    terms: np.ndarray
    rungs: np.ndarray
    axes: np.ndarray
    extremes: np.ndarray  # frames that hold each pixel's darkest and brightest level, if any do
    widest: int  # else the fringe whose mean and amplitude stand in for them
    overlap: int  # the pixels at each end of a block that lack neighbours to pool with


class Tuning(NamedTuple):
    """What one capture is like."""

    sensor: np.ndarray  # one SENSOR
    stripes: np.ndarray  # STRIPES for each axis
    positions: np.ndarray  # (axes, bins²): by contrasts, the place in a stripe and its deviation
    corrected: np.ndarray  # whether each fringe has a correction
    corrections: np.ndarray  # (fringes, bins + 1): turns to add, by measured phase


class Rays(NamedTuple):
    """The x and y of each camera ray, at z = 1.

    A block without a polynomial has NaN for its first term, and its place in `listed` next.
    """

    polynomials: np.ndarray  # (H, blocks, 2, RAY_TERMS), in the lane's number
    listed: np.ndarray  # (some blocks, 2, LANES)


class Target(NamedTuple):
    """Where the results go. Arrays that are not wanted are empty."""

    geometry: np.ndarray  # one GEOMETRY
    rays: Rays
    points: np.ndarray  # (H, 3 W)
    sigmas: np.ndarray
    maps: np.ndarray  # (2, axes, H, W): coordinates and deviations
    reasons: np.ndarray
    colors: np.ndarray


class Source(NamedTuple):
    """Frames to decode, how to do it, and one thread's room for that."""

    frames: np.ndarray  # (n, H W)
    lines: np.ndarray  # what blocks are read from: `frames`, or else a read-only view of `copies`
    copies: np.ndarray  # (n, padded W): each frame's row at hand, or empty
    program: Program
    tuning: Tuning
    waves: np.ndarray  # (fringes, 4, LANES): each fringe's fit, in the block at hand
    numbers: np.ndarray  # (rungs, padded W): the stripe numbers of the last tallied row
    scratch: np.ndarray  # (SCRATCH_ROWS, LANES)


class Place(NamedTuple):
    """Where a block begins, in an image of this size."""

    row: int
    column: int
    pixel: int  # its place in a Source's `frames`
    in_lines: int  # and in its `lines`
    height: int
    width: int


class Rows(NamedTuple):
    """Decoded rows. The image's row r is row ``r & wrap``, so that a few can serve as a ring.

    Column c is at ``c + MARGIN``. The floats hold NaN on either side, and in one more last row.
    """

    coordinates: np.ndarray  # (axes, rows + 1, padded W)
    variances: np.ndarray
    reasons: np.ndarray  # (rows + 1, padded W)
    swings: np.ndarray  # half the way from each pixel's darkest level to its brightest
    colors: np.ndarray
    height: int  # the image's
    width: int
    wrap: int


# What is wrong with a pixel. A stray moved further than expected, which is counted but allowed.
WEAK, CLIPPED, DISAGREES, REFLECTED, STRAY = (np.uint8(1 << bit) for bit in range(5))
FINE = np.uint8(0)

MARGIN = LANES
MEAN, AMPLITUDE, TURNS, VARIANCE, WAVE_PARTS = range(5)
REACH, SPAN, ARMS = 2, 5, 10  # the cross of neighbours that helps to read an XOR code
# Floats of the block at hand. Kept in registers, they would crowd out what a step is working on.
HALF_SWING, MID_LEVEL, POOLED, WEIGHTS = range(4)
SCRATCH_ROWS = WEIGHTS + ARMS

# What the kernel counts: the first four on every so many rows, and the others in triangulation.
SOUND, STRAYS, JUMPS, SEAMS, MATCHED, MISSED, TALLIES = range(7)
TALLY_STEP = 4
