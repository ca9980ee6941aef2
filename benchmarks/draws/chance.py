"""Small helpers for random choices and random pictures."""

import cv2
import numpy as np


def pick(random, options, weights=None):
    shares = None if weights is None else np.divide(weights, sum(weights))
    return options[random.choice(len(options), p=shares)]


def log_uniform(random, low, high) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def mottle(random, shape, grain):
    """A texture from 0 to 1, with features about `grain` pixels wide."""
    coarse = random.standard_normal([int(side / grain) + 2 for side in shape], np.float32)
    return 0.5 + 0.5 * np.tanh(cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC))


def patch(random, shape, softness=0.15):
    """An ellipse somewhere in the picture: 1 inside, falling to 0 over `softness` of its radius."""
    rows, columns = (
        (np.linspace(0, 1, side) - random.uniform(0.2, 0.8)) / random.uniform(0.1, 0.3)
        for side in shape
    )
    radius = np.hypot(rows[:, None], columns)
    return np.float32(0.5 - 0.5 * np.tanh(2 * (radius - 1) / softness))
