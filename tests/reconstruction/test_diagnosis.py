"""A capture that does not match its sequence is refused, and a poor one is warned of."""

import re
from functools import cache

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

import structlight as sl
from structlight.capture import Capture
from structlight.dmd import profile
from structlight.virtual import default_rig, photograph, scenes

PROJECTOR = "512x384"
RIG = default_rig(profile(PROJECTOR), camera_size=(320, 240))
CODECS = ["binary", "gray", "gray-phase", "multi-period", "xor"]


@cache
def shot(codec="gray-phase", **optics):
    sequence = sl.Sequence.from_codec(PROJECTOR, codec)
    return photograph(sequence.render(), scenes.ball_bar(), RIG, **optics)[0], sequence


def refusal(frames, sequence):
    with pytest.raises(sl.CaptureError) as caught:
        sl.decode(frames, sequence)
    return str(caught.value)


def named(message):
    return {int(number) for number in re.findall(r"\b\d+\b(?!%)", message)}


def warnings(frames, sequence, rig=RIG):
    return [warning.code for warning in sl.Reconstructor(sequence, rig)(frames).warnings]


def mishaps(count):
    """Each way to misplace one frame: its name, the frame, and the order that results."""
    order = list(range(count))
    for frame in range(1, count):
        yield "stale", frame, [*order[:frame], frame - 1, *order[frame + 1 :]]
        yield "swapped", frame, [*order[: frame - 1], frame, frame - 1, *order[frame + 1 :]]
    for frame in range(count - 2):
        yield "dropped", frame, [*order[:frame], *order[frame + 1 :], count - 1]
        yield "repeated", frame, [*order[: frame + 1], *order[frame:-1]]


def unnoticed(frames, sequence, rig):
    """The mishaps that are not refused, and yet change the result."""
    reconstruct = sl.Reconstructor(sequence, rig)
    right = reconstruct(frames).points[..., 2]
    for name, frame, order in mishaps(len(frames)):
        try:
            found = reconstruct(frames[order]).points[..., 2]
        except sl.CaptureError:
            continue
        if np.mean(np.abs(found - right) > 2) > 0.002 * np.isfinite(right).mean():
            yield name, frame


@pytest.mark.parametrize("codec", CODECS)
def test_no_misplaced_frame_gives_a_wrong_result(codec):
    assert list(unnoticed(*shot(codec), RIG)) == []


@pytest.mark.parametrize("name", ["rendered/ballbar-sine", "cast"])
def test_nor_in_captures_by_others(shared, name):
    capture = Capture.load(shared / "captures" / name)
    rig = sl.Rig.load(capture.rig_path or shared / "captures/rendered/rig.yml")
    assert list(unnoticed(capture.frames, capture.sequence, rig)) == []


@pytest.mark.parametrize("frame", [4, 11])
def test_a_repeated_frame_is_named(frame):
    frames, sequence = shot()
    frames = frames.copy()
    frames[frame] = frames[frame - 1]
    assert frame in named(refusal(frames, sequence))


@pytest.mark.parametrize("frame", [4, 11])
def test_a_dropped_frame_is_named(frame):
    frames, sequence = shot()
    message = refusal(np.concatenate([frames[:frame], frames[frame + 1 :], frames[-1:]]), sequence)
    assert f"Frame {frame} seems to have been dropped" in message


@pytest.mark.parametrize("pair", [(3, 4), (10, 13)])
def test_swapped_frames_are_named(pair):
    frames, sequence = shot()
    frames = frames.copy()
    frames[list(pair)] = frames[list(pair[::-1])]
    assert set(pair) <= named(refusal(frames, sequence))


def test_a_projector_that_lags_two_frames():
    frames, sequence = shot()
    assert "shifted by 2" in refusal(np.roll(frames, 2, axis=0), sequence)


@pytest.mark.parametrize("frame", [5, 12])
def test_motion(frame):
    frames, sequence = shot()
    moved = scenes.plane((0, 5, 0), (0, 0, 545))
    frames = np.concatenate([frames[:frame], photograph(sequence.render()[frame:], moved, RIG)[0]])
    assert "moved" in refusal(frames, sequence)


@pytest.mark.parametrize("frame", [10, 12, 15])
def test_a_jolt_of_one_pixel_is_named(frame):
    frames, sequence = shot()
    message = refusal(np.concatenate([frames[:frame], np.roll(frames[frame:], 1, 2)]), sequence)
    assert f"Frame {frame} does not fit" in message


def test_an_exposure_that_clips_everywhere_spoils_nothing():
    (frames, sequence), (clipped, _) = shot(), shot(brightness=5)
    alone, merged = (sl.decode(stack, sequence).x for stack in (frames, [frames, clipped]))
    assert np.isfinite(merged).sum() >= 0.995 * np.isfinite(alone).sum()
    assert np.nanpercentile(abs(merged - alone), 99.9) < 0.2


