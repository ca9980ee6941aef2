"""Least squares on a sample's pixels."""

import numpy as np

from structlight.reconstruction.kernels.sampling import products

_RIDGE = 1e-6


def solve(
    columns: np.ndarray, seen: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The multiples of `columns` that best give each row `seen`, and their covariance.

    The weights are the pixels' inverse variances. Columns that are alike share their part.
    """
    normal = products(columns, columns, weights)
    normal[np.diag_indices_from(normal)] = normal.diagonal() * (1 + 10 * _RIDGE) + 1e-12
    covariance = np.linalg.inv(normal)
    return products(seen, columns, weights) @ covariance, covariance


def middle(values: np.ndarray) -> float:
    """The median, or near enough, in a fraction of its time."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def as_rows(*rows: np.ndarray) -> np.ndarray:
    """Real rows, and the two parts of complex ones, as one float32 array."""
    parts = ((row.real, row.imag) if np.iscomplexobj(row) else (row,) for row in rows)
    return np.array([part for each in parts for part in each], np.float32)
