"""Patterns to RGB888 video frames, and back."""

from collections.abc import Sequence

import cv2
import numpy as np

from structlight._runtime.compiled import kernel
from structlight._runtime.threads import in_bands
from structlight.devices.bitplanes.order import BITS_PER_FRAME, slots
from structlight.errors import InputError
from structlight.patterns import Planes


def pack_video(
    planes: Planes,
    order: Sequence[int] = range(BITS_PER_FRAME),
    depth: int | None = None,
    per_frame: int | None = None,
) -> np.ndarray:
    """Video frames, uint8 ``(frames, height, width, 3)``, of 24 binary or 3 grey patterns each.

    `order` comes from `parse_order`. `depth` is the controller's, 1 or 8, and by default that of
    the deepest pattern. `per_frame` puts fewer patterns in each frame. Unused bits are 0.
    """
    depth = depth or max(planes.depths)
    if max(planes.depths) > depth:
        raise InputError("Grey patterns do not fit 1-bit planes. Use a bit depth of 8.")
    places = slots(order, depth)[:per_frame]
    sources = np.full((-(-len(planes) // len(places)), BITS_PER_FRAME), -1, np.intp)
    first = 0
    for pattern, own_depth in enumerate(planes.depths):
        frame, slot = divmod(pattern, len(places))
        for bit, position in enumerate(places[slot]):
            sources[frame, position] = first + bit % own_depth  # a binary pattern fills all eight
        first += own_depth
    bits = np.ascontiguousarray(planes.bits)
    frames = np.empty((len(sources), planes.height, planes.width, 3), np.uint8)
    rows = frames.reshape(len(sources), planes.height, -1)
    in_bands(lambda top, end: _weave(bits, sources, rows, top, end), planes.height, least=64)
    return frames


def unpack_slot(frame: np.ndarray, slot: Sequence[int]) -> np.ndarray:
    """The ``(height, width)`` levels, 0 to 255, that these bits of a frame hold, least first."""
    channel = slot[0] // 8
    if tuple(slot) == tuple(range(8 * channel, 8 * channel + 8)):
        return np.ascontiguousarray(frame[..., channel])
    value = np.zeros(frame.shape[:2], np.uint8)
    for weight, position in enumerate(slot):
        value |= (cv2.extractChannel(frame, position // 8) >> position % 8 & 1) << weight
    return cv2.convertScaleAbs(value, alpha=255 / (2 ** len(slot) - 1))


@kernel
def _weave(bits: np.ndarray, sources: np.ndarray, rows: np.ndarray, top: int, end: int) -> None:
    # Each word gathers one byte from each of a channel's planes, and is turned into eight pixels.
    words = np.empty((3, bits.shape[2]), np.uint64)
    red, green, blue = words[0].view(np.uint8), words[1].view(np.uint8), words[2].view(np.uint8)
    for frame in range(len(sources)):
        for y in range(top, end):
            words[:] = 0
            for position in range(BITS_PER_FRAME):
                if sources[frame, position] >= 0:
                    plane, channel = bits[sources[frame, position], y], words[position // 8]
                    shift = np.uint64(56 - 8 * (position % 8))
                    for x in range(len(plane)):
                        channel[x] |= np.uint64(plane[x]) << shift
            _transpose(words.reshape(-1))
            row = rows[frame, y]
            for x in range(len(row) // 3):
                row[3 * x], row[3 * x + 1], row[3 * x + 2] = red[x], green[x], blue[x]


@kernel
def _transpose(words: np.ndarray) -> None:
    """Mirror each word, as 8 × 8 bits, in its antidiagonal: swap blocks of 4, then 2, then 1."""
    for index in range(len(words)):
        word = _swap(words[index], np.uint64(0x000000000F0F0F0F), np.uint64(36))
        word = _swap(word, np.uint64(0x0000333300003333), np.uint64(18))
        words[index] = _swap(word, np.uint64(0x0055005500550055), np.uint64(9))


@kernel
def _swap(word: np.uint64, mask: np.uint64, distance: np.uint64) -> np.uint64:
    differing = (word ^ (word >> distance)) & mask
    return word ^ differing ^ (differing << distance)
