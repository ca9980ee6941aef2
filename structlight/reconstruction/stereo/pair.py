"""Where two cameras' rays meet, if each saw the same code along them."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from structlight.errors import Finding, InputError
from structlight.geometry import Cloud, Lens, Reason, Rig
from structlight.reconstruction.diagnose.refusal import refuse
from structlight.reconstruction.maps import Maps
from structlight.reconstruction.stereo.match import Lines, Match, usual

CHECK_THE_PAIR = (
    "Likely causes: a camera has moved, the calibration is another rig's, or the first folder is "
    "not the first camera's."
)

_LEAST_CROSSING = np.sin(np.radians(8))  # of the stripes with the epipolar lines
# Pixels from the epipolar line, besides noise: a sound calibration keeps most matches within the
# first, and a match past the second is false.
_USUAL_MISS, MOST_MISS = 0.5, 2.0
_LEAST_PIECE = 24  # pixels
_SAME_SURFACE = 2.0  # pixels of disparity between neighbours
# Two linear resamplings average the second camera's noise down to this share of its variance.
_RESAMPLED_VARIANCE = 0.33


class Stripes(NamedTuple):
    """The codes along a camera's lines: of the `main` axis, which fixes a match, and the `other`.

    With one axis, the two are the same. `crossing` is the sine of the angle between the main
    stripes and the lines, and `per_sample` the other code's change across its stripes.
    """

    main: str
    other: str
    codes: np.ndarray
    crossing: float
    per_sample: float


def intersected(maps: Maps, maps2: Maps, rig: Rig, lenient: bool) -> Cloud:
    """The points that both cameras saw, on the first one's grid. There may be none."""
    assert rig.T2 is not None
    first, second = lines_of(maps, maps2, rig)
    for lines, which in ((first, "first"), (second, "second")):
        if len(lines.rays) < _LEAST_PIECE:
            message = f"The {which} camera saw no pattern."
            fault = Finding("unmatched", message, "Check its aim and its exposure.")
            return _empty(maps, refuse(fault, lenient))
    match, own_sigma, warnings = _match(first, maps, second, maps2, lenient)

    parallax = first.along - match.angle
    baseline = np.linalg.norm(rig.T2)
    with np.errstate(divide="ignore", invalid="ignore"):
        ranges = np.where(parallax > 0, baseline * np.cos(match.angle) / np.sin(parallax), np.nan)
        noise = np.sqrt(own_sigma**2 + _RESAMPLED_VARIANCE * match.sigma**2) / np.abs(match.slope)
        sigma = noise * baseline * np.cos(first.along) / np.sin(parallax) ** 2

    reason = np.where(maps.reason == Reason.KEPT, Reason.RANGE, maps.reason).astype(np.uint8)
    reason[first.seen] = np.select(
        [match.repeated, np.isnan(match.angle), ~(parallax > 0), ~np.isfinite(sigma)],
        [Reason.AMBIGUOUS, Reason.SHADOW, Reason.RANGE, Reason.EDGE],
    )
    disparity = _on_grid(first.seen, parallax / first.step)
    reason[_specks(disparity, reason == Reason.KEPT)] = Reason.EDGE
    kept = reason == Reason.KEPT

    directions = first.rays / np.linalg.norm(first.rays, axis=1, keepdims=True)
    points = _on_grid(first.seen, directions * ranges[:, None])
    sigma = _on_grid(first.seen, sigma)
    points[~kept] = sigma[~kept] = np.nan
    return Cloud(points, sigma, reason, maps.color, warnings)


def lines_of(maps: Maps, maps2: Maps, rig: Rig) -> tuple[Lines, Lines]:
    """Both cameras' epipolar lines, in one frame."""
    assert rig.camera2 and rig.R2 is not None and rig.T2 is not None
    frame = _baseline_frame(-rig.R2.T @ rig.T2, rig.R2[2])
    return _lines(maps, rig.camera, frame, "first"), _lines(
        maps2, rig.camera2, frame @ rig.R2.T, "second"
    )


def stripes_of(lines: Lines, maps: Maps, axes: list[str]) -> Stripes:
    codes = {axis: lines.codes(getattr(maps, axis)) for axis in axes}
    along = {axis: _trend(image, axis=1) for axis, image in codes.items()}
    steepest = {axis: np.hypot(along[axis], _trend(image, axis=0)) for axis, image in codes.items()}
    crossing = {axis: along[axis] / (steepest[axis] or 1) for axis in axes}
    ranked = sorted(axes, key=lambda axis: -crossing[axis])
    main, other = ranked[0], ranked[-1]
    return Stripes(
        main, other, np.stack([codes[main], codes[other]]), crossing[main], steepest[other]
    )


def shared_axes(maps: Maps, maps2: Maps) -> list[str]:
    axes = [axis for axis in _axes_of(maps) if axis in _axes_of(maps2)]
    if not axes:
        raise InputError("The cameras' maps share no axis. Decode both with one sequence.")
    return axes


def noise_of(axis: str, maps: Maps, maps2: Maps) -> float:
    """The usual deviation of the difference between the cameras' codes."""
    return math.hypot(*(usual(getattr(each, f"sigma_{axis}")) for each in (maps, maps2)))


