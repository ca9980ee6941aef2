"""What a scene is made of, and where rays meet it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import cv2
import numpy as np

from structlight._runtime.optional import open3d

# A shadow ray stops this share short of its end, so that a surface does not shade itself.
_SHADOW_REACH = 0.9996


@dataclass(frozen=True, eq=False)
class Surface:
    """A matt triangle mesh in the first camera's frame, in mm.

    `albedo`, from 0 to 1, is one number, one RGB triple, or RGB for each vertex. It is multiplied
    by the grey `texture`, if any, which `uv` maps onto the vertices from (0, 0) at its top left to
    (1, 1). A `smooth` mesh is shaded as the curved surface that it stands for.
    """

    vertices: np.ndarray
    triangles: np.ndarray
    albedo: Any = 0.8
    smooth: bool = False
    texture: np.ndarray | None = None
    uv: np.ndarray | None = None

    def moved(self, pose: np.ndarray) -> "Surface":
        return replace(self, vertices=self.vertices @ pose[:3, :3].T + pose[:3, 3])

    def to_open3d(self) -> Any:
        o3d = open3d()
        return o3d.geometry.TriangleMesh(
            o3d.utility.Vector3dVector(np.array(self.vertices, np.float64)),
            o3d.utility.Vector3iVector(np.array(self.triangles, np.int32)),
        )

    def appearance(self, triangles: np.ndarray, places: np.ndarray) -> np.ndarray:
        """RGB albedo and smooth normal, ``(n, 6)``, at barycentric `places` in `triangles`."""
        corners = self._vertex_values[self.triangles[triangles]]
        weights = np.column_stack([1 - places.sum(axis=1), places])
        values = np.einsum("nc,ncv->nv", weights, corners)
        if self.texture is not None:
            height, width = self.texture.shape
            rows = (values[:, 7] * height).astype(np.intp).clip(0, height - 1)
            columns = (values[:, 6] * width).astype(np.intp).clip(0, width - 1)
            values[:, :3] *= self.texture[rows, columns, None]
        return values[:, :6]

    @cached_property
    def _vertex_values(self) -> np.ndarray:
        normals = np.asarray(self.to_open3d().compute_vertex_normals().vertex_normals)
        values = [np.broadcast_to(self.albedo, normals.shape), normals]
        return np.hstack(values if self.uv is None else [*values, self.uv]).astype(np.float32)


class Hits(NamedTuple):
    """Where rays end, ``(n, 3)`` each. A ray that meets nothing has a NaN point and no albedo."""

    points: np.ndarray
    normals: np.ndarray  # of unit length, towards the ray's origin
    albedo: np.ndarray


@dataclass(frozen=True, eq=False)
class Scene:
    """Surfaces that move together, before a `backdrop` that stays."""

    surfaces: tuple[Surface, ...]
    backdrop: tuple[Surface, ...] = ()

    def moved(self, pose: np.ndarray) -> "Scene":
        """The scene after a rigid 4 × 4 motion of its surfaces."""
        return Scene(tuple(surface.moved(pose) for surface in self.surfaces), self.backdrop)

    def distance(self, points: np.ndarray) -> np.ndarray:
        """How far points ``(..., 3)`` lie from the nearest surface, in mm."""
        return self._caster.compute_distance(np.array(points, np.float32, order="C")).numpy()

    def cast(self, origin: np.ndarray, directions: np.ndarray) -> Hits:
        found = self._caster.cast_rays(_rays(origin, directions))
        found = {key: value.numpy() for key, value in found.items()}
        reach = np.where(np.isfinite(found["t_hit"]), found["t_hit"], np.nan)
        normals = found["primitive_normals"].copy()
        albedo = np.zeros_like(normals)
        for number, surface in enumerate(self.surfaces + self.backdrop):
            own = np.flatnonzero(found["geometry_ids"] == number)
            values = surface.appearance(found["primitive_ids"][own], found["primitive_uvs"][own])
            albedo[own] = values[:, :3]
            if surface.smooth:
                normals[own] = values[:, 3:]
        away = np.einsum("ni,ni->n", found["primitive_normals"], directions) > 0
        length = np.sqrt(np.einsum("ni,ni->n", normals, normals)).clip(1e-9)
        normals /= np.where(away, -length, length)[:, None]
        return Hits(origin + directions * reach[:, None], normals, albedo)

    def hides(self, origin: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Whether something lies between `origin` and each of the points."""
        if not len(points):
            return np.zeros(0, bool)
        rays = _rays(origin, points - origin)
        return self._caster.test_occlusions(rays, tfar=_SHADOW_REACH).numpy().astype(bool)

    @cached_property
    def _caster(self) -> Any:
        o3d = open3d()
        caster = o3d.t.geometry.RaycastingScene()
        for surface in self.surfaces + self.backdrop:
            caster.add_triangles(
                o3d.core.Tensor(np.ascontiguousarray(surface.vertices, np.float32)),
                o3d.core.Tensor(np.ascontiguousarray(surface.triangles, np.uint32)),
            )
        return caster


def pose(rotation_deg: Any = (0, 0, 0), position_mm: Any = (0, 0, 0)) -> np.ndarray:
    """The 4 × 4 motion that turns about the origin by a rotation vector and then shifts."""
    matrix = np.eye(4)
    matrix[:3, :3] = cv2.Rodrigues(np.radians(np.array(rotation_deg, float)))[0]
    matrix[:3, 3] = position_mm
    return matrix


def _rays(origin: np.ndarray, directions: np.ndarray) -> Any:
    rays = np.empty((len(directions), 6), np.float32)
    rays[:, :3], rays[:, 3:] = origin, directions
    return open3d().core.Tensor.from_numpy(rays)
