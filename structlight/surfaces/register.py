"""Laying one view on another, and spreading the errors of many such pairs, with Open3D."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from structlight._runtime.optional import open3d
from structlight.surfaces.views import FEATURE_CELL, Agreement, View, moved, to_open3d

_GUESSES = 3
_RANSAC_ITERATIONS = 100_000


class Link(NamedTuple):
    """The pose that lays view `source` on view `target`, and how firmly it is known."""

    source: int
    target: int
    target_from_source: np.ndarray
    agreement: Agreement


def guesses(source: View, target: View) -> Iterator[np.ndarray]:
    """Poses that match the views' FPFH features, each from matches that no earlier one explains."""
    o3d = open3d()
    registration = o3d.pipelines.registration
    distance = 1.5 * FEATURE_CELL * source.size
    checks = [
        registration.CorrespondenceCheckerBasedOnEdgeLength(0.9),
        registration.CorrespondenceCheckerBasedOnDistance(distance),
        registration.CorrespondenceCheckerBasedOnNormal(np.radians(30)),
    ]
    matches = np.array(registration.correspondences_from_features(source.features, target.features))
    ours, theirs = np.asarray(source.coarse.points), np.asarray(target.coarse.points)
    o3d.utility.random.seed(0)
    for _ in range(_GUESSES):
        found = registration.registration_ransac_based_on_correspondence(
            source.coarse,
            target.coarse,
            o3d.utility.Vector2iVector(matches),
            distance,
            checkers=checks,
            criteria=registration.RANSACConvergenceCriteria(_RANSAC_ITERATIONS, 0.9999),
        )
        yield (pose := approach(source, target, found.transformation))
        gaps = np.linalg.norm(moved(ours[matches[:, 0]], pose) - theirs[matches[:, 1]], axis=1)
        matches = matches[gaps > 4 * distance]
        if len(matches) < 3:
            return


def approach(source: View, target: View, pose: np.ndarray) -> np.ndarray:
    """Point-to-plane ICP on the coarse samples, from a pose that may be a few degrees out."""
    registration = open3d().pipelines.registration
    for cells in (3, 1):
        distance = cells * FEATURE_CELL * source.size
        loss = registration.TukeyLoss(distance / 2)
        pose = registration.registration_icp(
            source.coarse,
            target.coarse,
            distance,
            pose,
            registration.TransformationEstimationPointToPlane(loss),
            registration.ICPConvergenceCriteria(1e-4, 1e-4 * distance, 20),
        ).transformation
    return pose


def polish(source: View, target: View, pose: np.ndarray) -> np.ndarray:
    """Point-to-plane ICP on true contacts alone: Open3D's own pairing also pulls on borders."""
    o3d = open3d()
    registration = o3d.pipelines.registration
    for _ in range(8):
        probes, nearest, normals, gaps = source.contacts(target, pose)
        if len(probes) < 6:
            break
        spread = max(1.48 * np.median(np.abs(gaps)), 1e-7 * source.size)
        points = moved(source.points[probes], pose)
        pairs = np.repeat(np.arange(len(probes), dtype=np.int32)[:, None], 2, axis=1)
        solver = registration.TransformationEstimationPointToPlane(
            registration.TukeyLoss(4.7 * spread)
        )
        step = solver.compute_transformation(
            to_open3d(points, normals),
            to_open3d(target.points[nearest], normals),
            o3d.utility.Vector2iVector(pairs),
        )
        pose = step @ pose
        if np.abs(moved(points, step) - points).max() < 0.1 * spread:
            break
    return pose


def balanced(poses: list[np.ndarray], links: list[Link], size: float) -> list[np.ndarray]:
    """The poses that best honour all links together. The first stays where it is."""
    registration = open3d().pipelines.registration
    graph: Any = registration.PoseGraph()
    for pose in poses:
        graph.nodes.append(registration.PoseGraphNode(pose))
    for source, target, pose, agreement in links:
        graph.edges.append(registration.PoseGraphEdge(source, target, pose, agreement.information))
    # The default criteria are absolute, and stop micrometres short.
    criteria = registration.GlobalOptimizationConvergenceCriteria()
    criteria.min_relative_increment = criteria.min_right_term = criteria.min_residual = 1e-12
    registration.global_optimization(
        graph,
        registration.GlobalOptimizationLevenbergMarquardt(),
        criteria,
        registration.GlobalOptimizationOption(FEATURE_CELL * size, reference_node=0),
    )
    return [np.array(node.pose) for node in graph.nodes]
