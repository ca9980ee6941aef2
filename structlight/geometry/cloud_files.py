"""Clouds on disk, in the format that the suffix names."""

import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import astuple
from pathlib import Path
from typing import Any, BinaryIO

import cv2
import numpy as np

from structlight._runtime.files import PathLike, check_format, known_suffix, read_text
from structlight._runtime.optional import open3d
from structlight._runtime.storage import replacing
from structlight.errors import Finding, InputError
from structlight.geometry.cloud_fields import CloudFields
from structlight.geometry.cloud_list import PointList, has_grid, listed
from structlight.geometry.cloud_ply import read_ply, write_ply, write_records

Fields = dict[str, Any]

_FORMAT = 1
_EXTRA = "extra_"
_NUMBER = r"[-+]?\.?\d[-+.\deE]*"
_TEXT_CHUNK = 65_536


def check_cloud_path(path: PathLike) -> str:
    """Refuse a name that `Cloud.save` would refuse, before any work is done. Returns the suffix."""
    return known_suffix(path, _WRITERS, "a cloud that can be written")


def write_cloud(cloud: CloudFields, path: PathLike) -> None:
    write = _WRITERS[check_cloud_path(path)]
    with replacing(path) as file:
        write(file, cloud)


def read_cloud(path: PathLike) -> Fields:
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Name a cloud file, such as cloud.ply.")
    read = _READERS[known_suffix(path, _READERS, "a cloud that can be read")]
    try:
        return read(Path(path))
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Check the path."
        ) from error
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        raise InputError(f"{path} is not a readable cloud: {cause}. Export it again.") from error


def _write_npz(file: BinaryIO, cloud: CloudFields) -> None:
    arrays: dict[str, Any] = {
        prefix + name: getattr(part, name)
        for prefix, part in (("", cloud), (_EXTRA, cloud.extra))
        for name in ("points", "sigma", "reason", "color", "normals")
        if getattr(part, name, None) is not None
    }
    warnings = np.array([astuple(warning) for warning in cloud.warnings], str).reshape(-1, 3)
    np.savez(file, format=_FORMAT, warnings=warnings, **arrays)


def _write_pcd(file: BinaryIO, cloud: CloudFields) -> None:
    points, normals, color, sigma = listed(cloud)
    # PCL's colour is the bytes blue, green, red and zero, declared as one float.
    packed = None if color is None else np.pad(color[:, ::-1], ((0, 0), (0, 1)))
    fields = {"x y z": points, "normal_x normal_y normal_z": normals, "rgb": packed, "sigma": sigma}
    present = {names: values for names, values in fields.items() if values is not None}
    names = " ".join(present)
    each = len(names.split())
    header = (
        f"VERSION 0.7\nFIELDS {names}\nSIZE{' 4' * each}\nTYPE{' F' * each}\nCOUNT{' 1' * each}\n"
        f"WIDTH {len(points)}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {len(points)}\n"
        "DATA binary\n"
    )
    file.write(header.encode())
    write_records(file, [v if v is packed else v.astype("<f4") for v in present.values()])


def write_rows(file: BinaryIO, line: bytes, rows: np.ndarray) -> None:
    """A formatted line of text for each row, four times as fast as np.savetxt."""
    for start in range(0, len(rows), _TEXT_CHUNK):
        chunk = rows[start : start + _TEXT_CHUNK]
        file.write((line + b"\n") * len(chunk) % tuple(chunk.ravel().tolist()))


def _write_depth(file: BinaryIO, cloud: CloudFields) -> None:
    if not has_grid(cloud):
        raise InputError("This cloud has no pixel grid, so it has no depth image. Save it as .ply.")
    depth = np.ascontiguousarray(cloud.points[..., 2], np.float32)
    file.write(cv2.imencode(".tiff", depth)[1].data)


def _read_npz(path: Path) -> Fields:
    with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
        arrays = {name: np.asarray(archive[name]) for name in archive.files}
    check_format({"format": arrays.get("format", np.array(1)).tolist()}, _FORMAT, path)
    extra = {n.removeprefix(_EXTRA): a for n, a in arrays.items() if n.startswith(_EXTRA)}
    return _from_arrays(arrays) | {"extra": _from_arrays(extra) if "points" in extra else None}


