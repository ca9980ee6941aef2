import contextlib
import itertools
import os
import shutil

import numpy as np
import pytest

from structlight import CaptureError, InputError, read_frames
from structlight.capture import Capture, CaptureWriter
from tests.capture.stacks import SEQUENCE, stack, write


def store(folder, frames, **options):
    writer = CaptureWriter(folder, SEQUENCE, **options)
    for index, frame in enumerate(frames):
        writer.add(index, frame)
    return writer


@pytest.mark.parametrize("bits", [8, 12])
def test_what_is_stored_is_read_back(tmp_path, bits):
    capture = Capture.load(store(tmp_path / "ü", stack(bits)).finish())
    assert np.array_equal(capture.frames, stack(bits)) and capture.sequence == SEQUENCE


def test_exposures_repeats_and_a_second_camera(tmp_path):
    writer = CaptureWriter(tmp_path, SEQUENCE)
    frames = stack() // 4
    for exposure, repeat, index in np.ndindex(2, 2, len(SEQUENCE)):
        image = frames[index] * (1 + exposure) + 2 * repeat
        writer.add(index, (image, image[::-1]), exposure, repeat)
    capture = Capture.load(writer.finish())
    assert np.array_equal(capture.frames, [frames + 1, 2 * frames + 1])
    assert np.array_equal(capture.second.frames, capture.frames[:, :, ::-1])


@pytest.mark.parametrize("name", ["{:03}.png", "IMG_{}.BMP"])
def test_a_capture_is_not_overwritten(tmp_path, name):
    write(tmp_path, stack(), name)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(InputError, match="--force"):
        CaptureWriter(tmp_path, SEQUENCE)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_force_keeps_the_old_capture_until_the_new_is_whole(tmp_path):
    store(tmp_path, stack()).finish()
    write(tmp_path, stack()[:1, :4], "setup.jpg")
    (tmp_path / "notes.txt").write_text("mine")
    writer = store(tmp_path, stack(seed=1), force=True)
    assert np.array_equal(Capture.load(tmp_path).frames, stack())
    writer.finish()
    assert np.array_equal(Capture.load(tmp_path).frames, stack(seed=1))
    left = {file.name for file in tmp_path.iterdir() if file.suffix != ".png"}
    assert left == {"notes.txt", "setup.jpg", "sequence.toml"}


def test_a_stopped_scan_keeps_its_frames_and_cannot_pass_for_whole(tmp_path):
    writer = store(tmp_path, stack()[:5])
    with pytest.raises(CaptureError, match=r"005\.png was never captured"):
        writer.finish()
    with pytest.raises(InputError, match="unfinished"):
        Capture.load(tmp_path)
    with pytest.raises(InputError, match="--force"):
        CaptureWriter(tmp_path, SEQUENCE)
    assert len(list(tmp_path.glob("*.png"))) == 5


@pytest.mark.parametrize("exposures", [1, 2])
def test_read_frames_gives_every_exposure_with_its_repeats_averaged(tmp_path, exposures):
    writer, frames = CaptureWriter(tmp_path, SEQUENCE), stack() // 4
    for exposure, repeat, index in np.ndindex(exposures, 2, len(SEQUENCE)):
        writer.add(index, frames[index] * (1 + exposure) + 2 * repeat, exposure, repeat)
    expected = np.squeeze([frames + 1, 2 * frames + 1][:exposures])
    assert np.array_equal(read_frames(writer.finish()), expected)
    assert np.array_equal(read_frames(tmp_path / "*.png"), frames)


@pytest.mark.parametrize("name", ["old{}.bmp", "{:03}.webp", "{:03}.png"])
def test_force_loses_no_photograph_of_the_users(tmp_path, name):
    write(tmp_path, stack(count=20), name)
    write(tmp_path / "camera2", stack(count=20), name)
    (tmp_path / "sequence.toml").write_text("# mine")
    (tmp_path / "capture.toml").write_text('bayer = "rggb"')
    theirs = contents(tmp_path)
    for seed in (1, 2):
        writer = store(tmp_path, stack(seed=seed), force=True)
        assert np.array_equal(Capture.load(writer.finish()).frames, stack(seed=seed))
        assert theirs <= contents(tmp_path)
        assert any("sequence-old1.toml" in each.message for each in writer.findings) == (seed == 1)


def contents(folder):
    return {file.read_bytes() for file in folder.rglob("*") if file.is_file()}


class Killed(BaseException):
    pass


def test_one_capture_is_whole_wherever_its_replacement_stops(tmp_path, monkeypatch):
    """Each rename and removal in turn is the last thing that the process does."""
    old, new = stack(), stack(seed=1)
    store(tmp_path / "old", old).finish()
    monkeypatch.setattr(os, "fsync", lambda handle: None)
    seen = set()
    for steps in itertools.count():
        home = shutil.copytree(tmp_path / "old", tmp_path / str(steps))
        writer, left = store(home, new, force=True), iter(range(steps))

        def mortal(act, left=left):
            def call(*arguments):
                if next(left, None) is None:
                    raise Killed
                return act(*arguments)

            return call

        with monkeypatch.context() as patch, contextlib.suppress(Killed):
            for name in ("replace", "unlink"):
                patch.setattr(os, name, mortal(getattr(os, name)))
            writer.finish()
            break
        frames = Capture.load(home).frames
        seen.add(is_new := np.array_equal(frames, new))
        assert is_new or np.array_equal(frames, old)
        store(home, old[:2], force=True)  # a further scan, which is stopped too
        assert np.array_equal(Capture.load(home).frames, frames)
        again = store(home, old, force=True)
        assert np.array_equal(read_frames(again.finish()), old) and not again.findings
    assert seen == {False, True}
