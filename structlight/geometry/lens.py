"""A pinhole with OpenCV's five distortion terms."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from structlight._runtime.memory import frozen
from structlight.errors import InputError

_MOST_MISS = 1e-3  # pixels between a ray's image and the pixel that it was found for
_NEWTON_STEPS = 24  # at the fold, each step only halves the error
_MOST_SKEW_PX = 0.25  # it moves a ray 20° off the axis by under a tenth of a pixel


@dataclass(frozen=True, eq=False)
class Lens:
    """A camera's or projector's optics. Pixel centres lie at whole coordinates.

    `K` is the 3 × 3 matrix in pixels, `distortion` is ``(k1, k2, p1, p2, k3)``, and `size` is
    ``(width, height)`` where it is known.
    """

    K: np.ndarray
    distortion: np.ndarray = field(default_factory=lambda: np.zeros(5))
    size: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        matrix = np.array(self.K, np.float64)
        terms = np.array(self.distortion, np.float64).ravel()
        if matrix.shape != (3, 3) or not np.isfinite(matrix).all() or min(np.diag(matrix)) <= 0:
            raise InputError("A lens matrix must be 3 × 3 and finite, with positive focal lengths.")
        if not np.allclose(matrix[2], (0, 0, 1), rtol=0, atol=1e-6):
            raise InputError(
                "A lens matrix must end with the row 0, 0, 1. If its last row holds the centre, "
                "as in MATLAB, transpose it."
            )
        if abs(skew := max(matrix[0, 1], matrix[1, 0], key=abs)) > _MOST_SKEW_PX:
            raise InputError(
                f"A lens matrix has a skew of {skew:g}, which OpenCV's model lacks. Calibrate "
                "again with the skew held at zero."
            )
        if len(terms) < 4 or terms[5:].any() or not np.isfinite(terms).all():
            raise InputError(
                "A lens takes the distortion terms k1, k2, p1, p2 and k3. Calibrate with those."
            )
        object.__setattr__(self, "K", frozen(matrix))
        object.__setattr__(self, "distortion", frozen(np.append(terms, 0.0)[:5]))

    def __setstate__(self, state: dict[str, object]) -> None:
        """A copy is checked and read-only too."""
        vars(self).update(state)
        self.__post_init__()

    def project(self, points: np.ndarray) -> np.ndarray:
        """Pixels ``(..., 2)`` of points ``(..., 3)`` in this lens's own frame."""
        x, y = points[..., 0] / points[..., 2], points[..., 1] / points[..., 2]
        k1, k2, p1, p2, k3 = self.distortion
        r2 = x * x + y * y
        radial = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
        u = x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
        v = y * radial + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y
        return np.stack([self.K[0, 0] * u + self.K[0, 2], self.K[1, 1] * v + self.K[1, 2]], -1)

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        """Directions ``(..., 3)``, with z = 1, through pixels ``(..., 2)``.

        A pixel beyond the radius at which the distortion model turns back gets NaN.
        """
        flat = np.ascontiguousarray(pixels, np.float64).reshape(-1, 1, 2)
        if not len(flat):
            return np.empty((*np.shape(pixels)[:-1], 3))
        stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 100, 1e-6)
        # OpenCV 5 folded undistortPointsIter into undistortPoints.
        undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)
        rays = np.ones((len(flat), 3))
        ideal = undistort(flat, self.K, self.distortion, R=None, P=None, criteria=stop)
        rays[:, :2] = ideal.reshape(-1, 2)
        fold = _fold_radius(self.distortion)
        # OpenCV's iteration stalls where the distortion is strong, or settles beyond the fold.
        again = np.flatnonzero(~self._reaches(rays, flat[:, 0], fold))
        if len(again):
            rays[again] = self._rays_by_newton(flat[again, 0], fold)
        return rays.reshape(*np.shape(pixels)[:-1], 3)

    def _reaches(self, rays: np.ndarray, pixels: np.ndarray, fold: float) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            across, down = np.abs(self.project(rays) - pixels).T
            inside = rays[:, 0] ** 2 + rays[:, 1] ** 2 <= fold**2
        return inside & (across < _MOST_MISS) & (down < _MOST_MISS)

    def _rays_by_newton(self, pixels: np.ndarray, fold: float) -> np.ndarray:
        """Start from the radial terms' own inverse, which lies on the near side of the fold."""
        k1, k2, p1, p2, k3 = self.distortion
        focal = self.K.diagonal()[:2]
        bent = (pixels - self.K[:2, 2]) / focal
        radius = np.hypot(*bent.T)
        # The table stops short of the fold, where Newton's step would be endless.
        ideal = np.tan(np.linspace(0, np.arctan(fold), 1024, endpoint=False))
        table = ideal * np.polyval([k3, k2, k1, 1], ideal**2)
        rays = np.ones((len(pixels), 3))
        with np.errstate(all="ignore"):
            rays[:, :2] = bent * (np.interp(radius, table, ideal) / (radius + 1e-300))[:, None]
            furthest = table[-1] + 4 * (abs(p1) + abs(p2)) * ideal[-1] ** 2
            moving = np.flatnonzero(radius < 1.001 * furthest)
            for _ in range(_NEWTON_STEPS):
                du, dv = ((pixels[moving] - self.project(rays[moving])) / focal).T
                x, y, _ = rays[moving].T
                r2 = x * x + y * y
                radial = np.polyval([k3, k2, k1, 1], r2)
                growth = 2 * np.polyval([3 * k3, 2 * k2, k1], r2)
                xx = radial + growth * x * x + 2 * p1 * y + 6 * p2 * x
                yy = radial + growth * y * y + 6 * p1 * y + 2 * p2 * x
                xy = growth * x * y + 2 * p1 * x + 2 * p2 * y
                step = np.stack([yy * du - xy * dv, xx * dv - xy * du]) / (xx * yy - xy * xy)
                # Tangential terms move the fold. From beyond it, a step leads to the far branch.
                step = np.where(xx * yy > xy * xy, step, -0.05 * np.stack([x, y]))
                rays[moving, :2] += step.T
                moving = moving[np.hypot(*step) > 1e-10]
        rays[~self._reaches(rays, pixels, fold)] = np.nan
        return rays


def _fold_radius(distortion: np.ndarray) -> float:
    """The undistorted radius at which the distorted one first stops growing; it may be infinite."""
    k1, k2, _, _, k3 = distortion
    # In 1 / r², the polynomial's leading term is 1 however small the terms are.
    roots = np.roots([1, 3 * k1, 5 * k2, 7 * k3])
    largest = roots.real[roots.imag == 0].max(initial=0)
    return float(largest**-0.5) if largest > 0 else np.inf


def pixel_grid(width: int, height: int) -> np.ndarray:
    """Every pixel's ``(x, y)``, as ``(height, width, 2)``."""
    return np.stack(np.meshgrid(np.arange(width, dtype=float), np.arange(height, dtype=float)), -1)