def _from_arrays(arrays: dict[str, np.ndarray]) -> Fields:
    points = arrays.get("points", np.empty(0))
    if points.ndim not in (2, 3) or points.shape[-1] != 3:
        raise ValueError("it has no array 'points' of H × W × 3")
    if points.ndim == 2:
        return _finite(PointList(points.astype(np.float32)))
    grid = points.shape[:2]
    shapes = {"sigma": [grid], "reason": [grid], "color": [grid, (*grid, 3)]}
    for name, allowed in (shapes | {"normals": [points.shape]}).items():
        if name in arrays and arrays[name].shape not in allowed:
            raise ValueError(f"'{name}' and 'points' differ in size")
    points = points.astype(np.float32, copy=False)
    missing = ~np.isfinite(points).all(axis=2)
    points[missing] = np.nan
    warnings = np.reshape(arrays.get("warnings", ()), (-1, 3)).tolist()
    return {
        "points": points,
        "sigma": arrays.get("sigma", np.full(grid, np.nan)).astype(np.float32, copy=False),
        # Without a stored reason, a missing point counts as a shadow, which is 1.
        "reason": arrays.get("reason", missing).astype(np.uint8, copy=False),
        "color": arrays.get("color"),
        "warnings": tuple(Finding(*row) for row in warnings),
        "normals": arrays.get("normals"),
    }


def _read_pcd(path: Path) -> Fields:
    path.open("rb").close()  # Open3D only logs a missing file
    o3d = open3d()
    with o3d.utility.VerbosityContextManager(o3d.utility.VerbosityLevel.Error):
        try:
            fields = o3d.t.io.read_point_cloud(str(path), format="pcd").point
        except RuntimeError:
            fields = {}
    if "positions" not in fields:
        raise ValueError("Open3D finds no points in it")
    points, normals, color, sigma = (
        fields[name].numpy() if name in fields else None
        for name in ("positions", "normals", "colors", "sigma")
    )
    sigma = None if sigma is None else sigma.ravel()
    return _finite(PointList(np.asarray(points), normals, color, sigma))


def _read_xyz(path: Path) -> Fields:
    """The columns headed x, y and z, or else the first three, after any title lines."""
    text = read_text(path).replace("\N{MINUS SIGN}", "-")
    first = re.search(rf"^[ \t]*{_NUMBER}([ \t,;]+{_NUMBER}){{2}}.*", text, re.M)
    if first is None:
        raise ValueError("no line starts with three numbers")
    title, text = text[: first.start()].lower().strip(), text[first.start() :]
    if len(re.split(r"[\s;]+", first[0].strip())) >= 3 and re.search(r"\d,\d", first[0]):
        text = text.replace(",", ".")  # something else parts the columns, so these are decimal
    delimiter = next((mark for mark in ";," if mark in text[: len(first[0])]), None)
    heads = [head.strip(' "') for head in title.rpartition("\n")[2].lstrip("#/").split(delimiter)]
    columns = [heads.index(axis) for axis in "xyz"] if set("xyz") <= set(heads) else [0, 1, 2]
    lines = (line for line in text.split("\n") if line.strip(" \t,;"))
    return _finite(PointList(np.loadtxt(lines, delimiter=delimiter, usecols=columns, ndmin=2)))


def _finite(points: PointList) -> Fields:
    finite = (np.abs(points.points) <= np.finfo(np.float32).max).all(axis=1)
    return (points if finite.all() else points.select(finite)).as_row()


_WRITERS: dict[str, Callable[[BinaryIO, CloudFields], None]] = {
    ".ply": lambda file, cloud: write_ply(file, listed(cloud)),
    ".npz": _write_npz,
    ".pcd": _write_pcd,
    ".xyz": lambda file, cloud: write_rows(file, b"%.4f %.4f %.4f", listed(cloud).points),
    ".tiff": _write_depth,
    ".tif": _write_depth,
}
_READERS: dict[str, Callable[[Path], Fields]] = {
    ".ply": lambda path: _finite(read_ply(path)),
    ".npz": _read_npz,
    ".pcd": _read_pcd,
    ".xyz": _read_xyz,
}
READABLE = tuple(_READERS)
