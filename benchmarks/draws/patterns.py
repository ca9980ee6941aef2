"""What the projector shows for each frame of a sequence, written from the file format alone."""

from typing import NamedTuple

import numpy as np


class Pattern(NamedTuple):
    axis: int  # 0 if the levels run along a row, 1 if down a column
    levels: np.ndarray  # from 0 to 1, in 8-bit steps


def patterns(sequence, size) -> list[Pattern]:
    shown = []
    for block in sequence.blocks:
        axis = int(getattr(block, "axis", "x") == "y")
        at = np.arange(size[axis])
        if block.kind == "gray":
            lines = _planes(block, at)
        elif block.kind == "phase":
            lines = _fringes(block, at)
        else:
            lines = [np.full(len(at), block.kind == "white")]
        shown += [Pattern(axis, np.float32(np.rint(255.0 * line) / 255)) for line in lines]
    return shown


def _planes(block, at):
    number = np.floor((at + block.offset + 0.5) / block.stripe).astype(int)
    word = number if block.code == "binary" else number ^ (number >> 1)
    planes = [(word >> bit) & 1 for bit in range(block.bits)]
    if block.code.startswith("xor"):
        base = int(block.code == "xor04")
        planes[base + 1 :] = [plane ^ planes[base] for plane in planes[base + 1 :]]
    if block.order == "msb":
        planes.reverse()
    flips = {"none": (0,), "after": (0, 1), "before": (1, 0)}[block.inverse]
    return [plane ^ flip for plane in planes for flip in flips]


def _fringes(block, at):
    shift = 360 / block.steps if block.shift is None else block.shift
    degrees = 360 * at / block.period + block.start + shift * np.arange(block.steps)[:, None]
    cosines = np.cos(np.radians(degrees))
    return cosines > 0 if block.shape == "square" else 0.5 + 0.5 * cosines
