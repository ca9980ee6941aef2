"""Other programs' meshes, as triangles in the file's own frame and unit.

trimesh reads the formats that hold only triangles. It fans out a concave polygon, and loses faces
of some OBJ files, so the formats with polygons are parsed here.
"""

import io
import logging
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from structlight._runtime.optional import open3d
from structlight._runtime.text import open_text
from structlight.geometry.cloud_fields import as_bytes
from structlight.geometry.cloud_files import reading
from structlight.geometry.cloud_list import PointList
from structlight.geometry.cloud_ply import Polygons, read_ply
from structlight.geometry.records import check_count
from structlight.surfaces.polygons import triangulated

GLTF_GAMMA = 2.2  # its vertex colours are linear

_QUIET = logging.NullHandler()  # else trimesh prints tracebacks of what it recovers from
_STL_HEADER_BYTES, _STL_FACE_BYTES = 84, 50


def read_triangles(path: Path) -> tuple[PointList, np.ndarray]:
    """The vertices, and ``(n, 3)`` numbers of them. A file of points alone has no triangles."""
    with reading(path, "mesh"):
        vertices, faces = _READERS.get(path.suffix.lower(), _read_with_open3d)(path)
        if len(faces.corners):
            if not 0 <= faces.corners.min() <= faces.corners.max() < len(vertices.points):
                raise ValueError(f"a face names a vertex beyond its {len(vertices.points):,}")
            if not np.isfinite(vertices.points).all():
                raise ValueError("a vertex is not a finite number")
        return vertices, triangulated(vertices.points, faces)


