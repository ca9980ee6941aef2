"""The BMP files that patterns travel in. A pixel's value is its palette index, not a colour."""

import struct
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from structlight._runtime.compiled import kernel
from structlight.devices.lightcrafter.packets import Bytes
from structlight.errors import InputError

_HEADERS = struct.Struct("<2sI4xI IiiHHII8xI4x")
_FILE_HEADER_SIZE, _INFO_SIZE = 14, 40

# Each byte's eight bits as eight bytes of 0 or 1, the top bit first.
_SPREAD = np.unpackbits(np.arange(256, dtype=np.uint8)).view(np.uint64)


def _bits_per_pixel(depth: int) -> int:
    return depth if depth in (1, 24) else 4 if depth <= 4 else 8


def _stride(width: int, bits_per_pixel: int) -> int:
    return (width * bits_per_pixel + 31) // 32 * 4


@lru_cache(32)
def bmp_size(width: int, height: int, depth: int) -> int:
    return len(_head(width, height, depth)) + height * _stride(width, _bits_per_pixel(depth))


@lru_cache(32)
def _head(width: int, height: int, depth: int) -> bytes:
    """The headers and a grey palette."""
    bits = _bits_per_pixel(depth)
    greys = 0 if depth == 24 else 2**depth
    palette = b"".join(bytes([n * 255 // (greys - 1)] * 3 + [0]) for n in range(greys))
    offset, size = _HEADERS.size + len(palette), height * _stride(width, bits)
    used = 0 if depth == bits else greys
    fields = b"BM", offset + size, offset, _INFO_SIZE, width, height, 1, bits, 0, size, used
    return _HEADERS.pack(*fields) + palette


def _file(rows: np.ndarray, width: int, depth: int) -> bytes:
    if padding := -rows.shape[1] % 4:
        rows = np.pad(rows, ((0, 0), (0, padding)))
    # Each row as one item, which NumPy copies faster than a row of bytes.
    items = np.ascontiguousarray(rows).view(f"V{rows.shape[1]}")[::-1, 0]
    return _head(width, len(rows), depth) + items.tobytes()


def encode_bmp(pixels: np.ndarray, depth: int) -> bytes:
    """``(H, W)`` uint8 values below ``2**depth``, or ``(H, W, 3)`` RGB at depth 24."""
    height, width = pixels.shape[:2]
    bits = _bits_per_pixel(depth)
    if bits == 1:
        rows = np.packbits(pixels, axis=1)
    elif bits == 4:
        even = np.pad(pixels, ((0, 0), (0, width % 2)))
        rows = even[:, ::2] << 4 | even[:, 1::2]
    else:
        rows = (pixels[..., ::-1] if bits == 24 else pixels).reshape(height, -1)
    return _file(rows, width, depth)


@kernel
def _interleave(planes: np.ndarray, spread: np.ndarray, out: np.ndarray) -> None:
    for bit in range(len(planes)):
        for n in range(len(out)):
            out[n] |= spread[planes[bit, n]] << np.uint64(bit)


def planes_to_bmp(planes: np.ndarray, width: int, depth: int) -> bytes:
    """One pattern's packed planes as a BMP of depth 1 or 8. At depth 8, one plane is 0 or 255."""
    if depth == 1:
        return _file(planes[0], width, 1)
    eights = np.zeros(planes[0].size, np.uint64)
    flat = np.ascontiguousarray(planes).reshape(len(planes), -1)
    _interleave(flat, _SPREAD * np.uint64(255) if len(planes) == 1 else _SPREAD, eights)
    return _file(eights.view(np.uint8).reshape(planes.shape[1], -1)[:, :width], width, 8)


class Bitmap(NamedTuple):
    """A checked BMP whose pixels are still packed."""

    width: int
    height: int
    bits_per_pixel: int
    rows: Bytes
    bottom_up: bool

    def pixels(self) -> np.ndarray:
        """uint8, top row first: ``(H, W)`` values, or ``(H, W, 3)`` RGB from a 24-bit file."""
        rows = np.frombuffer(self.rows, np.uint8).reshape(self.height, -1)
        rows, bits = rows[::-1] if self.bottom_up else rows, self.bits_per_pixel
        if bits == 24:
            return rows[:, : 3 * self.width].reshape(self.height, self.width, 3)[..., ::-1]
        if bits == 1:
            return np.unpackbits(rows, axis=1, count=self.width)
        if bits < 8:
            shifts = np.arange(8 - bits, -1, -bits, dtype=np.uint8)
            rows = (rows[..., None] >> shifts & (2**bits - 1)).reshape(self.height, -1)
        return rows[:, : self.width]


def parse_bmp(data: Bytes) -> Bitmap:
    """Raises InputError for anything but a whole, uncompressed BMP of 1, 2, 4, 8 or 24 bits."""
    if len(data) < _HEADERS.size or data[:2] != b"BM":
        raise InputError("This is not a BMP file. Save the image as an uncompressed BMP.")
    _, _, offset, info, width, height, planes, bits, compression, _, _ = _HEADERS.unpack_from(data)
    if info < _INFO_SIZE or planes != 1 or compression or bits not in (1, 2, 4, 8, 24):
        raise InputError("This kind of BMP is unsupported. Save it uncompressed, in 1 to 24 bits.")
    end = offset + abs(height) * _stride(width, bits)
    if width < 1 or height == 0 or offset < _FILE_HEADER_SIZE + info or end > len(data):
        raise InputError("This BMP is cut short or its header is damaged. Save it again.")
    return Bitmap(width, abs(height), bits, memoryview(data)[offset:end], height > 0)
