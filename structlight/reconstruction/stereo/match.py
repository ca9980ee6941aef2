"""Finding where along an epipolar line a camera saw a given projector coordinate."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from structlight._runtime.compiled import kernel
from structlight._runtime.threads import in_bands
from structlight.geometry import Lens
from structlight.geometry.lens import pixel_grid

_JUMP = 5.0  # times the usual step of the code between neighbouring pixels
_SAME_PLACE = 3.0  # samples: noise makes a code cross one value several times in a row


class Match(NamedTuple):
    """For each query: the `angle` along its line, NaN if the code is absent or `repeated`.

    `slope` is the code's change for each radian there, and `sigma` its noise. `miss` is the least
    that the second code is out wherever the first one fits.
    """

    angle: np.ndarray
    slope: np.ndarray
    sigma: np.ndarray
    repeated: np.ndarray
    miss: np.ndarray


class Lines:
    """A camera's codes, resampled so that each row is one plane through both cameras.

    Rays are told by two angles, which unlike a rectified image suit cameras that converge steeply:
    `plane` about the baseline, and `along` towards it. `baseline_from_camera` is a rotation into
    the frame whose x axis is the baseline. `seen` marks the pixels that have a code. `planes` and
    `alongs` are the angles of the resampled rows and columns.
    """

    def __init__(self, lens: Lens, baseline_from_camera: np.ndarray, seen: np.ndarray) -> None:
        rays = lens.rays(pixel_grid(*seen.shape[::-1])[seen])
        self.seen = seen.copy()
        self.seen[seen] = reached = np.isfinite(rays[:, 0])
        self.rays = rays[reached]
        x, y, z = baseline_from_camera @ self.rays.T
        self.plane, self.along = np.arctan2(y, z), np.arctan2(x, np.hypot(y, z))
        self.step = 1 / lens.K[0, 0]
        self.planes, self.alongs = (
            np.arange(angles.min() - self.step, angles.max() + 2 * self.step, self.step)
            for angles in ((self.plane, self.along) if reached.any() else np.zeros((2, 1)))
        )
        self._baseline_from_camera = baseline_from_camera
        grid = self.rays_at(self.planes[:, None], self.alongs)
        self._pixels = np.moveaxis(lens.project(grid)[..., ::-1], -1, 0).astype(np.float32)
        # Far outside the image, distortion can fold a direction back into it.
        widest = np.hypot(self.rays[:, 0], self.rays[:, 1]).max(initial=0)
        self._pixels[:, np.hypot(grid[..., 0], grid[..., 1]) > widest * grid[..., 2]] = -1

    def rays_at(self, plane: np.ndarray, along: np.ndarray) -> np.ndarray:
        """Unit directions in the camera's frame."""
        parts = np.sin(along), np.cos(along) * np.sin(plane), np.cos(along) * np.cos(plane)
        return np.stack(np.broadcast_arrays(*parts), axis=-1) @ self._baseline_from_camera

    def resampled(self, image: np.ndarray) -> np.ndarray:
        return ndimage.map_coordinates(image, self._pixels, np.float32, order=1, cval=np.nan)

    def codes(self, image: np.ndarray) -> np.ndarray:
        """`resampled`, but NaN wherever it would blend the two sides of a jump."""
        corners = np.stack([image[:-1, :-1], image[:-1, 1:], image[1:, :-1], image[1:, 1:]])
        spans = np.ptp(corners, axis=0)
        jumps = np.pad(spans > _JUMP * usual(spans), ((0, 1), (0, 1)))
        rows, columns = (
            place.astype(np.intp).clip(0, size - 1)
            for place, size in zip(self._pixels, image.shape, strict=True)
        )
        return np.where(jumps[rows, columns], np.float32(np.nan), self.resampled(image))

    def find(
        self,
        plane: np.ndarray,
        wanted: np.ndarray,
        codes: np.ndarray,
        sigma: np.ndarray,
        tolerance: float,
    ) -> Match:
        """Look for `wanted` ``(2, n)`` in `codes` ``(2, rows, columns)``, each in its `plane`.

        The first code fixes the place. The second has only to agree within `tolerance`.
        """
        place = (plane - self.planes[0]) / self.step
        above = np.floor(place).astype(np.intp)
        upper, lower = (crossings(codes, rows, wanted, tolerance) for rows in (above, above + 1))
        column, _, miss = upper + (place - above) * (lower - upper)
        repeated = (upper[1] > _SAME_PLACE) | (lower[1] > _SAME_PLACE)
        column[repeated | (np.abs(upper[0] - lower[0]) > _SAME_PLACE)] = np.nan
        at = above.clip(0, len(sigma) - 1), np.nan_to_num(column).astype(np.intp)
        slope = _slopes(codes[0])[at] / self.step
        return Match(self.alongs[0] + column * self.step, slope, sigma[at], repeated, miss)

    def repeats(self, image: np.ndarray) -> np.ndarray:
        """Which of the seen pixels share their code with another place on their own line."""
        rows = np.rint((self.plane - self.planes[0]) / self.step).astype(np.intp)
        codes, wanted = np.stack([self.codes(image)] * 2), np.stack([image[self.seen]] * 2)
        return crossings(codes, rows, wanted, np.inf)[1] > _SAME_PLACE


