"""Completing a two-camera cloud with what each camera measures against a calibrated projector."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from structlight.errors import CaptureError, Finding, InputError
from structlight.geometry import Cloud, Lens, Reason, Rig
from structlight.geometry.cloud_list import PointList, listed
from structlight.reconstruction.maps import Maps
from structlight.reconstruction.stereo.match import usual
from structlight.reconstruction.triangulator import triangulate

_GROSS_SIGMAS = 8.0
_SEAM_SIGMAS = 5.0
_STEEPEST = np.cos(np.radians(75))
_SAME_PLACE_PIXELS = 3.0
_HIDING_PIXELS = 10.0  # a step in depth that no surface facing the camera makes in three pixels


def filled(pair: Cloud, maps: Maps, maps2: Maps, rig: Rig) -> Cloud:
    """`pair`, which is changed in place, with points from either camera where it had none."""
    seam, warnings = 0.0, pair.warnings
    if (first := _alone(maps, rig)) is not None:
        gap = np.linalg.norm(pair.points - first.points, axis=-1)
        noise, seam = np.hypot(pair.sigma, first.sigma), usual(gap)
        # A false match is far off. A gap that all points share is the calibration's.
        wanted = first.valid & ~(gap <= _GROSS_SIGMAS * (noise + seam))
        _adopt(pair, wanted, first.points[wanted], first.sigma[wanted])
        if seam > _SEAM_SIGMAS * usual(noise):
            message = f"The two cameras and the projector disagree by {seam:.2g} mm in depth."
            remedy = "Check the order of the two folders, or calibrate all three again."
            warnings += (Finding("calibration", message, remedy),)
    if (second := _of_second(maps2, rig)) is None:
        return replace(pair, warnings=warnings)
    _fill_from(pair, rig.camera, second)
    extra = second.select(~_held(pair, rig.camera, second, seam))
    return replace(pair, warnings=warnings, extra=Cloud(**extra.as_row()))


def _alone(maps: Maps, rig: Rig) -> Cloud | None:
    """None for a camera that the stripes give no depth, such as one right above the projector."""
    try:
        return triangulate(maps, rig)
    except (CaptureError, InputError):
        return None


def _of_second(maps2: Maps, rig: Rig) -> PointList | None:
    """What the second camera measures against the projector, in the first camera's frame."""
    assert rig.camera2 and rig.R is not None and rig.R2 is not None and rig.T2 is not None
    rotation = rig.R @ rig.R2.T
    cloud = _alone(maps2, Rig(rig.camera2, rig.projector, rotation, rig.T - rotation @ rig.T2))
    if cloud is None:
        return None
    own = listed(cloud)
    return own._replace(points=(own.points - rig.T2) @ rig.R2, normals=own.normals @ rig.R2)


def _adopt(cloud: Cloud, where: np.ndarray, points: np.ndarray, sigma: np.ndarray) -> None:
    cloud.points[where], cloud.sigma[where], cloud.reason[where] = points, sigma, Reason.KEPT


def _fill_from(cloud: Cloud, lens: Lens, second: PointList) -> None:
    """Give each empty pixel the place where its ray meets the surface at a point that it covers."""
    assert second.normals is not None and second.sigma is not None
    ahead = np.flatnonzero(second.points[:, 2] > 0)
    empty = np.argwhere(~cloud.valid & (cloud.reason != Reason.EDGE))[:, ::-1]
    tree = KDTree(lens.project(second.points[ahead]), balanced_tree=False)
    distance, nearest = tree.query(empty, distance_upper_bound=1, workers=-1)
    pixels, nearest = empty[distance <= 1], ahead[nearest[distance <= 1]]
    rays, points, normals = lens.rays(pixels), second.points[nearest], second.normals[nearest]
    facing = -np.einsum("ij,ij->i", rays, normals)
    with np.errstate(divide="ignore", invalid="ignore"):
        met = rays * (-np.einsum("ij,ij->i", points, normals) / facing)[:, None]
    # More than a pixel's width from the point, its tangent plane is a guess.
    good = (facing > _STEEPEST) & (np.linalg.norm(met - points, axis=1) < met[:, 2] / lens.K[0, 0])
    depths = np.full(cloud.sigma.shape, np.nan)
    depths[pixels[good, 1], pixels[good, 0]] = met[good, 2]
    where = _unhidden(depths, cloud.points[..., 2], lens)
    good &= where[pixels[:, 1], pixels[:, 0]]
    _adopt(cloud, where, met[good], second.sigma[nearest[good]])


def _unhidden(offered: np.ndarray, measured: np.ndarray, lens: Lens) -> np.ndarray:
    """The patches of `offered` depths that do not run along the rim of something nearer.

    There the first camera looks at that thing's unlit side, and not at what lies behind it.
    """
    patches, count = ndimage.label(np.isfinite(offered))
    nearest = ndimage.minimum_filter(np.nan_to_num(measured, nan=np.inf, posinf=np.inf), 7)
    behind = nearest < offered * (1 - _HIDING_PIXELS / lens.K[0, 0])
    rim, hidden = (np.bincount(patches[m], minlength=count + 1) for m in (nearest < np.inf, behind))
    return (patches > 0) & (hidden <= 0.2 * rim)[patches]


def _held(cloud: Cloud, lens: Lens, second: PointList, seam: float) -> np.ndarray:
    """Which of the points the cloud has already, in the pixel that they fall on."""
    assert second.sigma is not None
    last = np.array(cloud.sigma.shape[::-1]) - 1
    columns, rows = np.rint(lens.project(second.points)).clip(0, last).astype(np.intp).T
    gap = np.linalg.norm(cloud.points[rows, columns] - second.points, axis=1)
    noise = np.hypot(cloud.sigma[rows, columns], second.sigma)
    pixel = second.points[:, 2] / lens.K[0, 0]
    return gap <= _SAME_PLACE_PIXELS * pixel + _SEAM_SIGMAS * (noise + seam)
