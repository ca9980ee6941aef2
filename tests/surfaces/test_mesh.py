import json

import numpy as np
import pytest

from structlight._runtime.optional import open3d
from structlight.geometry import Cloud
from structlight.geometry.cloud_list import PointList
from structlight.surfaces.fits import rms
from structlight.surfaces.mesh import mesh_cloud
from structlight.surfaces.mesh_files import read_model, write_mesh
from tests.surfaces.artefacts import cap, sheet

CENTRE, RADIUS, ORANGE = np.array([5, -8, 500]), 20, (240, 130, 40)


@pytest.fixture(scope="module")
def dome():
    points = cap(CENTRE, RADIUS, 3000, half_angle=60, noise=0.02).astype(np.float32)
    return PointList(points, color=np.full(points.shape, ORANGE, np.uint8))


@pytest.fixture(scope="module")
def mesh(dome):
    return mesh_cloud(dome, resolution=1.2).mesh


def test_the_mesh_follows_the_points_faces_out_and_stops_where_they_do(mesh):
    outward = mesh.vertices.points - CENTRE
    assert rms(np.linalg.norm(outward, axis=1) - RADIUS) < 0.05
    assert np.einsum("ij,ij->i", outward / RADIUS, mesh.vertices.normals).min() > 0.9
    assert outward[:, 2].max() == pytest.approx(-RADIUS / 2, abs=1.2)
    assert not mesh.closed


def test_a_hole_stays_a_hole():
    points = sheet(lambda x, y: 500 + 0.1 * x, size=(40, 40)).astype(np.float32)
    mesh = mesh_cloud(PointList(points[np.hypot(*points.T[:2]) > 8])).mesh
    assert 6 < np.hypot(*mesh.vertices.points.T[:2]).min() < 9


def test_filling_closes_the_base_without_a_skirt(dome):
    mesh = mesh_cloud(dome, resolution=1.2, fill=True).mesh
    volume = np.linalg.det((mesh.vertices.points - CENTRE)[mesh.triangles]).sum() / 6
    height = RADIUS / 2
    assert mesh.closed
    assert volume == pytest.approx(np.pi * height**2 * (RADIUS - height / 3), rel=0.05)


@pytest.mark.parametrize("suffix", ["ply", "stl", "obj", "glb"])
def test_open3d_reads_every_format(mesh, tmp_path, suffix):
    write_mesh(mesh, path := tmp_path / f"a.{suffix}")
    theirs = open3d().io.read_triangle_mesh(str(path))
    corners = np.asarray(theirs.vertices)[np.asarray(theirs.triangles)]
    metres_y_up = (1000, -1000, -1000) if suffix == "glb" else 1
    assert np.allclose(corners * metres_y_up, mesh.vertices.points[mesh.triangles], atol=1e-3)
    ours = read_model(path)
    assert np.allclose(ours.vertices.points[ours.triangles], corners * metres_y_up, atol=1e-3)
    if suffix != "stl":
        assert np.abs(ours.vertices.color - np.array(ORANGE)).max() <= 2


@pytest.fixture
def file(dome, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Cloud(**dome.as_row()).save("dome.xyz")
    return "dome.xyz"


def test_the_command_reports_what_it_wrote(cli, file):
    result = json.loads(cli("mesh", file, "-o", "a.stl", "--resolution", 1.2, "--json").out)
    assert len(open3d().io.read_triangle_mesh("a.stl").triangles) == result["triangles"] > 1000
    assert 0.01 < result["deviation"] < 0.05


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["-o", "a.step"], ".glb"),
        (["--resolution", 0], "above zero"),
        (["--resolution", 1e-4], "does not suit"),
        (["--resolution", 50], "does not suit"),
        (["--box", 4, -9, 0, 6, -7, 999], "100 distinct points"),
    ],
)
def test_bad_input_is_named(cli, file, flags, words):
    status, _, err = cli("mesh", file, *flags)
    assert status == 1
    assert words in err
