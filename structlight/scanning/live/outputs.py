"""Where live clouds go: a folder, and a window."""

from pathlib import Path
from typing import Any

import numpy as np

from structlight._runtime.optional import open3d
from structlight._runtime.storage import make_folder
from structlight.capture import CaptureWriter
from structlight.capture.layout import CAPTURE
from structlight.errors import InputError, StructlightError
from structlight.geometry import Cloud
from structlight.geometry.cloud_list import PointList, listed
from structlight.report.colors import Scale
from structlight.scanning.live.loop import Live
from structlight.surfaces.mesh import Mesh
from structlight.surfaces.views import normals_of, to_open3d
from structlight.surfaces.window import open_window

_MOST_DRAWN = 400_000  # pixels


class Recording:
    """Each scan in a folder named by its number, laid out as `structlight scan` does."""

    def __init__(self, folder: Path, live: Live, formats: tuple[str, ...], frames: bool) -> None:
        if any(path.name.isdigit() for path in folder.glob("*")):
            raise InputError(f"{folder} already holds a recording. Choose another folder with -o.")
        make_folder(folder)
        self._folder, self._live, self._formats = folder, live, formats
        if frames:
            live.on_frames = self._add_frames

    def add(self, cloud: Cloud) -> None:
        for suffix in self._formats:
            cloud.save(self._folder_of(self._live.number) / f"cloud.{suffix}")

    def _add_frames(self, number: int, stacks: list[np.ndarray]) -> None:
        live = self._live
        filters = live.filters.model_dump(exclude_defaults=True)
        writer = CaptureWriter(
            self._folder_of(number) / CAPTURE, live.sequence, live.rig, filters=filters
        )
        stacks = [stack.reshape(-1, *stack.shape[-3:]) for stack in stacks]
        for exposure, pattern in np.ndindex(stacks[0].shape[:2]):
            writer.add(pattern, [stack[exposure, pattern] for stack in stacks], exposure)
        writer.finish()

    def _folder_of(self, number: int) -> Path:
        return self._folder / f"{number:06}"


class Window:
    """Opens on the first cloud, which fixes the viewpoint and the colours of depth."""

    def __init__(self) -> None:
        self._o3d = open3d()
        self.visualizer: Any = None
        self._scale: Scale | None = None

    def show(self, cloud: Cloud) -> None:
        stride = int(np.ceil(np.sqrt(cloud.sigma.size / _MOST_DRAWN)))
        grid = np.s_[::stride, ::stride]
        points = listed(Cloud(cloud.points[grid].copy(), cloud.sigma[grid], cloud.reason[grid]))
        if not len(points.points):
            return
        self._scale = self._scale or Scale.spanning(points.points[:, 2], "mm", "depth")
        colors = self._scale.paint(points.points[:, 2])
        if self.visualizer is None:
            self._open(points, colors)
            return
        shape = to_open3d(points.points, normals_of(points))
        shape.colors = self._o3d.utility.Vector3dVector(colors / 255.0)
        self.visualizer.clear_geometries()
        self.visualizer.add_geometry(shape, reset_bounding_box=False)

    def refresh(self) -> bool:
        """Draw, and tell whether the user has left the window open."""
        return self.visualizer is None or bool(self.visualizer.poll_events())

    def close(self) -> None:
        if self.visualizer is not None:
            self.visualizer.destroy_window()

    def _open(self, points: PointList, colors: np.ndarray) -> None:
        try:
            self.visualizer = open_window(Mesh(points, np.empty((0, 3), int)), colors, "Live")
        except StructlightError as error:
            raise StructlightError(
                "No window with OpenGL can be opened here. Leave out --window, and record with -o."
            ) from error
