"""Other programs' meshes: every face is read, or the file is refused."""

import struct

import numpy as np
import pytest

from structlight import InputError
from structlight.surfaces.mesh_files import read_model, write_mesh
from structlight.virtual import scenes

# An L of area 3, a square, a dart and a triangle, each anticlockwise. No fan covers the L or dart.
FLAT = [
    (2, 1),
    (1, 1),
    (1, 2),
    (0, 2),
    (0, 0),
    (2, 0),
    (3, 0),
    (3, 1),
    (4, 0),
    (6, 1),
    (4, 2),
    (5, 1),
]
POINTS = [(x, y, 5) for x, y in FLAT]
FACES = [[0, 1, 2, 3, 4, 5], [5, 6, 7, 0], [8, 9, 10, 11], [6, 8, 7]]
AREAS = [3, 1, 1, 0.5]


def rows(items, lead=lambda item: ""):
    return "".join(f"{lead(item)} {' '.join(map(str, item))}\n" for item in items)


def obj(faces):
    corners = [[f"{n + 1}//1" for n in face] for face in faces]
    return (rows(POINTS, lambda _: "v") + "vn 0 0 1\n" + rows(corners, lambda _: "f")).encode()


def off(faces):
    return f"OFF\n{len(POINTS)} {len(faces)} 0\n{rows(POINTS)}{rows(faces, len)}".encode()


def ply(faces, order=""):
    form = {"": "ascii", "<": "binary_little_endian", ">": "binary_big_endian"}[order]
    header = (
        f"ply\nformat {form} 1.0\nelement vertex {len(POINTS)}\n"
        "property float x\nproperty float y\nproperty float z\n"
        f"element face {len(faces)}\nproperty uchar flags\n"
        "property list uchar int vertex_indices\nend_header\n"
    )
    if not order:
        return (header + rows(POINTS) + rows(faces, lambda face: f"9 {len(face)}")).encode()
    records = (struct.pack(f"{order}BB{len(face)}i", 9, len(face), *face) for face in faces)
    return header.encode() + np.array(POINTS, order + "f4").tobytes() + b"".join(records)


WRITERS = {
    "a.obj": obj,
    "text.ply": ply,
    "little.ply": lambda faces: ply(faces, "<"),
    "big.ply": lambda faces: ply(faces, ">"),
}


def signed_areas(points, triangles):
    a, b, c = np.moveaxis(points[triangles], 1, 0)
    return np.cross(b - a, c - a)[:, 2] / 2


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("chosen", [slice(None), slice(1, 3)], ids=["mixed", "quads"])
def test_every_polygon_is_covered_once(tmp_path, name, chosen):
    (path := tmp_path / name).write_bytes(WRITERS[name](FACES[chosen]))
    mesh = read_model(path)
    areas = signed_areas(mesh.vertices.points, mesh.triangles)
    assert areas.min() >= 0 and areas.sum() == sum(AREAS[chosen])
    assert np.array_equal(scenes.mesh(path).surfaces[0].triangles, mesh.triangles)


def test_an_obj_as_people_write_it(tmp_path):
    text = (
        "# Prüfteil\r\nv 0 0 0\r\nv 1,5 0 0\r\nv\t1,5\t2\t0\r\nv 0 2 0\r\nf -4 -3 \\\r\n -2 -1\r\n"
    )
    (path := tmp_path / "a.obj").write_bytes((text + "v 9 9 9").encode("cp1252"))
    mesh = read_model(path)
    assert signed_areas(mesh.vertices.points, mesh.triangles).tolist() == [1.5, 1.5]


def test_an_off_file_makes_a_scene_unless_it_is_cut(tmp_path):
    (path := tmp_path / "a.off").write_bytes(off(FACES))
    assert len(scenes.mesh(path).surfaces[0].triangles) == 9
    path.write_bytes(off(FACES)[:-4])
    with pytest.raises(InputError, match="after 3 of its 4 faces"):
        scenes.mesh(path)


@pytest.mark.parametrize("name", ["text.ply", "little.ply", "big.ply"])
@pytest.mark.parametrize("lost", [4, 18])
def test_a_ply_cut_within_its_faces_is_refused(cli, tmp_path, name, lost):
    (path := tmp_path / name).write_bytes(WRITERS[name](FACES)[:-lost])
    with pytest.raises(InputError, match="of its 4 faces"):
        scenes.mesh(path)
    result = cli("view", path, "-o", tmp_path / "view.html")
    assert result.status == 1 and name in result.err


@pytest.mark.parametrize("suffix", ["stl", "glb", "gltf", "ascii.stl"])
def test_triangle_formats_are_read_unless_they_are_cut(tmp_path, suffix):
    import trimesh

    (tmp_path / "a.obj").write_bytes(obj(FACES))
    mesh, path = read_model(tmp_path / "a.obj"), tmp_path / f"a.{suffix}"
    if suffix in ("stl", "glb"):
        write_mesh(mesh, path)
    else:
        theirs = trimesh.Trimesh(mesh.vertices.points, mesh.triangles)
        theirs.export(path, "stl_ascii" if suffix == "ascii.stl" else suffix)
    assert len(scenes.mesh(path).surfaces[0].triangles) == 9
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(InputError, match="not a readable mesh"):
        scenes.mesh(path)


@pytest.mark.parametrize("face", ["f 1 2 99", "f 0 1 2", "f 1 2", "f 1 2 " + "9" * 30])
def test_a_face_without_its_vertices_is_refused(tmp_path, face):
    (path := tmp_path / "a.obj").write_bytes(obj(FACES) + face.encode())
    with pytest.raises(InputError, match="not a readable mesh"):
        read_model(path)


def test_an_stl_with_more_faces_than_it_states_is_refused(tmp_path):
    (tmp_path / "a.obj").write_bytes(obj(FACES))
    write_mesh(read_model(tmp_path / "a.obj"), path := tmp_path / "a.stl")
    data = path.read_bytes()
    path.write_bytes(data + bytes(100))
    assert len(read_model(path).triangles) == 9
    path.write_bytes(data[:80] + b"\4" + data[81:])
    with pytest.raises(InputError, match="more than the 4 faces"):
        read_model(path)
