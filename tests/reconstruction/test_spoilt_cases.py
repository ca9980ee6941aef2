"""Captures spoilt as users spoil them: as in ../shared/cases, and at other strengths."""

import re
from dataclasses import replace

import numpy as np
import pytest

import structlight as sl
from tests.reconstruction.cases import codes, script, spread, written
from tests.reconstruction.measures import score

LENIENT = sl.Filters(lenient=True)


@pytest.fixture
def spoil(shared):
    return script(shared, "spoil")


@pytest.fixture
def sound(spoil):
    folder = spoil.RENDERED
    return spoil.Capture.load(
        folder / "ballbar-sine", folder / "rig.yml", folder / "ballbar.truth.npz"
    )


@pytest.fixture
def scan(tmp_path):
    def reconstruct(capture, filters=None):
        capture.save(tmp_path / "case")
        frames, sequence, _ = written(tmp_path / "case")
        return sl.Reconstructor(sequence, sl.Rig.load(tmp_path / "case/rig.yml"), filters)(frames)

    return reconstruct


def require_right(cloud, capture):
    found = score(cloud, {"points": capture.points, "lit": capture.lit})
    errors = np.linalg.norm(cloud.points, axis=-1) - np.linalg.norm(capture.points, axis=-1)
    assert found.wrong < 0.2
    assert found.coverage > 80
    assert 0.5 < spread(errors / cloud.sigma) < 2
    return found


@pytest.mark.parametrize("late", [1, 2, 5, -1, -3])
def test_a_late_loop_is_named_and_can_be_put_right(spoil, sound, scan, late):
    with pytest.raises(sl.CaptureError, match=f"shifted by {late},.*--lenient"):
        scan(spoil.late_loop(sound, late))
    cloud = scan(spoil.late_loop(sound, late), LENIENT)
    require_right(cloud, sound)
    assert codes(cloud) == ["order"]


@pytest.mark.parametrize("share", [0.03, 0.15, 0.3])
def test_a_lingering_pattern_is_taken_out(spoil, sound, scan, share):
    cloud = scan(spoil.lingering(sound, share))
    assert require_right(cloud, sound).median_um < 20 * (1 + 2 * share)  # undoing it adds noise
    said = re.search(r"(\d+)% of the previous pattern", cloud.warnings[0].message)
    assert int(said[1]) / 100 == pytest.approx(share, rel=0.05)


def test_so_is_the_next_one_and_one_that_only_some_rows_catch(sound, scan):
    after, before = np.roll(sound.frames, -1, axis=0), sound.frames[[1, *range(16)]]
    torn = np.linspace(0.3, -0.2, 480).clip(0)[:, None]
    for other, share in ((after, 0.1), (before, torn)):
        cloud = scan(replace(sound, frames=sound.frames + share * (other - sound.frames)))
        require_right(cloud, sound)
        assert "ghost" in codes(cloud)


@pytest.mark.parametrize(
    ("depth", "cycles"), [(0.04, 0.12), (0.02, 0.125), (0.08, 0.05), (0.05, 0.31)]
)
def test_mains_beat(spoil, sound, scan, depth, cycles):
    require_right(scan(spoil.mains_beat(sound, depth, cycles)), sound)


@pytest.mark.parametrize(("strength", "most"), [(0.8, 2), (0.3, 2), (1, 4)])
def test_an_automatic_gain_is_taken_out_and_named(spoil, sound, scan, strength, most):
    cloud = scan(spoil.auto_gain(sound, strength, most))
    require_right(cloud, sound)
    assert "automatic gain" in cloud.warnings[0].message


@pytest.mark.parametrize("shift_mm", [(1, 0, 7), (0, 0, -9), (0, 0, 11), (0, 1, 3), (4, 0, 24)])
def test_a_ball_that_moved_is_dropped(spoil, sound, scan, shift_mm):
    capture = spoil.moved_ball(sound, shift_mm=shift_mm)
    require_right(scan(capture), capture)


@pytest.mark.parametrize("quality", [50, 75, 92])
def test_sigma_includes_what_jpeg_lost(spoil, sound, scan, quality):
    require_right(scan(spoil.jpeg(sound, quality)), sound)


@pytest.mark.parametrize("cycles", [0.21, 0.3, 0.43])
def test_sigma_covers_rolling_bands(sound, scan, cycles):
    turns = cycles * np.arange(17)[:, None, None] + np.arange(480)[:, None] / 70
    require_right(
        scan(replace(sound, frames=sound.frames * (1 + 0.03 * np.sin(2 * np.pi * turns)))), sound
    )


@pytest.mark.parametrize(
    ("frames", "factor"), [(np.s_[11], 0.85), (np.s_[12:14], 0.4), (np.s_[5], 0.2)]
)
def test_a_shadow_in_one_patch_costs_only_that_patch(sound, scan, frames, factor):
    shaded = sound.frames.copy()
    shaded[frames, 40:140, 200:360] *= factor
    cloud = scan(replace(sound, frames=shaded))
    require_right(cloud, sound)
    errors = np.linalg.norm(cloud.points - sound.points, axis=-1) / cloud.sigma
    assert np.mean(errors[44:136, 208:352] > 4) < 0.05


@pytest.mark.parametrize(
    ("left", "top", "size"), [(64, 48, (512, 384)), (0, 100, (640, 300)), (150, 0, (400, 480))]
)
def test_a_cropped_sensor_draws_a_warning(spoil, sound, scan, left, top, size):
    cloud = scan(spoil.cropped(sound, left, top, size))
    centre = sound.rig["cam_K"][:2, 2] / size
    assert abs(centre - 0.5).max() > 0.1
    assert "cam_size: [{}, {}]".format(*size) in cloud.warnings[0].remedy


def test_a_mirrored_camera_is_refused_unless_overruled(spoil, sound, scan, cli, tmp_path):
    with pytest.raises(sl.CaptureError, match="mirrored camera"):
        scan(spoil.mirrored(sound))
    outcome = cli("reconstruct", tmp_path / "case", "--lenient", "-o", tmp_path / "cloud.ply")
    assert outcome.status == 0
    assert "mirrored camera" in outcome.err


@pytest.mark.parametrize(
    "command", [("decode", "maps.npz"), ("reconstruct", "cloud.ply", "--report")]
)
def test_even_an_empty_result_can_be_had(sound, cli, tmp_path, command):
    replace(sound, frames=sound.frames[[1] * 17]).save(tmp_path / "case")
    name, output, *report = command
    arguments = (
        name,
        tmp_path / "case",
        "-o",
        tmp_path / output,
        *(report and [*report, tmp_path / "r.html"]),
    )
    assert cli(*arguments).status == 1
    assert cli(*arguments, "--lenient").status == 0
    assert (tmp_path / output).exists()
