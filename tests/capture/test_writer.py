import numpy as np
import pytest

from structlight import CaptureError, InputError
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
