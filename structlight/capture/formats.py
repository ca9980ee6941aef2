"""One file as a list of frames whose sizes are known before any is decoded.

Pixels come back as stored, grey or RGB: no orientation tag is applied and no level is scaled.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin, PpmImagePlugin, WebPImagePlugin

from structlight.capture import limits
from structlight.errors import InputError, StructlightError

IMAGE_SUFFIXES = frozenset(
    (".png", ".bmp", ".jpg", ".jpeg", ".webp", ".pgm", ".ppm", ".pnm", ".tif", ".tiff")
)

_PNG, _JPEG = b"\x89PNG", b"\xff\xd8"
# Pillow's own `open` refuses sizes that real cameras make, so its header parsers are used alone.
_HEADERS: dict[bytes, Any] = {
    _PNG: PngImagePlugin.PngImageFile,
    _JPEG: JpegImagePlugin.JpegImageFile,
    b"BM": BmpImagePlugin.BmpImageFile,
    b"RIFF": WebPImagePlugin.WebPImageFile,
    b"P": PpmImagePlugin.PpmImageFile,
}
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


class StoredFrame(NamedTuple):
    name: str
    shape: tuple[int, int]
    decode: Callable[[], np.ndarray]

    def pixels(self) -> np.ndarray:
        """``(H, W)`` or ``(H, W, 3)``, without alpha."""
        with readable(self.name):
            image = self.decode()
            if image.ndim == 3:
                image = image[..., :3] if image.shape[2] >= 3 else image[..., 0]
            if image.shape[:2] != self.shape or image.dtype.kind not in "buif":
                raise ValueError("its pixels do not match its header")
            return np.ascontiguousarray(image, image.dtype.newbyteorder("="))


@contextmanager
def readable(name: object) -> Iterator[None]:
    """Name the file in whatever error a decoder raises; each has kinds of its own."""
    try:
        yield
    except (StructlightError, MemoryError):
        raise
    except Exception as error:
        if cause := getattr(error, "strerror", None):
            raise InputError(f"Cannot read {name}: {cause}. Check the path.") from error
        raise InputError(
            f"Cannot read {name}: it is cut short, damaged or not an image. Copy it again from "
            "its source, or remove it if it is not a frame."
        ) from error


def frames_in(path: Path) -> list[StoredFrame]:
    """The frames of an image, a multi-page TIFF or a NumPy file, whatever its suffix says."""
    with readable(path):
        with path.open("rb") as file:
            start = file.read(8)
        if start.startswith((*_TIFF, b"\x93NUMPY")):
            limits.check_file(path, limits.MAX_STACK_BYTES)
            frames = _tiff_pages(path) if start.startswith(_TIFF) else _array_slices(path)
        else:
            limits.check_file(path, limits.MAX_IMAGE_BYTES)
            parser = next(_HEADERS[magic] for magic in _HEADERS if start.startswith(magic))
            with path.open("rb") as file:
                header = parser(file)
            decode = partial(_decode_image, path, _least_bytes(header))
            frames = [StoredFrame(str(path), header.size[::-1], decode)]
        if not frames:
            raise ValueError("no frames")
    for frame in frames:
        limits.check_frame(frame.name, *frame.shape)
    return frames


def _least_bytes(header: Any) -> int:
    """The size of a whole file, if its pixels are not compressed."""
    if header.format not in ("BMP", "PPM"):
        return 0
    codec, _, offset, layout = header.tile[0]
    if header.format == "BMP":
        return int(offset + (codec == "raw") * layout[1] * header.height)
    samples = header.width * header.height * len(header.getbands())
    return int(offset + samples * {"1": 0, "I": 2}.get(header.mode, 1))


def _decode_image(path: Path, least_bytes: int) -> np.ndarray:
    data = path.read_bytes()  # OpenCV cannot open a non-ASCII path on Windows
    # libjpeg would fill in the missing part with grey, and the others would print complaints.
    if data.startswith(_JPEG) and data.rfind(b"\xff\xd9") < data.rfind(b"\xff\xda"):
        raise EOFError
    if data.startswith(_PNG) and data.rfind(b"IEND") < 0:
        raise EOFError
    if len(data) < least_bytes:
        raise EOFError
    image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2RGB)


def _array_slices(path: Path) -> list[StoredFrame]:
    stack = np.load(path, mmap_mode="r", allow_pickle=False)
    if stack.ndim == 2 or (stack.ndim == 3 and stack.shape[2] in (1, 3, 4)):
        stack = stack[None]
    if stack.ndim not in (3, 4) or (stack.ndim == 4 and stack.shape[3] > 4):
        raise InputError(
            f"{path} has the shape {stack.shape}. Save frames as (n, H, W) or (n, H, W, 3)."
        )
    limits.check_count(path, len(stack))
    return [
        StoredFrame(f"{path}, frame {index}", stack.shape[1:3], partial(stack.__getitem__, index))
        for index in range(len(stack))
    ]


def _tiff_pages(path: Path) -> list[StoredFrame]:
    from structlight.capture.tiff import pages_in  # slow to load, and most captures are not TIFF

    pages = pages_in(path)
    return [
        StoredFrame(f"{path}, page {number}" if len(pages) > 1 else str(path), shape, decode)
        for number, (shape, decode) in enumerate(pages, 1)
    ]
