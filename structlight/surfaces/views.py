"""One scan of an object among several, prepared for alignment."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from structlight._runtime.optional import open3d
from structlight.geometry.cloud_list import PointList
from structlight.surfaces.fits import NEIGHBOURS, Patches, rms, thinned

# Lengths are shares of the object's size, so that a coin aligns as a statue does.
FEATURE_CELL = 1 / 70
REACH = 1 / 100  # surfaces this close are taken for the same one

_MOST_TARGETS = 150_000
_MOST_PROBES = 12_000
_MOST_TILT = np.radians(40)  # between two views' normals at one place


class Agreement(NamedTuple):
    """How one placed view's probes lie against another view.

    `overlap` is the share that lie on its surface, `residual` their RMS distance from it, and
    `conflict` the share of those that it could see which float in space that it saw empty.
    `information` is the 6 × 6 stiffness of the contact, for a small turn and then a shift.
    `grip` is its weakest direction: 0 if the surfaces can slide, and at most 0.58.
    """

    overlap: float
    residual: float
    conflict: float
    information: np.ndarray
    grip: float


def moved(points: np.ndarray, pose: np.ndarray) -> np.ndarray:
    return points @ pose[:3, :3].T + pose[:3, 3]


def to_open3d(points: np.ndarray, normals: np.ndarray) -> Any:
    o3d = open3d()
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points.astype(np.float64)))
    cloud.normals = o3d.utility.Vector3dVector(normals.astype(np.float64))
    return cloud


def normals_of(cloud: PointList) -> np.ndarray:
    """The cloud's own normals, or else estimates that face a camera at the origin."""
    if cloud.normals is not None and np.isfinite(cloud.normals).all() and cloud.normals.any():
        return cloud.normals
    estimate = to_open3d(cloud.points, -cloud.points)
    estimate.estimate_normals(open3d().geometry.KDTreeSearchParamKNN(NEIGHBOURS))
    return np.array(estimate.normals, np.float32)


class View:
    """`points` are a dense sample to measure against, and `probes` index a sparse one."""

    def __init__(self, cloud: PointList, size: float) -> None:
        self.size = size
        which = thinned(len(cloud.points), _MOST_TARGETS)
        self.points = cloud.points[which].astype(np.float64)
        self._tree = KDTree(self.points)
        patches = Patches.around(self.points, self._tree)
        inward = np.einsum("ij,ij->i", patches.normals, normals_of(cloud)[which]) < 0
        self.normals = np.where(inward[:, None], -patches.normals, patches.normals)
        self.noise, self._spacing = float(np.median(patches.roughness)), patches.spacing
        self.probes = thinned(len(self.points), _MOST_PROBES)

    @cached_property
    def dense(self) -> Any:
        return to_open3d(self.points, self.normals)

    @cached_property
    def coarse(self) -> Any:
        return self.dense.voxel_down_sample(FEATURE_CELL * self.size).normalize_normals()

    @cached_property
    def features(self) -> Any:
        o3d = open3d()
        search = o3d.geometry.KDTreeSearchParamHybrid(6 * FEATURE_CELL * self.size, 150)
        return o3d.pipelines.registration.compute_fpfh_feature(self.coarse, search)

    def apart(self, pose: np.ndarray, another: np.ndarray) -> float:
        """The farthest that two poses put any of the probes from itself."""
        return float(np.linalg.norm(moved(self.points[self.probes], pose - another), axis=1).max())

    def contacts(self, other: "View", pose: np.ndarray) -> tuple[np.ndarray, ...]:
        """The probes that `pose` lays on `other`, their nearest points there, normals and gaps.

        A probe beyond the border of `other`, or on the far side of a thin wall, is no contact.
        """
        reach = max(REACH * self.size, 5 * np.hypot(self.noise, other.noise))
        beside = 1.5 * other._spacing + 3 * np.hypot(self.noise, other.noise)
        points = moved(self.points[self.probes], pose)
        distance, nearest = other._tree.query(points, distance_upper_bound=np.hypot(reach, beside))
        near = np.isfinite(distance)
        probes, nearest = self.probes[near], nearest[near]
        # The mean of both normals cancels the surface's curvature between the two points.
        normals = (self.normals[probes] @ pose[:3, :3].T + other.normals[nearest]) / 2
        half_cosines = np.linalg.norm(normals, axis=1)
        normals /= half_cosines.clip(1e-9)[:, None]
        gaps = np.einsum("ij,ij->i", points[near] - other.points[nearest], normals)
        on = (distance[near] <= np.hypot(gaps, beside)) & (half_cosines > np.cos(_MOST_TILT / 2))
        return probes[on], nearest[on], normals[on], gaps[on]

    def agreement(self, other: "View", pose: np.ndarray) -> Agreement:
        probes, nearest, _, gaps = self.contacts(other, pose)
        floating = other._count_floating(moved(self.points[self.probes], pose))
        conflict = floating / max(floating + len(probes), 1)
        if len(probes) < NEIGHBOURS:
            return Agreement(0, np.inf, conflict, np.zeros((6, 6)), 0)
        points, normals = self.points[probes], self.normals[probes]
        across = other.normals[nearest] @ pose[:3, :3]
        # Noise tilts normals, and would pass for shape. That of two views is independent, so it
        # drops out of their product.
        centred = points - points.mean(axis=0)
        centred /= rms(np.linalg.norm(centred, axis=1)) or 1
        shared = _levers(centred, normals).T @ _levers(centred, across) / len(points)
        grip = np.sqrt(max(np.linalg.eigvalsh((shared + shared.T) / 2)[0], 0))
        levers = _levers(points, normals)
        overlap = len(probes) / len(self.probes)
        return Agreement(overlap, rms(gaps), conflict, levers.T @ levers, float(grip))

    def _count_floating(self, points: np.ndarray) -> int:
        """How many of `points` the camera looked straight through."""
        if self._sight_lines is None:
            return 0
        ranges, own = np.linalg.norm(points, axis=1), np.linalg.norm(self.points, axis=1)
        width = 2 * self._spacing / np.median(own)
        lines = self._sight_lines.query(points / ranges[:, None], 4, distance_upper_bound=width)[1]
        nearest_surface = np.append(own, 0)[lines].min(axis=1)
        margin = max(3 * REACH * self.size, 10 * self.noise)
        return int(np.count_nonzero(ranges < nearest_surface - margin))

    @cached_property
    def _sight_lines(self) -> KDTree | None:
        """None for a cloud that was not seen from the origin, such as one merged earlier."""
        turned_away = np.einsum("ij,ij->i", self.points, self.normals) > 0
        if turned_away.mean() > 0.02 or self.points[:, 2].min() <= 0:
            return None
        return KDTree(self.points / np.linalg.norm(self.points, axis=1, keepdims=True))


def _levers(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """How far a small turn and a shift move each point along its normal, ``(n, 6)``."""
    return np.hstack([np.cross(points, normals), normals])
