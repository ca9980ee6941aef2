"""Clouds that other programs and people wrote: read rightly, or refused by name."""

import io
import tracemalloc
import zipfile

import numpy as np
import pytest

from structlight import Cloud, InputError
from structlight._runtime.optional import open3d

PAIR = [[1.5, -2.25, 500], [3, 4.5, 1501.125]]
PCD = "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH {0}\nHEIGHT 1\nPOINTS {0}\nDATA ascii\n"


def load(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return Cloud.load(path).points[0].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "id,X (mm),Y (mm),Z (mm)\n1,1.5,-2.25,500\n2,3,4.5,1501.125\n",
        "id X (mm) Y (mm) Z (mm)\n1 1.5 -2.25 500\n2 3 4.5 1501.125\n",
        "Nr.\tX [mm]\tY [mm]\tZ [mm]\n1\t1,5\t-2,25\t500\n2\t3\t4,5\t1501,125\n",
        "sep=;\nName;z_mm;y_mm;x_mm\nleft edge;500;-2,25;1,5\nhole;1.501,125;4,5;3\n;;;\n",
        '"id","x","y","z"\n"a, b","1,5","-2,25","500"\n"c","3","4,5","1501,125"\n',
        'x,y,z\n1.5,-2.25,500\n3,4.5,"1,501.125"\n',
        ",x,y,z\n0,1.5,-2.25,500\n1,3,4.5,1501.125\n2,,,\n",
        "nx|ny|nz|Pos X|Pos Y|Pos Z\n0|0|1|1.5|-2.25|500\n0|0|1|3|4.5|1501.125\n",
        "Normal X;Normal Y;Normal Z;X;Y;Z\n0;0;1;1.5;-2.25;500\n0;0;1;3;4.5;1501.125\n",
        "x (m),y (m),z (cm)\n0.0015,-0.00225,50\n0.003,0.0045,150.1125\n",
        "id;x;y;z\n;cm;cm;cm\n1;0,15;-0,225;50\n2;0,3;0,45;150,1125\n",
        "ID;Rechts;Hoch;Tiefe\n1;1,5;-2,25;500\n2;3;4,5;1\N{NO-BREAK SPACE}501,125\n",
        "\uff11\uff0e\uff15,\N{MINUS SIGN}2.25,500\n3,4.5,1501.125\n",
        "P1 1.5 -2.25 500\nP2 3 4.5 1501.125\n",
        "# the columns are x y z and then grey\n1.5 -2.25 500 7\n# more\n3 4.5 1501.125 9\n",
        "x y z\r1.5 -2.25 500\rx y z\r3 4.5 1501.125\r",
        "Point No.  X [mm]  Y [mm]  Z [mm]\n1 1.5 -2.25 500\n2 3 4.5 1501.125\n",
        '"x" "y" "z"\n"1" 1.5 -2.25 500\n"2" 3 4.5 1501.125\n',
        '"sigma","Points:0","Points:1","Points:2"\n7,1.5,-2.25,500\n7,3,4.5,1501.125\n',
        "time,CenterX,CenterY,CenterZ\n1,1.5,-2.25,500\n2,3,4.5,1501.125\n",
        "x,y,X,Y,Z\n10,11,1.5,-2.25,500\n10,12,3,4.5,1501.125\n",
        "x1,y1,z1,x2,y2,z2\n1.5,-2.25,500,0,0,0\n3,4.5,1501.125,0,0,0\n",
        "x y z (cm)\n0.15 -0.225 50\n0.3 0.45 150.1125\n",
        "# x y z in metres\n0.0015 -0.00225 0.5\n0.003 0.0045 1.501125\n",
        "1.5\t-2.25\t500\n3\t\t4.5\t1501.125\n7\t\t9\n",
        "x\ty\tz\n\t1.5\t-2.25\t\t500\n3\t4.5\t1501.125\n",
        "\tx\ty\tz\n\t1.5\t-2.25\t500\n\t7\t\t9\n\t3\t4.5\t1501.125\n",
    ],
)
def test_xyz_follows_its_heading_and_its_separators(tmp_path, text):
    assert load(tmp_path / "a.xyz", text) == PAIR


@pytest.mark.parametrize("separator", [" ", ","])
@pytest.mark.parametrize(
    "title",
    [
        "Scan1 24 12 2026",
        "Part7, 20, 30, 40\nx,y,z",
        "Origin: 0.0 0.0 0.0",
        "Version 2.1 2024",
        "# z up, x right, y forward",
        "# x, y, z of the part that I put in",
    ],
)
def test_a_title_changes_no_point(tmp_path, title, separator):
    rows = "".join(separator.join(map(str, row)) + "\n" for row in PAIR)
    assert load(tmp_path / "a.xyz", f"{title}\n{rows}") == PAIR


@pytest.mark.parametrize(
    ("title", "encoding"),
    [
        ("Prüfteil, 20 °C", "cp1252"),
        ("Деталь", "cp1251"),
        ("部品表", "shift_jis"),
        ("Prüfteil", "utf-16-be"),
        ("Prüfteil", "utf-32-le"),
    ],
)
def test_xyz_in_any_code_page(tmp_path, title, encoding):
    text = f"{title}\r\n1.5 -2.25 500\r\n3 4.5 1501.125\r\n"
    assert load(tmp_path / "a.xyz", text, encoding) == PAIR


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("title\n1 2 3\n4 5\n", "line 3 lacks"),
        ("1 2 3\n4 five 6\n", "line 2 has"),
        ("1.500;2;3\n1,234;2;3\n", "'1,234' in line 2"),
        ("x,y,z\nabout 1.5,2.5,3\n4,5,6\n", "line 2 has"),
        ("id,x,y,z\n1,1,2,3\nTotal,1,2,3\n", "line 3 is a row of totals"),
        ("id,x,y\n1,2,3\n", "only x and y"),
        ("", "no line holds three numbers"),
        ("only words\n", "no line holds three numbers"),
    ],
)
def test_a_bad_or_doubtful_row_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=f"a.xyz.*{words}"):
        load(tmp_path / "a.xyz", text)


