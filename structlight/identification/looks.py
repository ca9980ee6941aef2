"""What each frame looks like by itself: white, black, striped one way or the other, or blank."""

from typing import Literal, NamedTuple

import numpy as np

from structlight.identification.photographs import Photographs

_DIRECTIONS = np.array([[0, 1], [1, 0], [1, 1], [1, -1]])  # (down, right)
_LEAST_LEAN = 0.2  # 0 is no direction, and 1 is straight stripes without noise
_DECORRELATED = 0.15  # of a frame's variance


class Look(NamedTuple):
    kind: Literal["white", "black", "x", "y", "blank"]
    contrast: float  # the standard deviation of its levels: 0.5 for sharp stripes
    lean: complex  # at twice the angle across the stripes: 1 is upright, and -1 is level
    grain: int  # the camera pixels over which it changes noticeably

    @property
    def plain(self) -> bool:
        """Whether it is too evenly white or black to be the crest or trough of a long fringe."""
        return self.kind in ("white", "black") and self.contrast < 0.04

    @property
    def faint(self) -> bool:
        """Whether it is nearly an even grey, as stripes are that are too fine for the camera."""
        return self.kind not in ("white", "black") and self.contrast < 0.15


def look_at(photographs: Photographs) -> tuple[list[Look], complex]:
    """Each frame's look, and the lean that is taken for the projector's columns."""
    levels = photographs.scattered
    variances = np.maximum(levels.var(axis=1) - photographs.noise, 0)
    leans, grains = _leans(photographs, variances)
    # The two axes lean opposite ways, so their squares agree. Fine stripes show it best.
    leans /= np.maximum(np.abs(leans), 1)
    upright = complex(np.exp(0.5j * np.angle(np.sum(variances * leans**2 / grains.clip(1)))))
    looks = [
        Look(_kind(own, (lean / upright).real), float(np.sqrt(variance)), lean, int(grain))
        for own, variance, lean, grain in zip(levels, variances, leans, grains, strict=True)
    ]
    return looks, upright


def _kind(levels: np.ndarray, lean: float) -> Literal["white", "black", "x", "y", "blank"]:
    if levels.mean() > 0.82 and np.mean(levels < 0.5) < 0.01:
        return "white"
    if levels.mean() < 0.15 and np.mean(levels > 0.4) < 0.01:
        return "black"
    return "blank" if abs(lean) < _LEAST_LEAN else "x" if lean > 0 else "y"


def _leans(photographs: Photographs, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compare how fast each frame changes in four directions, over the shortest step that shows."""
    leans, grains = np.zeros(len(variances), complex), np.zeros(len(variances), int)
    settled = np.zeros(len(variances), bool)
    step = 1
    while step == 1 or (step < photographs.size / 4 and not settled.all()):
        changes = []
        for direction in _DIRECTIONS:
            length = np.hypot(*direction)
            first, second = photographs.pairs(direction * max(step / length, 1))
            if not first.size:
                return leans, grains
            changes.append(np.mean((first - second) ** 2, axis=1) / 2)
        across, down, falling, rising = changes
        slant = (falling - rising) / (2 if step == 1 else 1)  # a diagonal step is longer
        change = (across + down) / 2
        signal = np.maximum(change - photographs.noise, change / 2) + 1e-9
        leans[~settled] = ((across - down + 1j * slant) / (2 * signal))[~settled]
        grains[~settled] = step
        settled |= (change - photographs.noise > _DECORRELATED * variances) & (
            np.abs(leans) > _LEAST_LEAN
        )
        step *= 2
    return leans, grains
