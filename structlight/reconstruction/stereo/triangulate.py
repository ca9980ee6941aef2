"""Triangulating camera against camera, with the projector's codes only as labels."""

from dataclasses import replace

import numpy as np

from structlight.errors import CaptureError, Finding, InputError
from structlight.geometry import Cloud, Lens, Reason, Rig
from structlight.reconstruction.filters import Filters, bounds_of
from structlight.reconstruction.maps import Maps
from structlight.reconstruction.stereo.fill import filled
from structlight.reconstruction.stereo.pair import CHECK_THE_PAIR, axes_of, intersected

_LEAST_MATCHED = 0.02
_TRIAL_PIXELS = 40_000
_CLEARLY_MORE = 1.03


def triangulate_pair(maps: Maps, maps2: Maps, rig: Rig, filters: Filters | None = None) -> Cloud:
    """The cloud on the first camera's grid, from two cameras' maps of one projection.

    One axis of codes is enough. If the rig's projector is calibrated, each camera also fills in
    where the other has no code.
    """
    if not (maps.absolute and maps2.absolute):
        raise InputError("These maps are not absolute. Use a sequence that spans the projector.")
    cloud = intersected(maps, maps2, rig)
    decoded = min(np.count_nonzero(each.reason == Reason.KEPT) for each in (maps, maps2))
    if cloud.count < _LEAST_MATCHED * decoded:
        raise CaptureError(
            f"The two cameras' codes meet at only {cloud.count:,} pixels. {CHECK_THE_PAIR}"
        )
    theirs = (replace(w, message=f"Second camera: {w.message}") for w in maps2.warnings)
    warnings = (*maps.warnings, *theirs, *cloud.warnings)
    if rig.projector is None:
        cloud = replace(cloud, warnings=warnings + _doubt_order(maps, maps2, rig))
    else:
        cloud = filled(replace(cloud, warnings=warnings), maps, maps2, rig)
    for part in filter(None, (cloud, cloud.extra)):
        _crop(part, *bounds_of(filters or Filters()))
    return cloud


def _crop(cloud: Cloud, low: np.ndarray, high: np.ndarray) -> None:
    outside = ((cloud.points < low) | (cloud.points > high)).any(axis=-1)
    cloud.points[outside] = cloud.sigma[outside] = np.nan
    cloud.reason[outside] = Reason.RANGE


def _doubt_order(maps: Maps, maps2: Maps, rig: Rig) -> tuple[Finding, ...]:
    """With one axis, swapped folders still give a cloud, inside out. But fewer outlines meet."""
    if len(axes_of(maps)) > 1 or maps.reason.shape != maps2.reason.shape:
        return ()
    assert rig.camera2 and rig.R2 is not None and rig.T2 is not None
    step = max(1, round((np.mean(maps.reason == 0) * maps.reason.size / _TRIAL_PIXELS) ** 0.5))
    first, second = (
        Lens(lens.K / [[step], [step], [1]], lens.distortion) for lens in (rig.camera, rig.camera2)
    )
    trials = (
        Rig(first, camera2=second, R2=rig.R2, T2=rig.T2),
        Rig(second, camera2=first, R2=rig.R2.T, T2=-rig.R2.T @ rig.T2),
    )
    small = _thinned(maps, step), _thinned(maps2, step)
    try:
        as_given, swapped = (intersected(*small, trial).count for trial in trials)
    except CaptureError:
        return ()
    if swapped <= _CLEARLY_MORE * as_given:
        return ()
    message = "The two cameras' frames match better the other way round."
    return (Finding("swapped", message, "Check that the first folder is the first camera's."),)


def _thinned(maps: Maps, step: int) -> Maps:
    fields = vars(maps).values()
    return Maps(*(each[::step, ::step] if hasattr(each, "shape") else each for each in fields))
