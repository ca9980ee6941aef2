"""Point lists of known shapes, made without the product."""

import numpy as np


def cap(center, radius, count=4000, half_angle=75, noise=0.0, seed=0):
    """The side of a sphere that faces -z, evenly spaced as a camera there sees it."""
    random = np.random.default_rng(seed)
    side = np.linspace(-1, 1, int(np.sqrt(count * 4 / np.pi)))
    x, y = (each.ravel() for each in np.meshgrid(side, side))
    x, y = np.array([x, y])[:, np.hypot(x, y) <= 1] * np.sin(np.radians(half_angle))
    outward = np.column_stack([x, y, -np.sqrt(1 - x * x - y * y)])
    return center + outward * (radius + random.normal(0, noise, (len(x), 1)))


def sheet(height, size=(120, 90), step=1.0, noise=0.0, seed=0):
    """The surface z = height(x, y) about the z axis."""
    x, y = (each.ravel() for each in np.meshgrid(*(np.arange(-s / 2, s / 2, step) for s in size)))
    z = height(x, y) + np.random.default_rng(seed).normal(0, noise, len(x))
    return np.column_stack([x, y, z])


def rod(start, stop, radius, step=0.6):
    """The side that faces -z of a cylinder along x, at y = 0 and z = 500."""
    angles = np.arange(-1.3, 1.3, step / radius)
    x, angle = (each.ravel() for each in np.meshgrid(np.arange(start, stop, step), angles))
    return np.column_stack([x, radius * np.sin(angle), 500 - radius * np.cos(angle)])
