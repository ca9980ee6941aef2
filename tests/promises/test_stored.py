"""What a release stored opens in every later one. Never make the files in format1/ again."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import structlight as sl
from structlight.batch.run import Settings, run_batch
from structlight.capture import Capture
from structlight.devices import dlpc200

STORED = Path(__file__).with_name("format1")


def test_sequence():
    sequence = sl.Sequence.load(STORED / "capture/sequence.toml")
    assert (sequence.projector, len(sequence), sequence.axes) == ("64x48", 9, "x")
    assert sequence.render()[5, 0, :9:4].tolist() == [255, 128, 0]


def test_pipeline():
    pipeline = sl.Pipeline.load(STORED / "pipeline.toml")
    assert pipeline.sequence == sl.Sequence.load(STORED / "capture/sequence.toml")
    assert pipeline.filters == sl.Filters(depth_mm=(400, 600))
    assert pipeline.exposure_us == (16667, 33333)


@pytest.mark.parametrize("name", ["capture/rig.json", "rig.yml"])
def test_rig(name):
    rig = sl.Rig.load(STORED / name)
    assert (rig.camera.size, rig.projector.size) == ((32, 24), (64, 48))
    assert rig.camera.K[0, 0] == pytest.approx(80)
    assert rig.projector.distortion == pytest.approx([0.06, -0.1, -5e-4, 4e-4, 0])
    assert pytest.approx([140, -45, 10]) == -rig.R.T @ rig.T
    assert rig.turntable.point == pytest.approx([0, 37, 518])


def test_capture(cli, tmp_path):
    capture = Capture.load(STORED / "capture")
    assert capture.frames.shape == (2, 9, 24, 32)
    assert capture.filters == {"depth_mm": [400, 600]}
    assert cli("reconstruct", STORED / "capture", "-o", tmp_path / "cloud.npz").status == 0
    assert np.nanmedian(abs(np.load(tmp_path / "cloud.npz")["points"][..., 2] - 500)) < 0.5


def test_clouds():
    grid, listed = (sl.Cloud.load(STORED / name) for name in ("cloud.npz", "cloud.ply"))
    assert (grid.points.shape, listed.count) == ((24, 32, 3), 768)
    assert np.median(abs(grid.points[..., 2] - 500)) < 0.5
    for field in ("points", "sigma"):
        assert np.array_equal(getattr(grid, field).ravel(), getattr(listed, field).ravel())


def test_maps_keep_their_keys(cli, tmp_path):
    cli("decode", STORED / "capture", "-o", tmp_path / "maps.npz")
    old, new = np.load(STORED / "maps.npz"), np.load(tmp_path / "maps.npz")
    for key in old:
        assert (new[key].shape, new[key].dtype) == (old[key].shape, old[key].dtype)
    assert np.nanmax(abs(new["x"] - old["x"])) < 0.2


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("pipeline.toml", sl.Pipeline.load),
        ("capture/sequence.toml", sl.Sequence.load),
        ("capture/capture.toml", lambda path: Capture.load(path.parent)),
        ("capture/rig.json", sl.Rig.load),
        ("rig.yml", sl.Rig.load),
        ("cloud.npz", sl.Cloud.load),
    ],
)
def test_a_newer_format_is_refused(tmp_path, name, load):
    path = shutil.copytree(STORED, tmp_path / "newer") / name
    if path.suffix == ".npz":
        np.savez(path, **{**np.load(STORED / name), "format": 99})
    else:
        path.write_text(re.sub(r'(format"?\s*[=:] )1', r"\g<1>99", path.read_text()))
    with pytest.raises(sl.InputError, match=r"format 99.*Upgrade"):
        load(path)


def test_a_batch_resumes_from_its_journal(tmp_path, monkeypatch):
    # A fingerprint holds the files' paths and times, which no checkout keeps.
    monkeypatch.setattr("structlight.batch.run._fingerprint", lambda *_: "001620f9787cd1d4")
    cup = shutil.copytree(STORED / "capture", tmp_path / "cup")
    out = shutil.copytree(STORED / "batch", tmp_path / "out")
    outcomes = run_batch([cup], out, Settings(suffix=".npz"), pytest.fail)
    assert outcomes == [("cup", "kept", 768, 16.564, "")]
    stored = (STORED / "batch/summary.csv").read_bytes()
    assert (out / "summary.csv").read_bytes() == stored.replace(b"done", b"kept")


def test_the_static_buffer_keeps_its_bytes(tmp_path):
    folder = shutil.copytree(STORED / "dlpc200", tmp_path / "buffer")
    dlpc200.export(sl.Sequence.from_codec("dlp5500", "binary"), folder)
    blocks = [{"kind": "gray", "axis": "x", "bits": 2, "stripe": 4}]
    dlpc200.export(sl.Sequence("dlp5500", blocks), folder)
    for name in ("planes.bin", "order.bin", "buffer.toml"):
        assert (folder / name).read_bytes() == (STORED / "dlpc200" / name).read_bytes()
