"""Plain NumPy twins of the decoding, edge and triangulation kernels, in float64."""

import numpy as np
from scipy.optimize import minimize_scalar

from structlight import Reason


def phase(frames, block):
    """Turns and amplitude, by least squares."""
    angles = np.radians(block.angles_deg())
    design = np.column_stack([np.ones(len(angles)), np.cos(angles), -np.sin(angles)])
    _, cos, sin = np.tensordot(np.linalg.pinv(design), frames.astype(float), 1)
    return np.arctan2(sin, cos) / (2 * np.pi), np.hypot(cos, sin)


def stripes(contrasts, code):
    """Stripe numbers from signed planes, coarsest first."""
    bits = contrasts > 0
    if code.startswith("xor"):
        base = len(bits) - (1 if code == "xor02" else 2)
        bits[:base] ^= bits[base]
    if code != "binary":
        bits = np.logical_xor.accumulate(bits)
    return np.tensordot(2 ** np.arange(len(bits))[::-1], bits, 1)


def nearest(coarse, turns, period):
    return period * (turns + np.rint(coarse / period - turns))


def neighbours(image, axis):
    padded = np.moveaxis(np.pad(image.astype(float), 2, constant_values=np.nan), axis, 0)
    return [np.moveaxis(padded[k : len(padded) - 4 + k, 2:-2], 0, axis) for k in (0, 1, 3, 4)]


def dragged(x, variance, swing):
    """The variance with the drag of blur; there is none across the border."""
    drag = 0
    for axis in (0, 1):
        (_, before, after, _), (_, dim, lit, _) = neighbours(x, axis), neighbours(swing, axis)
        step = after - before
        drag = drag + np.where(abs(step) < 8, (lit - dim) * step / 4 / 3 / swing, 0)
    return variance + drag**2


def edges(x, variance, swing, allowance, slope):
    """Each pixel's Reason. `slope` is along the rows."""
    sigma = np.sqrt(variance)
    limit = np.maximum(allowance + 1.2 * sigma, 2.5 * sigma)
    lights = np.array([neighbours(swing, axis) for axis in (0, 1)])
    low, high = np.fmin(np.nanmin(lights, (0, 1)), swing), np.fmax(np.nanmax(lights, (0, 1)), swing)
    shaded = (low < 0.1 * high) & (swing < 0.75 * np.nanmax(lights[:, 1:3], (0, 1)))
    reasons = np.where(shaded, Reason.EDGE, Reason.KEPT)
    for axis in (1, 0):
        around = dict(zip((-2, -1, 1, 2), neighbours(x, axis), strict=True))
        lines = [(-1, 1), (-2, 2), (-1, 2), (-2, 1), (-2, -1), (1, 2)]
        misses = [(b * around[a] - a * around[b]) / (b - a) - x for a, b in lines]
        mirrored = (slope * (around[-1] - x) > 2 * sigma) & (slope * (x - around[1]) > 2 * sigma)
        reason = np.where(mirrored & (axis == 1), Reason.INDIRECT, Reason.KEPT)
        jump = abs(around[-2] + around[2] - 2 * x) > 12
        tight = np.where(jump, np.minimum(limit, 0.2 * allowance + 4 * sigma), limit)
        fits = np.abs(misses) <= [limit] * 2 + [tight] * 4
        reason = np.where(fits.any(axis=0), reason, Reason.EDGE)
        reasons = np.where(reasons, reasons, reason)
    return reasons


def triangulated(rig, pixel, seen, sigmas):
    """The point on a pixel's ray that best explains `seen`, and its deviation along the ray.

    An axis that was not measured has an infinite sigma.
    """
    ray = rig.camera.rays(np.array(pixel, float))

    def misses(depth):
        return (rig.projector.project(rig.R @ (depth * ray) + rig.T) - seen) / sigmas

    cost = minimize_scalar(lambda z: np.sum(misses(z) ** 2), bounds=(400, 600))
    slope = np.linalg.norm(misses(cost.x + 0.01) - misses(cost.x - 0.01)) / 0.02
    return cost.x * ray, np.linalg.norm(ray) / slope


def normalised(levels):
    low, high = levels.min(axis=0), levels.max(axis=0)
    return (levels - low) / (high - low)
