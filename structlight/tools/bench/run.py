"""Every stage of one pipeline, and the one that limits it."""

from dataclasses import dataclass

import cv2
import numpy as np

from structlight._runtime.threads import thread_count
from structlight.devices.bitplanes.streaming import StreamingProjector
from structlight.devices.lightcrafter.projector import LightCrafterProjector
from structlight.geometry import Rig
from structlight.scanning.checks import check_pipeline
from structlight.scanning.description import Pipeline
from structlight.scanning.exposure import choose_takes
from structlight.scanning.plan.make import Plan, make_plan
from structlight.scanning.response import planes_for
from structlight.scanning.scanner import Progress, Scanner, quiet
from structlight.tools.bench import clouds, patterns
from structlight.tools.bench.clock import Clock, Stage

_FASTEST_RIG = {
    "projector": {"driver": "dlpc200", "mode": "static", "folder": "."},
    "camera": {"driver": "virtual"},
    "virtual": {"scene": "ball-bar", "camera_size": (1280, 1024)},
}
_CAPTURE = "Project and photograph"
_MOST_STAGES = 13
_AS_PLANNED = 0.8  # of the planned rate; a slower capture waits for something else


@dataclass(frozen=True, eq=False)
class Bench:
    """`rates` is the patterns a second that each part of a repeated scan allows."""

    plan: Plan
    stages: list[Stage]
    rates: dict[str, float]
    threads: int
    camera_size: tuple[int, int]
    points: int
    error_mm: float | None  # the median, in a virtual rig

    @property
    def limit(self) -> str:
        return min(self.rates, key=self.rates.__getitem__)


def fastest_rig() -> Pipeline:
    return Pipeline.from_table(_FASTEST_RIG, "a virtual DLP5500 at 5 kHz")


def run_bench(
    pipeline: Pipeline,
    camera_fps: float | None = None,
    progress: Progress = quiet,
    budget_s: float = 0.5,
) -> Bench:
    """Time each stage for about `budget_s`. Unless the pipeline is virtual, use its devices."""
    rig = pipeline.rig()
    clock = Clock(budget_s, lambda done: progress("Timing", done, _MOST_STAGES))
    patterns.time_patterns(clock, pipeline.sequence)
    # Only now, since planning draws the patterns, and would hide the time that compiling takes.
    plan = make_plan(pipeline, camera_fps)
    check_pipeline(pipeline, rig)
    scanner = Scanner(pipeline)
    if scanner.stage is None:
        stacks, truth = _time_devices(clock, scanner, rig, plan), None
    else:
        patterns.time_emulated_upload(clock)
        views, images = scanner.stage.views, pipeline.sequence.render()
        stacks, truth = [view.photograph(images) for view in views], views[0].truth.points
    cloud = clouds.time_clouds(clock, pipeline, rig, list(map(_grey, stacks)), truth)
    return Bench(
        plan=plan,
        stages=clock.stages,
        rates=_rates(pipeline, plan, {stage.name: stage.patterns_per_s for stage in clock.stages}),
        threads=thread_count(),
        camera_size=(cloud.sigma.shape[1], cloud.sigma.shape[0]),
        points=cloud.count,
        error_mm=None if truth is None else clouds.median_error_mm(cloud, truth),
    )


def _time_devices(clock: Clock, scanner: Scanner, rig: Rig, plan: Plan) -> list[np.ndarray]:
    planes = planes_for(scanner.pipeline.sequence, rig)
    with scanner:
        if isinstance(scanner.projector, LightCrafterProjector) and not plan.batched:
            patterns.time_upload(clock, "Upload to the LightCrafter", scanner.projector, planes)
        take = choose_takes(scanner)[0]
        return clock.time(_CAPTURE, planes.depths, lambda: scanner.photograph(planes, take), None)


def _grey(frames: np.ndarray) -> np.ndarray:
    if frames.ndim == 3:
        return frames
    return np.stack([cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY) for frame in frames])


def _rates(pipeline: Pipeline, plan: Plan, measured: dict[str, float]) -> dict[str, float]:
    rates = {plan.limit: plan.patterns_per_s}
    if _CAPTURE in measured:
        unexplained = measured[_CAPTURE] < _AS_PLANNED * plan.patterns_per_s and not plan.batched
        rates = {"the camera or a device's link" if unexplained else plan.limit: measured[_CAPTURE]}
    if isinstance(pipeline.projector, StreamingProjector) and not plan.upload_bytes:
        rates["packing video frames"] = measured[patterns.VIDEO]
    return rates | {"reconstruction": measured[clouds.RECONSTRUCT]}
