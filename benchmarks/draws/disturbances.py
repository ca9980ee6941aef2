"""What rooms, projectors, cameras and file formats do to a capture.

Each function draws a strength, changes the shot in place and says what it did. It runs at its
`Stage`, when the shot holds what that stage's comment names.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import cv2
import numpy as np

from .chance import log_uniform, patch, pick
from .patterns import Pattern


class Stage(Enum):
    PATTERNS = auto()  # `shown`
    SCENE = auto()  # `projected` and `ambient`
    EXPOSURE = auto()  # `frames`: light at the sensor, where 1 is its full scale
    READOUT = auto()  # `frames` with noise, not yet on the pedestal or clipped
    PROCESSING = auto()  # `frames` from 0 to 1


@dataclass
class Shot:
    shown: list[Pattern]
    axis: int  # the one along the baseline
    lit: np.ndarray
    projected: np.ndarray | None = None
    ambient: np.ndarray | None = None
    frames: np.ndarray | None = None
    slip: tuple[int, float] | None = None  # first frame at rest, and projector pixels moved
    flipped: bool = False  # the picture, along `axis`
    refusable: bool = False

    @property
    def count(self):
        return len(self.shown)


class Disturbance(NamedTuple):
    stage: Stage
    weight: float  # how often it is drawn
    apply: Callable[[np.random.Generator, Shot], str]


DISTURBANCES: dict[str, Disturbance] = {}


def _at(stage, weight=1.0):
    def register(function):
        DISTURBANCES[function.__name__] = Disturbance(stage, weight, function)
        return function

    return register


def _per_frame(values):
    return np.float32(values)[:, None, None]


def _wave(random, count):
    """A sine that is not locked to the frames."""
    return np.sin(2 * np.pi * (random.uniform(0.04, 0.48) * np.arange(count) + random.random()))


def _some_frames(random, count):
    first = random.integers(count)
    return slice(first, min(first + random.integers(1, 6), count))


def _s_curve(levels, strength):
    return levels + strength * (levels * levels * (3 - 2 * levels) - levels)


def _respond(shot, curve):
    shot.shown = [Pattern(axis, curve(levels)) for axis, levels in shot.shown]


def _filter(shot, function):
    for frame in shot.frames:
        frame[:] = function(frame)


def _reorder(shot, order):
    shot.shown, shot.refusable = [shot.shown[index] for index in order], True


# The projector, and its timing


@_at(Stage.PATTERNS, 2.5)
def projector_gamma(random, shot):
    gamma = pick(random, (2.2, random.uniform(1.1, 2.6), random.uniform(0.7, 0.95)), (2, 3, 1))
    _respond(shot, lambda levels: levels**gamma)
    return f"{gamma:.2f}"


@_at(Stage.PATTERNS)
def projector_s_curve(random, shot):
    strength = random.uniform(0.2, 1)
    _respond(shot, lambda levels: _s_curve(levels, strength))
    return f"{strength:.2f}"


@_at(Stage.PATTERNS, 0.6)
def video_range(random, shot):
    _respond(shot, lambda levels: np.clip((255 * levels - 16) / 219, 0, 1))
    return "16 to 235"


@_at(Stage.PATTERNS, 0.4)
def coarse_levels(random, shot):
    top = 2 ** int(random.integers(4, 7)) - 1
    _respond(shot, lambda levels: np.rint(levels * top) / top)
    return f"{top + 1}"


@_at(Stage.PATTERNS, 0.2)
def mirrored_projector(random, shot):
    shot.shown = [Pattern(a, line[::-1] if a == shot.axis else line) for a, line in shot.shown]
    shot.refusable = True
    return "xy"[shot.axis]


@_at(Stage.PATTERNS, 0.4)
def late_loop(random, shot):
    late = pick(random, (1, 2, -1, random.integers(1, shot.count)), (4, 2, 1, 2))
    _reorder(shot, np.roll(np.arange(shot.count), late))
    return f"by {late}"


@_at(Stage.PATTERNS, 0.25)
def dropped_frame(random, shot):
    lost = random.integers(shot.count - 1)
    _reorder(shot, [*np.delete(np.arange(shot.count), lost), 0])
    return f"{lost}"


@_at(Stage.PATTERNS, 0.25)
def repeated_frame(random, shot):
    twice, order = random.integers(shot.count - 1), list(range(shot.count))
    delays_the_rest = random.random() < 0.5
    order[twice + 1 :] = order[twice:-1] if delays_the_rest else [twice, *order[twice + 2 :]]
    _reorder(shot, order)
    return f"{twice}" + (", the rest late" if delays_the_rest else "")


@_at(Stage.PATTERNS, 0.25)
def swapped_frames(random, shot):
    first, order = random.integers(shot.count - 1), list(range(shot.count))
    order[first : first + 2] = first + 1, first
    _reorder(shot, order)
    return f"{first} and {first + 1}"


@_at(Stage.PATTERNS, 0.5)
def slip(random, shot):
    shot.slip = int(random.integers(1, shot.count)), log_uniform(random, 1.5, 20)
    shot.refusable = True
    return "before frame {}, by {:.1f} px".format(*shot.slip)


# The light in the room


@_at(Stage.SCENE, 1.3)
def ghost(random, shot):
    share, looping = log_uniform(random, 0.02, 0.2), random.random() < 0.5
    previous = np.roll(shot.projected, 1, axis=0)
    previous[0] *= looping
    shot.projected += share * (previous - shot.projected)
    return f"{share:.2f}"


@_at(Stage.SCENE, 0.5)
def torn_frames(random, shot):
    """A rolling shutter whose first rows were exposed while the pattern changed."""
    reach, share = random.uniform(0.1, 0.35), random.uniform(0.05, 0.3)
    rows = np.linspace(0, 1, shot.lit.shape[0], dtype=np.float32)[:, None]
    shares = share * np.maximum(1 - rows / reach, 0)
    shot.projected += shares * (np.roll(shot.projected, 1, axis=0) - shot.projected)
    return f"{share:.2f} in the top {reach:.2f}"


@_at(Stage.SCENE)
def projector_flicker(random, shot):
    depth = log_uniform(random, 0.005, 0.06)
    shot.projected *= _per_frame(1 + depth * random.uniform(-1, 1, shot.count))
    return f"{depth:.3f}"


@_at(Stage.SCENE, 0.6)
def warming_lamp(random, shot):
    change = random.uniform(0.02, 0.12) * pick(random, (1, -1))
    shot.projected *= _per_frame(1 + change * np.linspace(-0.5, 0.5, shot.count))
    return f"{change:+.2f}"


@_at(Stage.SCENE, 1.3)
def rolling_bands(random, shot):
    depth, bands = log_uniform(random, 0.01, 0.1), random.uniform(0.7, 8)
    turns = bands * np.linspace(0, 1, shot.lit.shape[0])[:, None]
    turns = turns + _per_frame(random.random() * np.arange(shot.count) + random.random())
    shot.projected *= np.float32(1 + depth * np.sin(2 * np.pi * turns))
    return f"{depth:.3f}, {bands:.1f} a frame"


def _add_room_light(shot, shares):
    """Light the room more, by shares of the projector's brightness. Its albedo is in `ambient`."""
    base = shot.ambient.min(axis=0) if shot.ambient.ndim == 3 else shot.ambient
    scale = shot.projected.max(axis=0)[shot.lit].mean() / base[shot.lit].mean()
    shot.ambient = shot.ambient + np.float32(shares * scale) * base


