"""A camera's rays in the compact form that the kernel reads: a polynomial for each span."""

import numpy as np

from structlight._runtime.threads import in_bands
from structlight.geometry import Lens
from structlight.reconstruction.kernels.buffers import RAY_SPAN, RAY_TERMS, Rays

_MOST_ERROR = 1e-3  # camera pixels


def rays_of(camera: Lens, height: int, width: int) -> Rays:
    """Spans that the lens bends too much for a polynomial get their rays listed."""
    lefts, powers = np.arange(0, width, RAY_SPAN), np.arange(RAY_TERMS)
    lasts = np.clip(width - lefts, RAY_TERMS, RAY_SPAN) - 1

    def pixels_at(places: np.ndarray) -> np.ndarray:
        columns, rows = lefts[:, None] + places, np.arange(height)[:, None, None]
        return np.stack(np.broadcast_arrays(columns, rows), -1)

    nodes = np.outer(lasts, (np.polynomial.chebyshev.chebpts1(RAY_TERMS) + 1) / 2)
    fits, known = np.linalg.inv(nodes[..., None] ** powers), pixels_at(nodes)
    terms = np.concatenate(in_bands(lambda a, b: fits @ camera.rays(known[a:b]), height, 64))
    # Between Chebyshev's nodes, the error is nowhere greater than at the ends.
    ends = np.outer(lasts, (0, 1))
    errors = camera.project(ends[..., None] ** powers @ terms) - pixels_at(ends)
    rows, spans = np.nonzero(~(abs(errors) < _MOST_ERROR).all(axis=(2, 3)))
    pixels = np.broadcast_arrays(lefts[spans, None] + np.arange(RAY_SPAN), rows[:, None])
    listed = camera.rays(np.stack(pixels, -1))
    terms[rows, spans, 0], terms[rows, spans, 1] = np.nan, np.arange(len(rows))[:, None]
    return Rays._make(
        np.ascontiguousarray(each[..., :2].swapaxes(-1, -2), np.float32) for each in (terms, listed)
    )
