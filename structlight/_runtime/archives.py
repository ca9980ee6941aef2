"""NumPy's ``.npz`` archives, whose arrays' sizes are checked before any is inflated."""

import math
import zipfile
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

MAX_PIXELS = 500_000_000

Shapes = dict[str, tuple[int, ...]]

_MOST_DEFLATION = 1032  # the limit of the method


def read_arrays(
    path: Path, names: Collection[str], check: Callable[[Shapes], None]
) -> dict[str, np.ndarray]:
    """Those of `names` that it holds, if `check` passes their shapes. Damage raises ValueError."""
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                members = {each.filename.removesuffix(".npy"): each for each in archive.infolist()}
                wanted = {name: members[name] for name in names if name in members}
                check({name: _shape_of(archive, member) for name, member in wanted.items()})
                return {name: _read(archive, member) for name, member in wanted.items()}
        except (ValueError, MemoryError):
            raise
        except Exception as error:  # each method of compression has errors of its own
            raise ValueError(str(error) or "it is cut short") from error


def _shape_of(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> tuple[int, ...]:
    npy = np.lib.format
    with archive.open(member) as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    claim = f"'{member.filename.removesuffix('.npy')}' claims {' × '.join(map(str, shape))} values"
    size = math.prod(shape) * dtype.itemsize
    pixels = math.prod(shape[:-1] if shape[-1:] == (3,) else shape)
    if pixels > MAX_PIXELS or size > 3 * 8 * MAX_PIXELS:
        raise ValueError(f"{claim}, and the limit is {MAX_PIXELS:,} points")
    deflated = member.compress_type == zipfile.ZIP_DEFLATED
    if size > member.file_size or (deflated and size > _MOST_DEFLATION * member.compress_size):
        raise ValueError(f"{claim}, and holds fewer")
    return shape


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as file:
        return np.lib.format.read_array(file)