@_at(Stage.SCENE, 1.3)
def lamp_flicker(random, shot):
    depth = log_uniform(random, 0.005, 0.06)
    _add_room_light(shot, _per_frame(depth * (1 + _wave(random, shot.count))))
    return f"{depth:.3f}"


@_at(Stage.SCENE)
def ambient_drift(random, shot):
    change, course = log_uniform(random, 0.02, 0.2), np.linspace(0, 1, shot.count)
    window_side = np.linspace(random.random(), 1, shot.lit.shape[1], dtype=np.float32)
    _add_room_light(shot, change * _per_frame(pick(random, (course, 1 - course))) * window_side)
    return f"{change:.2f}"


@_at(Stage.SCENE)
def passing_light(random, shot):
    share, frames = log_uniform(random, 0.04, 0.4), _some_frames(random, shot.count)
    shares = np.zeros_like(shot.projected)
    shares[frames] = share * patch(random, shot.lit.shape, softness=0.5)
    _add_room_light(shot, shares)
    return f"{share:.2f} in frames {frames.start}:{frames.stop}"


@_at(Stage.SCENE)
def passing_shadow(random, shot):
    share, frames = log_uniform(random, 0.08, 0.9), _some_frames(random, shot.count)
    shot.projected[frames] *= 1 - share * patch(random, shot.lit.shape, softness=0.4)
    return f"{share:.2f} in frames {frames.start}:{frames.stop}"


