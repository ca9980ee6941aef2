"""A pinhole with OpenCV's five distortion terms."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from structlight._runtime.memory import frozen
from structlight.errors import InputError

_MOST_SKEW_PX = 0.01  # so little moves no pixel by more than its noise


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

        A pixel that the distortion model cannot reach gets NaN.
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
        rays[~(np.abs(self.project(rays) - flat[:, 0]).max(axis=1) < 1e-3)] = np.nan
        return rays.reshape(*np.shape(pixels)[:-1], 3)


def pixel_grid(width: int, height: int) -> np.ndarray:
    """Every pixel's ``(x, y)``, as ``(height, width, 2)``."""
    return np.stack(np.meshgrid(np.arange(width, dtype=float), np.arange(height, dtype=float)), -1)
