"""A random camera and projector, and the geometry between them."""

from dataclasses import dataclass

import cv2
import numpy as np

import structlight as sl

from .chance import log_uniform, pick

PROJECTOR_SIZES = (
    *((320, 200), (480, 270), (640, 360), (640, 480), (800, 600)),
    *((854, 480), (1024, 768), (1280, 720), (1280, 800), (1920, 1080)),
)


@dataclass(frozen=True)
class Pinhole:
    size: tuple[int, int]
    focal: float
    centre: np.ndarray
    distortion: np.ndarray  # k1, k2, p1, p2

    def _bent(self, x, y):
        k1, k2, p1, p2 = self.distortion
        xx, yy, xy = x * x, y * y, 2 * x * y
        r2 = xx + yy
        radial = 1 + r2 * (k1 + k2 * r2)
        return x * radial + p1 * xy + p2 * (r2 + 2 * xx), y * radial + p2 * xy + p1 * (r2 + 2 * yy)

    def pixels(self, points):
        """Columns and rows of points `(3, n)` in this lens's frame."""
        return self.focal * np.array(self._bent(*points[:2] / points[2])) + self.centre[:, None]

    def rays(self, columns, rows):
        """Directions `(3, n)` with z = 1."""
        u, v = (columns - self.centre[0]) / self.focal, (rows - self.centre[1]) / self.focal
        x, y = u, v
        for _ in range(8):
            bent_x, bent_y = self._bent(x, y)
            x, y = x + u - bent_x, y + v - bent_y
        return np.array([x, y, np.ones_like(x)])

    def public(self):
        matrix = np.diag([self.focal, self.focal, 1])
        matrix[:2, 2] = self.centre
        return sl.Lens(matrix, np.append(self.distortion, 0), self.size)


@dataclass(frozen=True)
class Bench:
    camera: Pinhole
    projector: Pinhole
    rotation: np.ndarray
    position: np.ndarray  # the projector's, in the camera's frame
    distance: float  # to the wall
    axis: str  # the projector's axis that lies most nearly along the baseline

    @property
    def shape(self):
        return self.camera.size[::-1]

    @property
    def zoom(self):
        """About how many projector pixels a camera pixel covers."""
        return self.projector.focal / self.camera.focal

    def projected(self, points):
        """The projector's columns and rows at points `(3, n)` in the camera's frame."""
        return self.projector.pixels(self.rotation @ (points - self.position[:, None]))

    def public(self):
        translation = -self.rotation @ self.position
        return sl.Rig(self.camera.public(), self.projector.public(), self.rotation, translation)

    def __str__(self):
        return "{}x{} sees {}x{}, zoom {:.2f}, baseline {:.2f} along {}".format(
            *self.camera.size,
            *self.projector.size,
            self.zoom,
            np.linalg.norm(self.position) / self.distance,
            self.axis,
        )


def draw_bench(random) -> Bench:
    width = int(log_uniform(random, 200, 481))
    size = (width, round(width * pick(random, (0.75, 0.75, 0.8, 0.625))))
    zoom = log_uniform(random, 0.4, 3)
    fitting = [each for each in PROJECTOR_SIZES if 0.8 <= each[0] / (zoom * width) <= 3]
    projector_size = pick(random, fitting or PROJECTOR_SIZES[:1])
    focal = random.uniform(1.2, 2.0) * projector_size[0]
    lens_shift = (random.uniform(0.45, 0.55), pick(random, (0.5, random.uniform(0.5, 1.05))))
    projector = _pinhole(random, projector_size, focal, lens_shift, bend=0.02)
    camera = _pinhole(random, size, focal / zoom, random.uniform(0.47, 0.53, 2), bend=0.07)

    distance = log_uniform(random, 250, 1500)
    quarter = pick(random, range(4), (4, 1, 4, 1))
    around = np.radians(90 * quarter + pick(random, (0, random.uniform(-25, 25))))
    direction = np.array([np.cos(around), np.sin(around), random.uniform(-0.2, 0.2)])
    position = distance * random.uniform(0.12, 0.45) * direction

    spare = np.maximum(np.subtract(projector_size, zoom * np.array(size)), 0.1 * zoom * width)
    aim = np.divide(projector_size, 2) + spare * random.uniform(-0.45, 0.45, 2)
    roll = cv2.Rodrigues(np.array([0, 0, random.normal(0, 0.04)]))[0]
    to_wall = _looking_along(np.array([0, 0, distance]) - position)
    rotation = _looking_along(projector.rays(*aim)).T @ roll @ to_wall
    return Bench(camera, projector, rotation, position, distance, "xy"[quarter % 2])


def _pinhole(random, size, focal, centre_share, bend):
    """`bend` is the most that distortion moves a corner, as a share of its radius."""
    centre = np.multiply(size, centre_share)
    corner = np.sum(np.maximum(centre, size - centre) ** 2) / focal**2
    k1 = np.clip(random.uniform(-bend, bend / 2) / corner, -0.35, 0.2)
    terms = np.array([k1, -k1 * random.uniform(0, 0.3), *random.normal(0, 5e-4, 2)])
    return Pinhole(size, focal, centre, terms * (random.random() < 0.8))


def _looking_along(direction):
    forward = direction / np.linalg.norm(direction)
    right = np.cross([0, 1, 0], forward)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(forward, right), forward])
