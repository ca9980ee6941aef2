import json
import signal
import sys

import numpy as np
import pytest

from structlight import CaptureError, Cloud, DeviceError, Rig, Sequence
from structlight.capture import Capture
from structlight.devices.lightcrafter.projector import LightCrafterEmulator
from structlight.dmd import profile
from structlight.scanning import Pipeline, Scanner
from structlight.scanning.scan import scan
from structlight.virtual import VirtualCamera, default_rig, scenes
from tests.scanning import small


@pytest.fixture
def emulators(monkeypatch):
    """Each LightCrafter emulator that was shut down, as the light that it still showed."""
    lights, close = [], LightCrafterEmulator.close

    def closing(emulator):
        lights.append(emulator.showing().levels)
        close(emulator)

    monkeypatch.setattr(LightCrafterEmulator, "close", closing)
    return lights


def at_frame(monkeypatch, number, action):
    read = VirtualCamera.read

    def reading(camera, timeout_s):
        frame = read(camera, timeout_s)
        return action() if frame.number == number else frame

    monkeypatch.setattr(VirtualCamera, "read", reading)


def test_with_no_file_it_scans_the_demo(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scan").mkdir()
    outcome = cli("scan", "--json")
    result = json.loads(outcome.out)
    assert (result["output"], result["warnings"]) == ("scan-2", [])
    assert (tmp_path / "scan-2/report.html").stat().st_size > 100_000
    cloud = Cloud.load("scan-2/cloud.ply")
    assert cloud.valid.sum() == result["points"] > 250_000
    assert np.ptp(cloud.color.mean(axis=(0, 1))) > 1
    distances = scenes.demo().distance(cloud.points[0, ::10])
    assert np.median(distances) < 0.025
    assert np.mean(distances > 0.5) < 1e-3

    assert cli("reconstruct", "scan-2/capture", "-o", "again.ply").status == 0
    assert np.array_equal(Cloud.load("again.ply").points, cloud.points)


def test_a_capture_is_replaced_only_by_force_and_takes_its_results_along(cli, tmp_path):
    out = tmp_path / "out"
    assert cli("scan", small.write(tmp_path), "-o", out).status == 0
    before = (out / "capture/000.png").read_bytes()
    dark = small.write(tmp_path, {"brightness": 0})
    refused = cli("scan", dark, "-o", out)
    assert (refused.status, refused.err.count("\n")) == (1, 1)
    assert "--force" in refused.err
    assert (out / "capture/000.png").read_bytes() == before

    empty = cli("scan", dark, "-o", out, "--force")
    assert empty.status == 1
    assert f"The frames are in {out / 'capture'}" in empty.err
    assert Capture.load(out / "capture").frames.max() < 20
    assert not (out / "cloud.npz").exists()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_stops_the_projector_and_keeps_the_frames(
    stop, cli, tmp_path, monkeypatch, emulators
):
    at_frame(monkeypatch, 5, lambda: signal.raise_signal(stop))
    outcome = cli("scan", small.write(tmp_path), "-o", tmp_path / "out")
    assert outcome.status == 130
    assert "frames so far" in outcome.err
    assert len(list(tmp_path.glob("out/capture/*.png"))) == 5
    assert [light.any() for light in emulators] == [False]


def test_a_failed_replacement_leaves_the_old_scan(tmp_path, monkeypatch, emulators):
    scan(small.pipeline(), tmp_path)
    at_frame(monkeypatch, 3, lambda: None)
    with pytest.raises(DeviceError, match="no frame 3"):
        scan(small.pipeline(), tmp_path, force=True)
    assert len(Capture.load(tmp_path / "capture").frames) == 17
    assert (tmp_path / "cloud.npz").exists()
    assert not emulators[-1].any()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"exposure_us": [10_000, 1000], "sequence": {"codec": "gray-phase"}}, "8333"),
        ({"sequence": {"codec": "multi-period", "periods": [32]}}, "ambiguous"),
        (
            {
                "calibration": "one.json",
                "camera": {"driver": "lightcrafter"},
                "exposure_us": "auto",
            },
            "camera port",
        ),
        ({"sequence": {"file": "xga.toml"}}, "1024 × 768"),
        ({"calibration": "xga.json"}, "1024"),
        ({"calibration": "one.json", "camera2": {"driver": "virtual"}}, "has two cameras"),
        (
            {
                "projector": {"driver": "display", "chip": "dlp5500"},
                "thermal": {"ceramic_c": 90, "lumens": 2000},
            },
            "Cool the ceramic",
        ),
    ],
)
def test_nothing_is_lit_for_a_scan_that_cannot_work(keys, words, cli, tmp_path, monkeypatch):
    Sequence.from_codec("1024x768").save(tmp_path / "xga.toml")
    default_rig(profile("1024x768")).save(tmp_path / "xga.json")
    default_rig(profile("lightcrafter")).save(tmp_path / "one.json")
    monkeypatch.setattr(Scanner, "__enter__", lambda _: pytest.fail("devices were opened"))
    outcome = cli("scan", small.write(tmp_path, **keys), "-o", tmp_path / "out")
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert words in outcome.err
    assert not (tmp_path / "out").exists()