def test_flicker_is_corrected_and_named():
    frames, sequence = shot()
    dimmed = frames.copy()
    dimmed[12] = np.rint(frames[12] * 0.75)
    steady, found = (sl.decode(each, sequence) for each in (frames, dimmed))
    assert [warning.code for warning in found.warnings] == ["flicker"]
    assert re.search(r"frame 12 is 2[3-7]% darker", found.warnings[0].message)
    truth = photograph(sequence.render()[:1], scenes.ball_bar(), RIG)[1].x
    assert np.nanmedian(abs(found.x - truth)) < 1.2 * np.nanmedian(abs(steady.x - truth))


@pytest.mark.parametrize("codec", CODECS)
def test_no_pattern_at_all(codec):
    assert "no pattern" in refusal(*shot(codec, brightness=0, ambient=0.4))


@pytest.mark.parametrize("level", [0, 255])
def test_blank_frames(level):
    frames, sequence = shot()
    assert "Nothing decodes" in refusal(np.full_like(frames, level), sequence)


@pytest.mark.parametrize("codec", [*CODECS, "dither"])
@pytest.mark.parametrize(
    "optics",
    [{}, {"noise": 0}, {"noise": 4}, {"ambient": 0.5, "brightness": 0.4}, {"bits": 12}],
    ids=str,
)
def test_a_sound_capture_raises_no_alarm(codec, optics):
    assert warnings(*shot(codec, **optics)) == []


def test_two_lone_balls_raise_no_alarm():
    sequence = sl.Sequence.from_codec(PROJECTOR, "gray-phase")
    frames, _ = photograph(sequence.render(), scenes.ball_bar(wall=False), RIG)
    assert warnings(frames, sequence) == []


def test_a_projector_that_flips_its_image():
    sequence = sl.Sequence.from_codec(PROJECTOR, "gray-phase")
    frames, _ = photograph(sequence.render()[..., ::-1], scenes.ball_bar(), RIG)
    for stack in (frames, [frames, frames]):
        with pytest.raises(sl.CaptureError, match="flip"):
            warnings(stack, sequence)
    with pytest.raises(sl.CaptureError, match="flip"):
        sl.Reconstructor(sequence, RIG, sl.Filters(indirect=False))(frames)


def test_the_edge_filter_does_not_hide_the_seams_of_a_reversed_code():
    code = {"kind": "gray", "axis": "x", "bits": 7, "stripe": 2, "inverse": "after"}
    sequence, rig = sl.Sequence("256x192", [code]), default_rig("256x192", (320, 240))
    frames, _ = photograph(sequence.render(), scenes.ball_bar(), rig)
    with pytest.raises(sl.CaptureError, match="out of order"):
        sl.decode(frames[::-1], sequence)


def test_a_flip_is_seen_beside_an_exposure_that_clips():
    code = {"kind": "gray", "axis": "x", "bits": 6, "stripe": 8}
    sequence = sl.Sequence(
        PROJECTOR, [code, {"kind": "phase", "axis": "x", "period": 16, "steps": 3}]
    )
    frames, _ = photograph(sequence.render()[..., ::-1], scenes.ball_bar(), RIG)
    with pytest.raises(sl.CaptureError, match="flip"):
        warnings([frames, np.minimum(4.0 * frames, 255).astype(np.uint8)], sequence)


@pytest.mark.parametrize("codec", ["gray", "gray-phase", "binary"])
def test_reflected_light_that_outweighs_the_direct_is_dropped(codec):
    sequence = sl.Sequence.from_codec(PROJECTOR, codec)
    direct = sequence.render().astype(np.float32)
    lit = np.rint(0.45 * direct + 0.55 * uniform_filter1d(direct[..., ::-1], 48)).astype(np.uint8)
    frames, truth = photograph(lit, scenes.plane(), RIG)
    maps = sl.decode(frames, sequence)
    # On the mirror's own axis the reflection lands beside its source, and cannot be told from it.
    assert np.mean(abs(maps.x - truth.x) > 8) < 0.001
    assert "xor" in maps.warnings[0].remedy


def test_saturation():
    assert warnings(*shot(brightness=1.7)) == ["saturated"]


def test_weak_signal():
    assert warnings(*shot(brightness=0.05, noise=3)) == ["weak"]


def test_a_calibration_that_no_longer_fits():
    sequence = sl.Sequence.from_codec(PROJECTOR, "gray-phase", "xy")
    frames, _ = photograph(sequence.render(), scenes.ball_bar(), RIG)
    knocked = sl.Rig(RIG.camera, RIG.projector, RIG.R, RIG.T + np.array([0, 0.6, 0]))
    assert warnings(frames, sequence) == []
    assert warnings(frames, sequence, knocked) == ["calibration"]


def test_gamma_is_reported_and_its_ripple_falls_to_the_noise():
    sequence = sl.Sequence.from_codec(PROJECTOR, "gray-phase", period=32, steps=3)
    frames, truth = photograph(sequence.render(), scenes.plane((5, 10, 0)), RIG, gamma=2.2)
    cloud = sl.Reconstructor(sequence, RIG)(frames)
    errors = np.linalg.norm(cloud.points - truth.points, axis=-1) / cloud.sigma
    assert [warning.code for warning in cloud.warnings] == ["gamma"]
    assert cloud.valid.sum() > 0.98 * truth.lit.sum()
    assert np.sqrt(np.nanmean(errors**2)) < 1.5
