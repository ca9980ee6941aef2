import sys

import numpy as np
import pytest

from structlight.geometry import Cloud
from structlight.geometry.cloud_list import PointList
from tests.programs import run_with_a_screen
from tests.surfaces.artefacts import sheet

# The command, with a screenshot in place of the user.
SCREENSHOT = """
import numpy as np
from structlight.cli.main import main
from structlight.surfaces import window
window.run_until_closed = lambda shown: np.save("shot", shown.capture_screen_float_buffer(True))
main(["view", "card.ply"])
"""


@pytest.fixture(autouse=True)
def card(tmp_path, monkeypatch):
    """Blue, with a red quarter at the camera's top left."""
    monkeypatch.chdir(tmp_path)
    points = sheet(lambda x, y: 500 + 0.1 * x, step=0.5)
    color = np.where((points[:, :2] < 0).all(axis=1, keepdims=True), (255, 0, 0), (0, 0, 255))
    Cloud(**PointList(points, color=color.astype(np.uint8)).as_row()).save("card.ply")


def test_the_window_shows_the_cloud_as_the_camera_saw_it():
    run_with_a_screen(SCREENSHOT)
    shot = np.load("shot.npy")
    red, blue = (np.argwhere(shot[..., c] - shot[..., 1] > 0.3) for c in (0, 2))
    assert len(blue) == pytest.approx(3 * len(red), rel=0.2)
    assert len(blue) > 0.1 * shot[..., 0].size
    assert (red.mean(axis=0) < blue.mean(axis=0) - 50).all()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a screen")
def test_without_a_screen_it_offers_a_page(cli, monkeypatch, tmp_path):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    assert "-o view.html" in cli("view", "card.ply").err
    assert cli("view", "card.ply", "--color", "depth", "-o", "view.html").status == 0
    page = (tmp_path / "view.html").read_text(encoding="utf-8")
    assert "43,200 points" in page
    assert page.index(">Depth<") < page.index(">Photo<")


def test_bad_input_is_named(cli, tmp_path):
    assert "holds no sigma" in cli("view", "card.ply", "--color", "sigma").err
    (tmp_path / "a.stl").write_text("not a mesh")
    assert "no readable triangles" in cli("view", "a.stl").err
