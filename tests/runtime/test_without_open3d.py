"""Open3D lags behind Python, so all that does not need it must do without."""

import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.promises.test_stored import STORED


@pytest.mark.parametrize(("python", "wanted"), [("3.14", True), ("3.15", False)])
def test_it_is_required_only_where_it_has_wheels(python, wanted):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    listed = map(Requirement, project["project"]["dependencies"])
    [open3d] = (each for each in listed if each.name == "open3d")
    assert open3d.marker.evaluate({"python_version": python}) == wanted


def test_the_commands_that_need_it_say_so(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "open3d", None)
    Path("a.obj").write_text("v 0 0 1\nv 1 0 1\nv 0 1 2\nf 1 2 3\n")
    assert cli("reconstruct", STORED / "capture", "-o", "a.pcd").status == 0
    for model in ("a.pcd", "a.obj"):
        assert cli("view", model, "-o", "view.html").status == 0
    for line in ("mesh a.pcd", "merge a.pcd a.pcd", "scan"):
        result = cli(*line.split())
        assert result.status == 1 and "Open3D is not installed" in result.err