def test_a_rig_for_another_camera_is_named_and_the_frames_are_kept(cli, tmp_path):
    default_rig(profile("lightcrafter"), (640, 480)).save(tmp_path / "vga.json")
    file = small.write(tmp_path)
    outcome = cli("scan", file, "--calibration", tmp_path / "vga.json", "-o", tmp_path / "out")
    assert outcome.status == 1
    assert "640" in outcome.err
    assert Capture.load(tmp_path / "out/capture").frames.shape == (17, 150, 200)


def test_real_drivers_scan_through_a_socket_and_stored_frames(tmp_path):
    [first] = scan(small.pipeline(), tmp_path / "first")
    emulator = LightCrafterEmulator()
    with emulator:
        host, port = emulator.address
        file = small.write(
            tmp_path,
            calibration="first/capture/rig.json",
            projector={"driver": "lightcrafter", "host": host, "port": port, "settle_us": 0},
            camera={"driver": "replay", "folder": "first/capture"},
        )
        [second] = scan(Pipeline.load(file), tmp_path / "second")
        assert emulator.state.memory
    clouds = [Cloud.load(view.files[0]).points for view in (first, second)]
    assert np.array_equal(*clouds, equal_nan=True)


def test_two_cameras_need_no_calibrated_projector(tmp_path):
    keys = {
        "camera2": {"driver": "virtual"},
        "sequence": {"codec": "gray-phase", "axes": "xy", "period": 32},
    }
    true = small.pipeline(**keys).true_rig()
    Rig(true.camera, camera2=true.camera2, R2=true.R2, T2=true.T2).save(tmp_path / "pair.json")
    _, result = small.scanned(small.pipeline(calibration=tmp_path / "pair.json", **keys), tmp_path)
    assert result.coverage > 0.95
    assert result.median < 0.05


def test_the_virtual_turntable_turns_the_object_and_runs_no_command(cli, tmp_path):
    table = {"command": ["no-such-program"], "views": 2, "step_deg": 30}
    file = small.write(tmp_path, {"scene": "patchwork"}, turntable=table)
    outcome = cli("scan", file, "-o", tmp_path)
    assert "structlight merge" in outcome.out
    assert "--step 30" in outcome.out
    for number in range(2):
        cloud = Cloud.load(tmp_path / f"view-0{number}/cloud.npz")
        turned = scenes.patchwork().moved(scenes.turntable(30 * number))
        assert np.median(turned.distance(cloud.points[cloud.valid])) < 0.15


def turned_by(folder, script, **keys):
    (folder / "turn.py").write_text(script)
    table = {"command": [sys.executable, "turn.py", "{angle}", "{step}"], "settle_s": 0} | keys
    return Scanner(Pipeline.load(small.write(folder, camera={"driver": "opencv"}, turntable=table)))


def test_a_turntable_command_hears_each_angle_and_step(tmp_path):
    scanner = turned_by(tmp_path, "import sys; print(*sys.argv[1:], file=open('log', 'a'))")
    for angle in (0, 45, 67.5):
        scanner.turn_to(angle)
    assert (tmp_path / "log").read_text() == "0 0\n45 45\n67.5 22.5\n"


@pytest.mark.parametrize(
    ("script", "keys", "words"),
    [
        ("raise SystemExit('motor stalled')", {}, "status 1: 'motor stalled'"),
        ("import time; time.sleep(9)", {"timeout_s": 0.1}, "more than 0.1 s"),
        ("", {"command": ["no-such-program"]}, "no program 'no-such-program'"),
        ("", {"command": []}, "no command"),
    ],
)
def test_a_turntable_that_fails_is_named(script, keys, words, tmp_path):
    with pytest.raises(DeviceError, match=words):
        turned_by(tmp_path, script, **keys).turn_to(45)


def test_a_view_that_fails_does_not_cost_the_others(tmp_path):
    # The wall stands at 500 mm until it is turned.
    keys = {"turntable": {"views": 2}, "filters": {"depth_mm": [520, 600]}}
    with pytest.raises(CaptureError, match=r"^view-00 gave no cloud"):
        scan(small.pipeline(**keys), tmp_path)
    assert len(Capture.load(tmp_path / "view-00/capture").frames) == 17
    assert Cloud.load(tmp_path / "view-01/cloud.npz").valid.any()
