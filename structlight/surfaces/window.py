"""Looking at a cloud or a mesh in Open3D's window."""

import os
import sys
import time
from typing import Any

import numpy as np

from structlight._runtime.optional import open3d
from structlight.errors import StructlightError
from structlight.surfaces.fits import extent
from structlight.surfaces.mesh import Mesh
from structlight.surfaces.views import normals_of, to_open3d

_WITHOUT_A_WINDOW = "Add -o view.html, and open that file in a browser."
_BACKGROUND = (0.08, 0.09, 0.13)


def open_window(model: Mesh, colors: np.ndarray, title: str) -> Any:
    """A window on `model` as the camera saw it.

    A model without triangles is drawn as points. `colors` is uint8 RGB for each vertex.
    """
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        raise StructlightError(f"There is no screen to open a window on. {_WITHOUT_A_WINDOW}")
    o3d = open3d()
    shape = to_open3d(model.vertices.points, normals_of(model.vertices))
    shape.colors = o3d.utility.Vector3dVector(colors / 255.0)
    if len(model.triangles):
        faces = o3d.utility.Vector3iVector(model.triangles.astype(np.int32))
        points, shape = shape, o3d.geometry.TriangleMesh(shape.points, faces)
        shape.vertex_colors = points.colors
        shape.compute_vertex_normals()
    window = o3d.visualization.Visualizer()
    with o3d.utility.VerbosityContextManager(o3d.utility.VerbosityLevel.Error):
        if not window.create_window(f"{title} - structlight", 1200, 900):
            raise StructlightError(f"No window with OpenGL can be opened. {_WITHOUT_A_WINDOW}")
    window.add_geometry(shape)
    options = window.get_render_option()
    options.background_color, options.point_size = _BACKGROUND, 3
    options.mesh_show_back_face = True
    camera = window.get_view_control()
    camera.set_front((0, 0, -1))
    camera.set_up((0, -1, 0))
    camera.set_lookat(np.percentile(model.vertices.points, [1, 99], axis=0).mean(axis=0))
    # Zoom is relative to the bounding box, which one stray point can stretch.
    longest = float(np.ptp(model.vertices.points, axis=0).max())
    camera.set_zoom(0.55 * extent(model.vertices.points) / (longest or 1))
    return window


def run_until_closed(window: Any) -> None:
    """Open3D's own loop would not hear Ctrl-C."""
    try:
        while window.poll_events():
            time.sleep(0.005)
    finally:
        window.destroy_window()