def test_xyz_of_over_64_mib_is_read_back(tmp_path):
    points = 2**50 * np.arange(2_700_000, dtype=np.float32).reshape(-1, 3)
    Cloud(points, None, None).save(path := tmp_path / "a.xyz")
    assert path.stat().st_size > 64 * 2**20
    assert np.array_equal(Cloud.load(path).points[0], points)
    path.unlink()


@pytest.mark.parametrize("suffix", ["ply", "pcd", "xyz", "npz"])
def test_a_cloud_without_points_is_read_back(tmp_path, suffix):
    Cloud(np.full((4, 5, 3), np.nan), None, None).save(path := tmp_path / f"a.{suffix}")
    assert Cloud.load(path).count == 0


@pytest.mark.parametrize(
    ("stated", "words"),
    [(1000, "after 500 of its 1,000"), (10**15, "after 500"), (400, "more than")],
)
def test_a_text_pcd_is_held_to_its_count(tmp_path, stated, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path / "a.pcd", PCD.format(stated) + "1 2 3\n" * 500)


def test_a_text_pcd_with_comments_and_a_column_that_it_does_not_state(tmp_path):
    rows = "1.5 -2.25 500 7\n# more\n3 4.5 1501.125 9\n# end\n"
    assert load(tmp_path / "a.pcd", PCD.format(2) + rows) == PAIR


def test_a_compressed_pcd_is_read_unless_it_is_cut(tmp_path):
    random = np.random.default_rng(0)
    points, color = random.integers(0, 9, (50, 3)), random.integers(0, 256, (50, 3), np.uint8)
    path, theirs = tmp_path / "a.pcd", Cloud(points, None, None, color).to_open3d()
    open3d().io.write_point_cloud(str(path), theirs, compressed=True)
    back = Cloud.load(path)
    assert np.array_equal(back.points[0], points) and np.array_equal(back.color[0], color)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short"):
        Cloud.load(path)


def test_a_pcd_with_padding_and_doubles(tmp_path):
    header = b"FIELDS x y z _ _\nSIZE 8 8 8 1 1\nTYPE F F F U U\nCOUNT 1 1 1 4 4\nPOINTS 2\n"
    rows = np.pad(np.array(PAIR, "<f8"), ((0, 0), (0, 1)))
    (tmp_path / "a.pcd").write_bytes(header + b"DATA binary\n" + rows.tobytes())
    assert Cloud.load(tmp_path / "a.pcd").points[0].tolist() == PAIR


@pytest.mark.parametrize(
    ("name", "shape", "words"),
    [
        ("points", (30000, 30000, 3), "30000 × 30000 × 3.*limit"),
        ("points", (9000, 9000, 3), "holds fewer"),
        ("sigma", (2000, 2000), "differ in size"),
    ],
)
def test_an_archive_is_refused_from_its_headers(tmp_path, name, shape, words):
    header, small = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f4", "fortran_order": False, "shape": shape}
    )
    np.save(small, np.ones((2, 2, 3)))
    members = {"points": small.getvalue(), name: header.getvalue() + bytes(16_000_000)}
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        for key, data in members.items():
            archive.writestr(f"{key}.npy", data)
    with pytest.raises(InputError):
        Cloud.load(tmp_path / "absent.npz")  # so that imports are not counted
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=words):
            Cloud.load(tmp_path / "a.npz")
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("suffix", ["ply", "pcd", "npz"])
@pytest.mark.parametrize("grid", [(6,), (2, 3)])
@pytest.mark.parametrize("full_scale", [255, 1.0, 65535])
def test_a_list_of_points_and_rgba_are_saved_rightly(tmp_path, suffix, grid, full_scale):
    points, sigma = np.arange(1.0, 19).reshape(*grid, 3), np.arange(1.0, 7).reshape(grid)
    rgba = np.arange(24).reshape(*grid, 4) * 10
    color = (rgba * (full_scale / 255)).astype(type(full_scale))
    Cloud(points, sigma, np.zeros(grid), color).save(path := tmp_path / f"a.{suffix}")
    back = Cloud.load(path)
    assert np.array_equal(back.points.ravel(), points.ravel())
    assert np.array_equal(back.sigma.ravel(), sigma.ravel())
    assert np.array_equal(back.color.ravel(), rgba[..., :3].ravel())


@pytest.mark.parametrize(
    ("name", "shape"),
    [("points", (2, 3, 4)), ("sigma", (3, 2)), ("sigma", (4, 6)), ("color", (2, 3, 2))],
)
def test_arrays_that_do_not_fit_are_refused(tmp_path, name, shape):
    fields = {"points": np.ones((2, 3, 3)), "sigma": np.ones((2, 3)), "reason": np.zeros((2, 3))}
    with pytest.raises(InputError, match=f"{name} has the shape"):
        Cloud(**fields | {name: np.ones(shape)}).save(tmp_path / "a.ply")
    assert not list(tmp_path.iterdir())
