"""The stages from photographs to points."""

import numpy as np

from structlight.geometry import Cloud, Rig
from structlight.patterns import depths_of
from structlight.reconstruction import Maps, Reconstructor, decode, triangulate
from structlight.reconstruction.stereo import triangulate_pair
from structlight.scanning.description import Pipeline
from structlight.tools.bench.clock import Clock

RECONSTRUCT = "Decode and triangulate"

_SAME_MM = 0.01
_WRONG_MM, _WRONG_SIGMAS = 1.0, 5


def time_clouds(
    clock: Clock, pipeline: Pipeline, rig: Rig, stacks: list[np.ndarray], truth: np.ndarray | None
) -> Cloud:
    """Time the stages on each camera's frames. `truth` is the points, where they are known."""
    sequence, filters = pipeline.sequence, pipeline.filters
    depths, size = depths_of(sequence), sum(frames.nbytes for frames in stacks)
    fused = Reconstructor(sequence, rig, filters) if len(stacks) == 1 else None

    def decoded() -> list[Maps]:
        return [decode(frames, sequence, filters) for frames in stacks]

    def triangulated(maps: list[Maps]) -> Cloud:
        if fused:
            return triangulate(maps[0], rig, filters)
        return triangulate_pair(maps[0], maps[1], rig, filters)

    def reconstructed() -> Cloud:
        return fused(stacks[0]) if fused else triangulated(decoded())

    def whole_chain() -> Cloud:
        sequence.pack()
        return reconstructed()

    maps = clock.time("Decode", depths, decoded, size)
    cloud = clock.time("Triangulate", depths, lambda: triangulated(maps), size)
    if truth is not None:
        allowed_mm = max(_WRONG_MM, _WRONG_SIGMAS * np.nanmedian(cloud.sigma))
        clock.verify(median_error_mm(cloud, truth) < allowed_mm)
    for name, work in ((RECONSTRUCT, reconstructed), ("Whole chain", whole_chain)):
        again = clock.time(name, depths, work, size)
        same = np.abs(again.points - cloud.points).max(axis=-1) < _SAME_MM
        clock.verify(same.sum() > 0.99 * (cloud.valid | again.valid).sum())
    return cloud


def median_error_mm(cloud: Cloud, truth: np.ndarray) -> float:
    return float(np.nanmedian(np.linalg.norm(cloud.points - truth, axis=-1)))