def _empty(maps: Maps, why: Finding) -> Cloud:
    reason = np.where(maps.reason == Reason.KEPT, Reason.SHADOW, maps.reason).astype(np.uint8)
    points = np.full((*reason.shape, 3), np.nan, np.float32)
    return Cloud(points, points[..., 0].copy(), reason, maps.color, (why,))


def _baseline_frame(second_at: np.ndarray, second_looks: np.ndarray) -> np.ndarray:
    """Rows: towards the second camera, across, and roughly where both cameras look."""
    along = second_at / np.linalg.norm(second_at)
    across = np.cross(np.add(second_looks, (0, 0, 1)), along)
    if np.linalg.norm(across) < 0.1:
        raise InputError(
            "The calibration has one camera behind or opposite the other. Set them side by side."
        )
    across /= np.linalg.norm(across)
    return np.array([along, across, np.cross(along, across)])


def _axes_of(maps: Maps) -> list[str]:
    return [axis for axis in "xy" if getattr(maps, axis) is not None]


def _lines(maps: Maps, lens: Lens, baseline_from_camera: np.ndarray, which: str) -> Lines:
    seen = np.all([np.isfinite(getattr(maps, axis)) for axis in _axes_of(maps)], axis=0)
    if lens.size is not None and tuple(lens.size) != seen.shape[::-1]:
        raise InputError(
            "The {} camera's frames are {} × {}, but it was calibrated at {} × {}. ".format(
                which, *seen.shape[::-1], *lens.size
            )
            + "Check the order of the folders, and the calibration."
        )
    return Lines(lens, baseline_from_camera, seen)


def _match(
    first: Lines, maps: Maps, second: Lines, maps2: Maps, lenient: bool
) -> tuple[Match, np.ndarray, tuple[Finding, ...]]:
    """Where the second camera saw each of the first one's codes, their noise, and any doubts."""
    main, other, theirs, crossing, per_pixel = stripes_of(second, maps2, shared_axes(maps, maps2))
    warnings: tuple[Finding, ...] = ()
    if not crossing > _LEAST_CROSSING:
        message = "The stripes run along the line between the two cameras, so they give no depth."
        remedy = f'Project them with axes = "{"y" if main == "x" else "x"}".'
        warnings += (refuse(Finding("axis", message, remedy), lenient),)
    wanted = np.stack([getattr(maps, axis)[first.seen] for axis in (main, other)])
    noise = noise_of(other, maps, maps2)
    tolerance = MOST_MISS * per_pixel + 5 * noise
    sigma = second.resampled(getattr(maps2, f"sigma_{main}"))
    match = second.find(first.plane, wanted, theirs, sigma, tolerance)
    if main == other:
        # One stripe can light two places on a line. The second camera may see only the wrong one.
        repeated = match.repeated | first.repeats(getattr(maps, main))
        match = match._replace(angle=np.where(repeated, np.nan, match.angle), repeated=repeated)
    elif (miss := usual(match.miss)) > MOST_MISS * per_pixel + noise:
        warnings += (refuse(_misfit(miss / per_pixel, CHECK_THE_PAIR), lenient),)
        # Overruled, the miss that all matches share must not drop them one by one.
        match = second.find(first.plane, wanted, theirs, sigma, tolerance + 2 * miss)
    elif miss > _USUAL_MISS * per_pixel + noise:
        warnings += (
            _misfit(miss / per_pixel, "If a lens or the rig was touched, calibrate again."),
        )
    return match, getattr(maps, f"sigma_{main}")[first.seen], warnings


def _misfit(pixels: float, remedy: str) -> Finding:
    message = (
        "The calibration does not fit the two cameras: their matches lie "
        f"{pixels:.1f} pixels from their epipolar lines."
    )
    return Finding("calibration", message, remedy)


def _trend(codes: np.ndarray, axis: int) -> float:
    """The usual change of a code from one sample to the next, over a span that averages noise."""
    lines = np.moveaxis(codes, axis, 0)[::4]
    return usual(np.diff(lines, axis=0)) / 4


def _on_grid(seen: np.ndarray, values: np.ndarray) -> np.ndarray:
    image = np.full(seen.shape + values.shape[1:], np.nan, np.float32)
    image[seen] = values
    return image


def _specks(disparity: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The kept pixels that belong to no sizeable piece of surface, as chance matches do not."""
    index = np.arange(kept.size).reshape(kept.shape)
    disparity = np.where(kept, disparity, np.nan)
    right, down = (np.abs(np.diff(disparity, axis=axis)) < _SAME_SURFACE for axis in (1, 0))
    starts = np.concatenate([index[:, :-1][right], index[:-1][down]])
    ends = np.concatenate([index[:, 1:][right], index[1:][down]])
    links = sparse.coo_array((np.ones(len(starts), bool), (starts, ends)), (kept.size,) * 2)
    labels = connected_components(links, directed=False)[1]
    return kept & (np.bincount(labels)[labels] < _LEAST_PIECE).reshape(kept.shape)
