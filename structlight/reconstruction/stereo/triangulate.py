"""Triangulating camera against camera, with the projector's codes only as labels."""

from dataclasses import replace

import numpy as np

from structlight.errors import Finding, InputError
from structlight.geometry import Cloud, Reason, Rig
from structlight.reconstruction.diagnose.refusal import refuse
from structlight.reconstruction.filters import Filters, bounds_of
from structlight.reconstruction.maps import Maps
from structlight.reconstruction.stereo.fill import filled
from structlight.reconstruction.stereo.order import in_order
from structlight.reconstruction.stereo.pair import CHECK_THE_PAIR, intersected

_LEAST_MATCHED = 0.02


def triangulate_pair(maps: Maps, maps2: Maps, rig: Rig, filters: Filters | None = None) -> Cloud:
    """The cloud on the first camera's grid, from two cameras' maps of one projection.

    One axis of codes is enough. If the rig's projector is calibrated, each camera also fills in
    where the other has no code. Maps that prove to be the wrong way round are refused, or with
    `lenient` exchanged.
    """
    filters = filters or Filters()
    if not (maps.absolute and maps2.absolute):
        raise InputError("These maps are not absolute. Use a sequence that spans the projector.")
    if rig.camera2 is None:
        raise InputError(
            "The calibration has no second camera. Calibrate both, or give one camera's frames."
        )
    maps, maps2, doubts = in_order(maps, maps2, rig, filters.lenient)
    cloud = intersected(maps, maps2, rig, filters.lenient)
    theirs = (replace(w, message=f"Second camera: {w.message}") for w in maps2.warnings)
    warnings = (*doubts, *maps.warnings, *theirs, *cloud.warnings)
    decoded = min(np.count_nonzero(each.reason == Reason.KEPT) for each in (maps, maps2))
    if cloud.count < _LEAST_MATCHED * decoded:
        message = f"The two cameras' codes meet at only {cloud.count:,} pixels."
        warnings += (refuse(Finding("unmatched", message, CHECK_THE_PAIR), filters.lenient),)
    cloud = replace(cloud, warnings=warnings)
    if rig.projector is not None:
        cloud = filled(cloud, maps, maps2, rig)
    for part in filter(None, (cloud, cloud.extra)):
        _crop(part, *bounds_of(filters))
    return cloud


def _crop(cloud: Cloud, low: np.ndarray, high: np.ndarray) -> None:
    outside = ((cloud.points < low) | (cloud.points > high)).any(axis=-1)
    cloud.points[outside] = cloud.sigma[outside] = np.nan
    cloud.reason[outside] = Reason.RANGE
