"""Where in its stripe a pixel lies, from the contrasts of the stripe's two edges.

A blurred edge loses contrast as a pixel nears it. Two edges give two contrasts, enough for the
two unknowns: the place and the local blur. A table holds the posterior mean and variance of the
place, under a Gaussian blur near the capture's usual one. Lengths here are in stripes.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from structlight.reconstruction.kernels.tables import CONTRAST_BINS, POSITION_STEPS

# A plane is resolved if it keeps this much contrast, and the next coarser one that much. Past the
# second, a pixel's own width reverses the finer plane's contrast.
_LEAST_CONTRAST, _LEAST_COARSER_CONTRAST = 0.09, 0.45
_BLURS = 2.0 ** np.arange(-7, 1, 0.25)
_BLUR_SPREAD = 0.3  # how much the blur varies over a scene, as the deviation of its logarithm


class Sharpness(NamedTuple):
    """How a code's finest planes look. Rounded, so that like captures share a table."""

    unresolved: int
    blur: float
    noise: float  # over half the swing

    @property
    def contrast(self) -> float:
        """The least sum of a pixel's two contrasts."""
        return _least_contrast(self.blur)


def measure_sharpness(
    lit: np.ndarray, noise: float, planes: list[tuple[int, int]], droppable: int
) -> Sharpness:
    """From a sample's scaled pixels, their variance, and the planes' frames, coarsest first."""
    if not lit.size:
        return Sharpness(0, _BLURS[0], 2.0**-6)
    frames, inverses = np.transpose(planes)
    paired = inverses[0] >= 0
    contrasts = lit[frames] - lit[inverses] if paired else 2 * lit[frames] - 1
    deviation = (noise * (2 if paired else 5)) ** 0.5
    strengths = np.abs(contrasts).mean(axis=1)
    usable = (strengths > _LEAST_CONTRAST * strengths.max()) & (strengths > 1.2 * deviation)
    usable[1:] &= strengths[:-1] > _LEAST_COARSER_CONTRAST * strengths.max()
    unresolved = min(int(np.argmin(np.append(~usable[::-1], False))), droppable)
    finest = strengths[-1 - unresolved] / max(strengths.max(), 1e-9)
    blur = _BLURS[np.argmin(abs(_mean_contrasts() - finest))]
    return Sharpness(unresolved, blur, 2 ** (round(2 * np.log2(max(deviation, 2**-8))) / 2))


@lru_cache(16)
def position_tables(*axes: Sharpness | None) -> np.ndarray:
    """``(axes, bins²)``: the distance from the finest plane's edge, and its deviation, packed."""
    out = np.zeros((len(axes), CONTRAST_BINS**2), np.int32)
    for table, sharpness in zip(out, axes, strict=True):
        if sharpness is not None:
            place, variance = _posterior(sharpness.blur, sharpness.noise).T
            low, high = np.rint(POSITION_STEPS * np.array([place + 0.5, variance**0.5])).astype(int)
            table[:] = low | high << 16
    return out


def _posterior(blur: float, noise: float) -> np.ndarray:
    margin = min(blur, 0.25)  # noise can move a pixel across an edge
    grid = np.meshgrid(np.linspace(-margin, 1 + margin, 200), np.linspace(-3, 3, 49))
    places, scales = (each.ravel() for each in grid)
    prior, blurs = (1 + scales**2 / 4) ** -2.5, blur * np.exp(_BLUR_SPREAD * scales)
    # Stray light takes a little contrast from every plane, which must not pass for an edge.
    full = 1 - 2 * noise - 0.03
    levels = np.linspace(0, 1, CONTRAST_BINS, dtype=np.float32)[:, None].clip(max=full)

    def likelihood(contrasts: np.ndarray) -> np.ndarray:
        misses = (levels - contrasts.clip(max=full).astype(np.float32)) / np.float32(noise)
        return np.reciprocal(np.square(np.square(1 + misses**2 / 7)), dtype=np.float32)

    fine, coarse = map(likelihood, _edge_contrasts(places, blurs))
    total, first, second = (
        (fine * (prior * (places - 0.5) ** power).astype(np.float32)) @ coarse.T
        for power in range(3)
    )
    mean = first / total
    variance = np.maximum(second / total - mean**2, 1e-6)
    if blur < 0.25:
        mean[np.ix_(levels[:, 0] >= full, levels[:, 0] >= full)] = 0
    return np.stack([mean + 0.5, variance], -1).reshape(-1, 2)


def _edge_contrasts(places: np.ndarray, blurs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The finest plane's contrast, with an edge at 0, and that of the plane with an edge at 1."""
    # Every other time, the edge at 1 belongs to the next finest plane; else it stands alone.
    coarse = (_square_wave(1 - places, 4, blurs) + _square_wave(1 - places, 64, blurs)) / 2
    return _square_wave(places, 2, blurs), coarse


def _square_wave(places: np.ndarray, width: int, blurs: np.ndarray) -> np.ndarray:
    from scipy.special import erf

    edges = [(-1) ** abs(k) * erf((places - k * width) / blurs / 2**0.5) for k in range(-4, 6)]
    return np.sum(edges, axis=0) - 1


@cache
def _mean_contrasts() -> np.ndarray:
    return _square_wave(np.linspace(0.001, 0.999, 500), 2, _BLURS[:, None]).mean(axis=1)


@cache
def _least_contrast(blur: float) -> float:
    return float(np.add(*_edge_contrasts(np.linspace(0, 1, 9), np.array(blur))).min())
