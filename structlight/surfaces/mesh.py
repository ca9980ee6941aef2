"""A triangle mesh through a cloud, by screened Poisson reconstruction."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from structlight._runtime.optional import open3d
from structlight.errors import CaptureError, InputError
from structlight.geometry.cloud_list import PointList
from structlight.surfaces.fits import Patches, rms, thinned
from structlight.surfaces.views import normals_of, to_open3d

_LEAST_POINTS = 100
_MARGIN = 1.1  # of the solver's cube around the cloud
_DEFAULT_CELLS = 2**9
_MOST_CELLS = 2**12
_LID_CELLS = 100
_LID_COLOR = (0.5, 0.5, 0.5)


class Mesh(NamedTuple):
    """`triangles` ``(n, 3)`` index `vertices`, anticlockwise as seen from outside."""

    vertices: PointList
    triangles: np.ndarray

    @classmethod
    def from_open3d(cls, surface: Any, colored: bool) -> "Mesh":
        normals = np.array(surface.compute_vertex_normals().vertex_normals, np.float32)
        color = np.rint(np.asarray(surface.vertex_colors).clip(0, 1) * 255).astype(np.uint8)
        points = np.array(surface.vertices, np.float32)
        return cls(
            PointList(points, normals, color if colored else None), np.array(surface.triangles)
        )

    @property
    def closed(self) -> bool:
        """Whether every edge has a triangle on each side."""
        starts, ends = self.triangles.astype(np.int64), np.roll(self.triangles, 1, axis=1)
        forth, back = starts << 32 | ends, ends.astype(np.int64) << 32 | starts
        return np.array_equal(np.sort(forth, axis=None), np.sort(back, axis=None))


class Meshed(NamedTuple):
    """`resolution` is the cell's side and `deviation` the points' RMS distance from it, in mm."""

    mesh: Mesh
    resolution: float
    deviation: float


def mesh_cloud(cloud: PointList, resolution: float | None = None, fill: bool = False) -> Meshed:
    """The surface where there are points. With `fill`, it is closed over the gaps between them."""
    span = float(np.ptp(cloud.points, axis=0).max())
    if len(cloud.points) < _LEAST_POINTS or not span:
        raise CaptureError(f"A mesh needs {_LEAST_POINTS} distinct points or more. Scan again.")
    tree = KDTree(cloud.points)
    probes = cloud.points[thinned(len(cloud.points), 20_000)]
    spacing = Patches.around(probes, tree).spacing
    resolution = resolution or max(spacing, _MARGIN * span / _DEFAULT_CELLS)
    if not 8 * resolution <= _MARGIN * span <= _MOST_CELLS * resolution:
        raise InputError(
            f"A resolution of {resolution:.3g} mm does not suit a cloud {span:.4g} mm long. Choose "
            f"from {_MARGIN * span / _MOST_CELLS * 1.05:.2g} to {span / 8:.2g} mm, or use --box."
        )
    o3d = open3d()
    with o3d.utility.VerbosityContextManager(o3d.utility.VerbosityLevel.Error):
        samples = _samples(cloud, resolution)
        if fill:
            samples += _lids(samples, tree, max(2 * resolution, span / _LID_CELLS))
        surface = _poisson(samples, resolution)
        if not fill:
            surface.remove_vertices_by_mask(
                _far_from(tree, np.asarray(surface.vertices), max(resolution, 1.5 * spacing))
            )
    surface.remove_degenerate_triangles().remove_unreferenced_vertices()
    if not surface.has_triangles():
        raise CaptureError("The points form no surface. Check them with: structlight view")
    mesh = Mesh.from_open3d(surface, cloud.color is not None)
    return Meshed(mesh, resolution, rms(_scene(mesh).compute_distance(probes).numpy()))


def _samples(cloud: PointList, resolution: float) -> Any:
    o3d = open3d()
    samples = to_open3d(cloud.points, normals_of(cloud))
    if cloud.color is not None:
        samples.colors = o3d.utility.Vector3dVector(cloud.color / 255.0)
    # The solver averages the points in each cell anyway, and needs far more memory to do it.
    return samples.voxel_down_sample(resolution / 2).normalize_normals()


def _far_from(tree: KDTree, points: np.ndarray, reach: float) -> np.ndarray:
    return np.isinf(tree.query(points, distance_upper_bound=reach, workers=-1)[0])


def _lids(samples: Any, tree: KDTree, cell: float) -> Any:
    """Samples of the convex hull wherever the solver's surface would bulge through it.

    Left alone, the surface runs out of a wide opening, such as an unseen base, like a skirt.
    """
    o3d = open3d()
    o3d.utility.random.seed(0)
    hull = samples.compute_convex_hull(joggle_inputs=True)[0]
    count = int(8 * hull.get_surface_area() / cell**2) + 1
    places = np.array((lids := hull.sample_points_uniformly(count, True)).points, np.float32)
    nearest = _scene(Mesh.from_open3d(_poisson(samples, cell), False)).compute_closest_points(
        places
    )
    offsets = places - nearest["points"].numpy()
    inside = np.einsum("ij,ij->i", offsets, nearest["primitive_normals"].numpy()) < 0
    lids = lids.select_by_index(np.flatnonzero(inside & _far_from(tree, places, cell / 2)))
    return lids.paint_uniform_color(_LID_COLOR)


def _poisson(samples: Any, resolution: float) -> Any:
    o3d = open3d()
    span = samples.get_axis_aligned_bounding_box().get_max_extent()
    depth = max(5, math.ceil(math.log2(_MARGIN * span / resolution) - 1e-6))
    return o3d.geometry.TriangleMesh.create_from_point_cloud_poisson(
        samples, depth=depth, scale=resolution * 2**depth / span, n_threads=1
    )[0]


def _scene(mesh: Mesh) -> Any:
    scene = open3d().t.geometry.RaycastingScene()
    scene.add_triangles(mesh.vertices.points, mesh.triangles.astype(np.uint32))
    return scene
