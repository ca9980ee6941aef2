"""Random scenes of walls, plates and balls, and where rays meet them."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from .chance import log_uniform, mottle, patch, pick


@dataclass(frozen=True)
class Plate:
    centre: np.ndarray
    albedo: float
    axes: np.ndarray  # rows: across, down, and away from the camera
    half_size: tuple = (np.inf, np.inf)

    def reach(self, origin, rays):
        """How many of its own lengths each ray `(3, n)` goes to the surface; inf for a miss."""
        start, step = self.axes @ (origin - self.centre), self.axes @ rays
        reach = -start[2] / step[2]
        hit = reach > 0
        for side, half in enumerate(self.half_size):
            hit &= abs(start[side] + reach * step[side]) < half
        return np.where(hit, reach, np.inf)

    def normals(self, points):
        return -self.axes[2, :, None]


@dataclass(frozen=True)
class Ball:
    centre: np.ndarray
    albedo: float
    radius: float

    def reach(self, origin, rays):
        apart, squares = self.centre - origin, np.einsum("in,in->n", rays, rays)
        along = apart @ rays
        inside = along**2 - squares * (apart @ apart - self.radius**2)
        return np.where(inside > 0, (along - np.sqrt(abs(inside))) / squares, np.inf)

    def normals(self, points):
        return (points - self.centre[:, None]) / self.radius


@dataclass(frozen=True)
class Scene:
    surfaces: tuple  # the wall first
    paint: np.ndarray  # a factor on the albedo at each camera pixel
    description: str

    def with_last_moved(self, shift):
        *rest, last = self.surfaces
        return replace(self, surfaces=(*rest, replace(last, centre=last.centre + shift)))


@dataclass(frozen=True)
class Hits:
    points: np.ndarray  # (3, n)
    surface: np.ndarray  # its index
    albedo: np.ndarray
    light: np.ndarray  # the projector's, about 1 on a wall that faces it; 0 in shadow
    projected: np.ndarray  # (2, n): the projector's column and row


def trace(scene, bench, columns, rows) -> Hits:
    """What the camera sees at these places in its picture."""
    rays = bench.camera.rays(columns, rows)
    reaches = np.array([each.reach(np.zeros(3), rays) for each in scene.surfaces])
    surface, points = reaches.argmin(axis=0), rays * reaches.min(axis=0)
    beams = points - bench.position[:, None]
    lengths = np.sqrt(np.einsum("in,in->n", beams, beams))
    facing, clear = np.zeros(len(surface)), np.ones(len(surface), bool)
    for index, each in enumerate(scene.surfaces):
        own = surface == index
        facing[own] = -(each.normals(points[:, own]) * beams[:, own]).sum(axis=0)
        clear &= each.reach(bench.position, beams) > 1 - 1e-6
    projected = bench.projected(points)
    half = np.array(bench.projector.size)[:, None] / 2
    clear &= (abs(projected + 0.5 - half) < half).all(axis=0)
    light = np.maximum(facing, 0) * bench.distance**2 / lengths**3 * clear
    albedo = np.array([each.albedo for each in scene.surfaces])[surface]
    return Hits(points, surface, albedo, light, projected)


def draw_scene(random, bench) -> Scene:
    half_view = bench.distance * np.array(bench.camera.size) / (2 * bench.camera.focal)
    unit = half_view[1]

    def tilted(most):
        return cv2.Rodrigues(random.uniform(-most, most, 3))[0]

    def place(before, spread=0.65):
        depth = max(bench.distance - before * unit, 0.7 * bench.distance)
        across = random.uniform(-spread, spread, 2) * half_view * depth / bench.distance
        return np.append(across, depth)

    def ball(spread=0.65):
        radius = random.uniform(0.25, 0.55)
        centre = place(radius * random.uniform(0.3, 1.8), spread)
        return Ball(centre, random.uniform(0.35, 0.9), radius * unit)

    def plate(spread=0.65):
        centre, half_size = place(random.uniform(0.2, 0.8), spread), random.uniform(0.2, 0.6, 2)
        return Plate(centre, random.uniform(0.35, 0.9), tilted(0.45), tuple(half_size * unit))

    wall = Plate(np.array([0, 0, bench.distance]), random.uniform(0.35, 0.9), tilted(0.3))
    kind = pick(random, ("wall", "balls", "steps", "clutter", "lone object"), (2, 3, 2, 3, 2))
    if kind == "balls":
        objects = [ball() for _ in range(random.integers(1, 4))]
    elif kind == "clutter":
        objects = [pick(random, (ball, plate))() for _ in range(random.integers(2, 5))]
    elif kind == "steps":
        rise = wall.axes[2] * unit * random.uniform(0.04, 0.2)
        objects = [
            replace(wall, centre=wall.centre - step * rise, half_size=(unit * half, unit * half))
            for step, half in enumerate((0.8, 0.55, 0.3), 1)
        ]
    elif kind == "lone object":
        wall = replace(
            wall, albedo=pick(random, (0.0, 0.005)), centre=np.add(wall.centre, (0, 0, unit))
        )
        objects = [pick(random, (ball, plate))(spread=0.3)]
    else:
        objects = []
    paint, painted = _paint(random, bench.shape)
    return Scene((wall, *objects), np.float32(paint), f"{kind}, {painted}")


def _paint(random, shape):
    kind = pick(random, ("bare", "mottled", "chequered", "dark patch"), (4, 3, 1.5, 2))
    if kind == "mottled":
        depth, grain = random.uniform(0.2, 0.7), log_uniform(random, 1.5, 30)
        return 1 - depth * mottle(random, shape, grain), f"mottled {depth:.1f} at {grain:.0f} px"
    if kind == "chequered":
        side, ink = random.integers(14, 50), random.uniform(0.15, 0.6)
        inked = (np.indices(shape) // side).sum(axis=0) % 2
        return np.where(inked, ink, 1), f"chequered {ink:.2f}"
    if kind == "dark patch":
        ink = log_uniform(random, 0.02, 0.25)
        return 1 - (1 - ink) * patch(random, shape, softness=0.03), f"dark patch {ink:.2f}"
    return np.ones(shape), kind