def usual(values: np.ndarray) -> float:
    """The median size of the finite, non-zero values; zero if there are none."""
    sizes = np.abs(values.ravel()[:: 1 + 2 * (values.size // 400_000)])
    sizes = sizes[sizes > 0]
    return float(np.median(sizes)) if len(sizes) else 0.0


def _slopes(codes: np.ndarray) -> np.ndarray:
    """The step to the next sample, averaged with those around it."""
    steps = np.diff(codes, axis=1, append=np.float32(np.nan))
    total, count = (
        ndimage.uniform_filter(part, 3, np.float32)
        for part in (np.nan_to_num(steps), np.isfinite(steps).astype(np.float32))
    )
    return total / np.maximum(count, 1e-6)


def crossings(
    codes: np.ndarray, rows: np.ndarray, wanted: np.ndarray, tolerance: float
) -> np.ndarray:
    """Where each query's row of ``codes[0]`` passes through ``wanted[0]``; NaN if it never does.

    ``(3, n)``: midway between the first and last column at which the second code is within
    `tolerance`, the distance between those two, and the second code's least miss.
    """
    order = np.lexsort((wanted[0], rows))
    starts = np.searchsorted(rows[order], np.arange(codes.shape[1] + 1))
    ordered = np.ascontiguousarray(wanted[:, order])
    ends = np.full((3, len(rows)), np.nan)
    in_bands(
        lambda start, stop: _sweep(codes, starts, ordered, tolerance, ends, start, stop),
        codes.shape[1],
        16,
    )
    result = np.empty_like(ends)
    result[:, order] = ends[:2].mean(axis=0), ends[1] - ends[0], ends[2]
    return result


@kernel
def _sweep(
    codes: np.ndarray,
    starts: np.ndarray,
    wanted: np.ndarray,
    tolerance: float,
    ends: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Give each step between two samples to the row's sorted queries that it spans."""
    for row in range(start, stop):
        queries = wanted[0, starts[row] : starts[row + 1]]
        for column in range(codes.shape[2] - 1):
            here, there = codes[0, row, column], codes[0, row, column + 1]
            if not abs(there - here) > 0:
                continue
            query = starts[row] + np.searchsorted(queries, min(here, there))
            while query < starts[row + 1] and wanted[0, query] <= max(here, there):
                share = (wanted[0, query] - here) / (there - here)
                other = (1 - share) * codes[1, row, column] + share * codes[1, row, column + 1]
                miss = other - wanted[1, query]
                if not abs(ends[2, query]) <= abs(miss) and not np.isnan(miss):
                    ends[2, query] = miss
                if abs(miss) <= tolerance:
                    if np.isnan(ends[0, query]):
                        ends[0, query] = column + share
                    ends[1, query] = column + share
                query += 1