@_at(Stage.SCENE, 0.6)
def speckle(random, shot):
    contrast = log_uniform(random, 0.03, 0.2)
    shot.projected *= np.exp(contrast * random.standard_normal(shot.lit.shape, np.float32))
    return f"{contrast:.2f}"


# The lens and the exposure


@_at(Stage.EXPOSURE, 0.15)
def capped_projector(random, shot):
    share, dark = log_uniform(random, 0.001, 0.01), shot.frames.min(axis=0)
    shot.frames, shot.refusable = dark + share * (shot.frames - dark), True
    return f"{share:.3f} left"


@_at(Stage.EXPOSURE)
def vibration(random, shot):
    reach, direction = log_uniform(random, 0.03, 0.4), random.uniform(0, np.pi)
    shifts = reach * _wave(random, shot.count)
    flags, size = cv2.INTER_LINEAR, shot.lit.shape[::-1]
    for frame, shift in zip(shot.frames, shifts - shifts.mean(), strict=True):
        move = np.array([[1, 0, shift * np.cos(direction)], [0, 1, shift * np.sin(direction)]])
        frame[:] = cv2.warpAffine(frame, move, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
    shot.refusable |= reach > 0.25
    return f"{reach:.2f} px"


@_at(Stage.EXPOSURE, 0.7)
def veiling_glare(random, shot):
    share = log_uniform(random, 0.02, 0.15)
    shot.frames += share * (shot.frames.mean(axis=(1, 2), keepdims=True) - shot.frames)
    return f"{share:.2f}"


@_at(Stage.EXPOSURE, 0.7)
def vignetting(random, shot):
    loss = random.uniform(0.3, 0.7)
    down, across = (np.linspace(-1, 1, side, dtype=np.float32) ** 2 for side in shot.lit.shape)
    shot.frames *= 1 - loss * (down[:, None] + across) / 2
    return f"{loss:.2f}"


@_at(Stage.EXPOSURE, 1.6)
def overexposure(random, shot):
    share = random.uniform(0.05, 0.5)
    shot.frames /= np.quantile(shot.frames.max(axis=0)[shot.lit], 1 - share)
    return f"{share:.2f} of the pixels"


@_at(Stage.EXPOSURE)
def sheen(random, shot):
    peak = random.uniform(1.1, 2.5)
    gain = peak / np.quantile(shot.frames.max(axis=0)[shot.lit], 0.9)
    shot.frames *= 1 + (gain - 1) * patch(random, shot.lit.shape, softness=0.8)
    return f"{peak:.1f} of full scale"


@_at(Stage.EXPOSURE, 1.3)
def gain_jitter(random, shot):
    depth = log_uniform(random, 0.005, 0.08)
    shot.frames *= _per_frame(1 + depth * random.uniform(-1, 1, shot.count))
    return f"{depth:.3f}"


@_at(Stage.EXPOSURE, 0.15)
def mirrored_camera(random, shot):
    shot.flipped = shot.refusable = True
    return "xy"[shot.axis]


# The sensor


@_at(Stage.READOUT, 1.3)
def auto_gain(random, shot):
    strength, lag = random.uniform(0.2, 1), pick(random, (0, random.uniform(0.3, 0.8)))
    means = np.maximum(shot.frames.mean(axis=(1, 2)), 1e-4)
    gain = 1.0
    for frame, wanted in zip(shot.frames, (np.median(means) / means) ** strength, strict=True):
        gain = lag * gain + (1 - lag) * np.clip(wanted, 0.5, 2)
        frame *= gain
    return f"{strength:.2f}, lag {lag:.1f}"


@_at(Stage.READOUT, 0.7)
def fixed_pattern(random, shot):
    gain, offset = log_uniform(random, 0.005, 0.03), random.uniform(0.3, 2.5)
    shot.frames *= 1 + gain * random.standard_normal(shot.lit.shape, np.float32)
    shot.frames += offset / 255 * random.standard_normal(shot.lit.shape[1], np.float32)
    return f"gain {gain:.3f}, columns {offset:.1f} levels"


@_at(Stage.READOUT, 0.7)
def row_noise(random, shot):
    levels = random.uniform(0.4, 2)
    shot.frames += levels / 255 * random.standard_normal((*shot.frames.shape[:2], 1), np.float32)
    return f"{levels:.1f} levels"


@_at(Stage.READOUT, 0.5)
def wandering_black(random, shot):
    levels = random.uniform(0.5, 3)
    shot.frames += _per_frame(random.normal(0, levels / 255, shot.count))
    return f"{levels:.1f} levels"


@_at(Stage.READOUT, 0.8)
def hot_pixels(random, shot):
    share = log_uniform(random, 1e-4, 4e-3)
    stuck, blinking = random.random((2, *shot.lit.shape)) < share
    shot.frames[:, stuck] = random.integers(2, size=stuck.sum())
    shot.frames[:, blinking] += 0.3 * (random.random((shot.count, blinking.sum())) < 0.15)
    return f"{share:.4f}"


# The camera's processing, and the file


@_at(Stage.PROCESSING, 0.8)
def demosaicing(random, shot):
    _filter(shot, lambda frame: _debayered(frame) / 65535)
    return "bilinear"


def _debayered(frame):
    return cv2.cvtColor(np.uint16(np.rint(65535 * np.clip(frame, 0, 1))), cv2.COLOR_BayerBG2GRAY)


@_at(Stage.PROCESSING)
def black_crush(random, shot):
    cut = random.uniform(0.03, 0.2) * np.median(shot.frames.max(axis=0)[shot.lit])
    cut += np.quantile(shot.frames.min(axis=0)[shot.lit], 0.1)
    shot.frames = np.maximum(shot.frames - np.float32(cut), 0) / np.float32(1 - cut)
    return f"{255 * cut:.0f} levels"


@_at(Stage.PROCESSING, 1.6)
def camera_gamma(random, shot):
    gamma = pick(random, (2.2, random.uniform(1.2, 2.2)))
    toe = 0.01  # real curves have a finite slope at black
    low, high = toe ** (1 / gamma), (1 + toe) ** (1 / gamma)
    shot.frames = ((shot.frames + toe) ** (1 / gamma) - low) / (high - low)
    return f"1/{gamma:.2f}"


@_at(Stage.PROCESSING, 0.7)
def camera_s_curve(random, shot):
    strength = random.uniform(0.2, 0.7)
    shot.frames = _s_curve(shot.frames, strength)
    return f"{strength:.2f}"


@_at(Stage.PROCESSING, 0.8)
def denoising(random, shot):
    name = pick(random, ("median", "bilateral", "gaussian"))
    filters = {
        "median": lambda frame: cv2.medianBlur(frame, 3),
        "bilateral": lambda frame: cv2.bilateralFilter(frame, 5, 0.04, 1.5),
        "gaussian": lambda frame: cv2.GaussianBlur(frame, (0, 0), 0.7),
    }
    _filter(shot, filters[name])
    return name


@_at(Stage.PROCESSING, 0.4)
def temporal_denoising(random, shot):
    """Small changes are averaged with the frame before, as webcams do."""
    share = random.uniform(0.2, 0.6)
    for before, frame in zip(shot.frames, shot.frames[1:], strict=False):
        change = frame - before
        frame -= share * change * np.exp(-np.minimum((change / 0.025) ** 2, 40))
    return f"{share:.2f}"


@_at(Stage.PROCESSING)
def sharpening(random, shot):
    amount, radius = random.uniform(0.3, 1.5), random.uniform(0.7, 1.8)
    _filter(shot, lambda frame: frame + amount * (frame - cv2.GaussianBlur(frame, (0, 0), radius)))
    return f"{amount:.1f} at {radius:.1f} px"


@_at(Stage.PROCESSING, 1.6)
def jpeg(random, shot):
    quality = int(random.integers(65, 96))

    def compressed(frame):
        levels = np.uint8(np.rint(255 * np.clip(frame, 0, 1)))
        _, file = cv2.imencode(".jpg", levels, [cv2.IMWRITE_JPEG_QUALITY, quality])
        return cv2.imdecode(file, cv2.IMREAD_GRAYSCALE) / 255

    _filter(shot, compressed)
    return f"{quality}"