def _statements(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and words, without comments. A backslash continues a line."""
    with open_text(path) as file:
        words: list[str] = []
        for number, line in enumerate(file, 1):
            words += line.partition("#")[0].lower().split()
            if words and words[-1].endswith("\\") and words[0] in ("v", "f"):
                words[-1:] = words[-1][:-1].split()
            elif words:
                yield number, words
                words = []
        if words:
            raise ValueError("it is cut short")


def _floats(words: list[str]) -> list[float]:
    """With either decimal mark."""
    if len(words) < 3:
        raise ValueError("a vertex has fewer than three numbers")
    return [float(word.replace(",", ".").replace("\N{MINUS SIGN}", "-")) for word in words]


def _read_obj(path: Path) -> tuple[PointList, Polygons]:
    points: list[list[float]] = []
    colors, faces = [], []
    for number, (keyword, *words) in _statements(path):
        try:
            if keyword == "v":
                values = _floats(words)
                points.append(values[:3])
                colors += [values[3:6]] if len(values) >= 6 else []
            elif keyword == "f":
                corners = [int(word.partition("/")[0]) for word in words]
                if len(corners) < 3:
                    raise ValueError
                faces.append([n + len(points) if n < 0 else n - 1 for n in corners])
        except ValueError:
            raise ValueError(f"line {number:,} is cut short or damaged") from None
    color = as_bytes(np.array(colors)) if colors and len(colors) == len(points) else None
    return PointList(np.reshape(points, (-1, 3)), color=color), Polygons.of(faces)


def _read_off(path: Path) -> tuple[PointList, Polygons]:
    (style, *counts), *rows = [words for _, words in _statements(path)] or [[""]]
    counts = counts or (rows.pop(0) if rows else [])
    if not style.endswith("off") or len(counts) < 2:
        raise ValueError("it does not start with OFF and its counts")
    vertex_count, face_count = map(int, counts[:2])
    check_count(len(rows), vertex_count, "vertices")
    vertices = np.array(list(map(_floats, rows[:vertex_count])), ndmin=2)
    listed = rows[vertex_count:][:face_count]
    faces = [list(map(int, row[1 : 1 + int(row[0])])) for row in listed if len(row) > int(row[0])]
    check_count(len(faces), face_count, "faces")
    color = vertices[:, 6 if "n" in style else 3 :][:, :3]
    colored = "c" in style and color.shape[1] == 3
    return PointList(vertices[:, :3], color=as_bytes(color) if colored else None), Polygons.of(
        faces
    )


def _read_stl(path: Path) -> tuple[PointList, Polygons]:
    data = path.read_bytes()
    count = int.from_bytes(data[_STL_HEADER_BYTES - 4 : _STL_HEADER_BYTES], "little")
    room = (len(data) - _STL_HEADER_BYTES) // _STL_FACE_BYTES
    if room >= count:
        end = _STL_HEADER_BYTES + count * _STL_FACE_BYTES
        if (len(data) - end) % _STL_FACE_BYTES == 0 and data[end:].strip(b"\0 "):
            raise ValueError(f"it has more than the {count:,} faces that it states")
        data = data[:end]
    else:
        with open_text(path) as file:
            text = file.read().lower()
        if "\0" in text or not text.lstrip().startswith("solid"):
            check_count(max(room, 0), count, "faces")
        if text.rfind("endsolid") < text.rfind("endfacet"):
            raise ValueError("it is cut short")
        count = len(re.findall(r"\bouter\s+loop\b", text))
        text = re.sub(r"solid.*", "solid", text)  # its name may hold any word, even "vertex"
        data = text.replace(",", ".").encode("ascii", "replace")
    vertices, faces = _read_with_trimesh(io.BytesIO(data), "stl")
    check_count(len(faces.sizes), count, "faces")
    return vertices, faces


def _read_glb(path: Path) -> tuple[PointList, Polygons]:
    data = path.read_bytes()
    if data.startswith(b"glTF") and len(data) < int.from_bytes(data[8:12], "little"):
        raise ValueError("it is cut short")
    return _read_with_trimesh(io.BytesIO(data), "glb")


def _read_with_trimesh(source: Path | io.BytesIO, kind: str) -> tuple[PointList, Polygons]:
    import trimesh

    trimesh.util.log.addHandler(_QUIET)
    points, colors, faces, count = [np.empty((0, 3))], [], [np.empty((0, 3), np.int64)], 0
    try:
        scene = trimesh.load_scene(source, kind, process=False, skip_materials=True)
        for node in scene.graph.nodes_geometry:
            pose, name = scene.graph[node]
            if isinstance(part := scene.geometry[name], trimesh.Trimesh):
                points.append(part.vertices @ pose[:3, :3].T + pose[:3, 3])
                is_mirrored = np.linalg.det(pose) < 0
                faces.append(part.faces[:, :: -1 if is_mirrored else 1] + count)
                colors.append(_vertex_colors(part.visual))
                count += len(part.vertices)
    except MemoryError:
        raise
    except Exception as error:  # it has no errors of its own
        raise ValueError(f"it is damaged, or is not {kind.upper()}") from error
    color = np.concatenate(colors) if colors and all(c is not None for c in colors) else None
    return PointList(np.concatenate(points), color=color), Polygons.alike(np.concatenate(faces))


def _vertex_colors(visual: Any) -> Any:
    """Beside a material, trimesh keeps glTF's colours among the attributes."""
    stored = getattr(visual, "vertex_attributes", {}).get("color")
    if stored is None and visual.kind != "vertex":
        return None
    color = np.asarray(visual.vertex_colors if stored is None else stored)[:, :3]
    linear = color / (np.iinfo(color.dtype).max if color.dtype.kind == "u" else 1)
    return as_bytes(linear.clip(0, 1) ** (1 / GLTF_GAMMA))


def _read_with_open3d(path: Path) -> tuple[PointList, Polygons]:
    """Rarer formats, such as FBX."""
    o3d = open3d()
    with o3d.utility.VerbosityContextManager(o3d.utility.VerbosityLevel.Error):
        loaded = o3d.io.read_triangle_mesh(str(path))
    color = as_bytes(np.array(loaded.vertex_colors)) if loaded.has_vertex_colors() else None
    faces = Polygons.alike(np.array(loaded.triangles))
    return PointList(np.array(loaded.vertices), color=color), faces


_READERS: dict[str, Callable[[Path], tuple[PointList, Polygons]]] = {
    ".ply": lambda path: read_ply(path, with_faces=True),
    ".obj": _read_obj,
    ".off": _read_off,
    ".stl": _read_stl,
    ".glb": _read_glb,
    ".gltf": lambda path: _read_with_trimesh(path, "gltf"),
}
