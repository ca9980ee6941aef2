"""Identifying the projected images themselves: read each block off, and draw it again to check."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple, get_args

import numpy as np

from structlight.dmd import Chip
from structlight.errors import Finding
from structlight.identification.projected_blocks import Strips, codes_from, fringes_from
from structlight.identification.result import Identification, assemble, numbers
from structlight.patterns import Axis, Block, Flat

_ROUNDING = 2  # grey levels by which two programs' sines may differ
_BLOCK_COST = 0.5  # in frames explained
_FLAT_PLANE_COST = 0.1


class _Parse(NamedTuple):
    score: float
    blocks: dict[int, Block]


def are_projected(frames: np.ndarray, chip: Chip) -> bool:
    """Whether the frames have the projector's size, and most are free of any scene."""
    if frames.shape[1:] != (chip.height, chip.width):
        return False
    clean = [_is_straight(frame) or _is_two_tone(frame) for frame in _as_bytes(frames)]
    return bool(np.mean(clean) > 0.8)


def identify_projected(frames: np.ndarray, chip: Chip) -> Identification:
    images = _as_bytes(frames)
    axes = [_axis_of(image) for image in images]
    strips = {axis: Strips(images, axis, chip) for axis in get_args(Axis)}
    parses = [_Parse(0, {})] * (len(images) + 1)  # the best for the frames from each one on
    for first in reversed(range(len(images))):
        options = [parses[first + 1]]
        for block in _blocks_from(first, images[first], axes, strips):
            stop = first + block.frame_count
            cost = _BLOCK_COST + _FLAT_PLANE_COST * axes[first:stop].count(None)
            gain = block.frame_count - cost * (not isinstance(block, Flat))
            options.append(_Parse(parses[stop].score + gain, {first: block} | parses[stop].blocks))
        parses[first] = max(options, key=lambda parse: parse.score)
    sequence, warnings = assemble(chip, len(images), parses[0].blocks)
    known = {
        i for first, b in parses[0].blocks.items() for i in range(first, first + b.frame_count)
    }
    drawn = sequence.render()
    if unlike := [i for i in known if np.abs(drawn[i] - images[i].astype(int)).max() > _ROUNDING]:
        message = f"The sequence draws frames {numbers(unlike)} nearly, but not exactly, as given."
        remedy = "That is harmless if they only differ in contrast, gamma or the way of dithering."
        warnings.append(Finding("inexact", message, remedy))
    return Identification(sequence, warnings=tuple(warnings), exact=not warnings)


def _blocks_from(
    first: int, image: np.ndarray, axes: list[Axis | None], strips: dict[Axis, Strips]
) -> Iterator[Block]:
    if axes[first] is None and not 64 < image[0, 0] < 192:
        yield Flat(kind="white" if image[0, 0] > 127 else "black")
    for axis, own in strips.items():
        count = len(list(itertools.takewhile((axis, None).__contains__, axes[first:])))
        yield from codes_from(own, first, first + count)
        if axes[first] == axis:
            yield from fringes_from(own, first, first + count)


def _as_bytes(frames: np.ndarray) -> np.ndarray:
    low, high = int(frames.min()), int(frames.max())
    table = np.rint(np.interp(np.arange(high + 1), (low, max(high, low + 1)), (0, 255)))
    return table.astype(np.uint8)[frames]


def _is_straight(image: np.ndarray) -> bool:
    # On a diamond grid, odd rows differ from even ones.
    down = max(np.ptp(rows, axis=0).max() for rows in (image[0::2], image[1::2]) if rows.size)
    return bool(min(down, np.ptp(image, axis=1).max()) <= _ROUNDING)


def _is_two_tone(image: np.ndarray) -> bool:
    return bool(np.all((image == 0) | (image == 255)))


def _axis_of(image: np.ndarray) -> Axis | None:
    if np.ptp(image) <= _ROUNDING:
        return None
    return "x" if image.mean(axis=0).var() > image.mean(axis=1).var() else "y"
