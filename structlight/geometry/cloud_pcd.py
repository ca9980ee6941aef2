"""PCL's files. Open3D accepts one that is cut short, and fills the rest from stray memory."""

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from structlight.geometry.cloud_fields import as_bytes
from structlight.geometry.cloud_list import PointList
from structlight.geometry.cloud_ply import write_records
from structlight.geometry.records import Source, columns_of, opened

_MOST_LZF_RATIO = 90


def write_pcd(file: BinaryIO, cloud: PointList) -> None:
    points, normals, color, sigma = cloud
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


def read_pcd(path: Path) -> PointList:
    """Text, binary or compressed. Raises ValueError with what is wrong."""
    with opened(path) as source:
        header: dict[str, list[str]] = {}
        for key, *values in source.header_lines():
            header[key] = values
            if key == "data":
                break
        if "data" not in header:
            raise ValueError("its header has no DATA line")
        layout, count = _layout(header), _count(header)
        match header.get("data"):
            case ["ascii"]:
                wide = np.dtype([(name, "f8", layout[name].shape) for name in layout.names or ()])
                records = source.text_records(wide, count, columns=range(wide.itemsize // 8))
                if source.has_more_text():
                    raise ValueError(f"it has more than the {count:,} points that it states")
            case ["binary"]:
                records = source.binary_records(layout, count)
            case ["binary_compressed"]:
                records = _inflated(source, layout, count)
            case _:
                raise ValueError("its DATA is not ascii, binary or binary_compressed")
    if (points := columns_of(records, ("x", "y", "z"))) is None:
        raise ValueError("its points lack x, y or z")
    normals = columns_of(records, ("normal_x", "normal_y", "normal_z"))
    sigma = columns_of(records, ("sigma",))
    return PointList(points, normals, _color(records), None if sigma is None else sigma[:, 0])


def _layout(header: dict[str, list[str]]) -> np.dtype:
    fields = header.get("fields") or header.get("columns") or []
    # PCL names all its padding "_".
    names = [f"_{place}" if name == "_" else name for place, name in enumerate(fields)]
    sizes, kinds, counts = (
        header.get(key, [default] * len(names))
        for key, default in (("size", "4"), ("type", "f"), ("count", "1"))
    )
    try:
        if not names or not set(kinds) <= set("fiu"):
            raise ValueError
        shapes = [(int(count),) * (count != "1") for count in counts]
        described = zip(names, kinds, sizes, shapes, strict=True)
        return np.dtype([(name, f"<{kind}{int(size)}", n) for name, kind, size, n in described])
    except (TypeError, ValueError):
        raise ValueError("its FIELDS, SIZE, TYPE and COUNT do not describe numbers") from None


def _count(header: dict[str, list[str]]) -> int:
    def number(key: str) -> int | None:
        word = "".join(header.get(key, ()))
        return int(word) if word.isdecimal() else None

    points, width, height = number("points"), number("width"), number("height")
    if points is None and width is None:
        raise ValueError("its header does not count its points")
    return (width or 0) * (height or 1) if points is None else points


def _inflated(source: Source, layout: np.dtype, count: int) -> np.ndarray:
    """LZF, with each field's values in a run of their own."""
    import imagecodecs

    packed, size = struct.unpack("<II", source.exactly(8))
    if size != count * layout.itemsize or size > _MOST_LZF_RATIO * packed:
        raise ValueError(f"its data is not the size of its {count:,} points")
    try:
        data = imagecodecs.lzf_decode(source.exactly(packed), out=size) if size else b""
    except RuntimeError:
        data = b""
    if len(data) != size:
        raise ValueError("its compressed data is damaged")
    records, start = np.empty(count, layout), 0
    for name in layout.names or ():
        records[name] = np.frombuffer(data, layout[name], count, start)
        start += count * layout[name].itemsize
    return records


def _color(records: np.ndarray) -> np.ndarray | None:
    packed = next((records[n] for n in ("rgb", "rgba") if n in (records.dtype.names or ())), None)
    if packed is None or packed.ndim > 1 or packed.itemsize < 4:
        separate = columns_of(records, ("r", "g", "b"))
        return None if separate is None else as_bytes(separate)
    if packed.itemsize == 8:  # text has the packed number either whole or as the float it spells
        with np.errstate(all="ignore"):
            is_whole = (packed % 1 == 0) & (abs(packed) < 2**32)
            whole, spelt = packed.astype("i8").astype("<u4"), packed.astype("<f4").view("<u4")
        packed = np.where(is_whole, whole, spelt)
    return np.ascontiguousarray(packed).view(np.uint8).reshape(-1, 4)[:, 2::-1]
