"""How results on the reference captures are scored."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import structlight as sl
from structlight.capture import Capture


class Score(NamedTuple):
    coverage: float  # per cent of the lit pixels whose point is within 1 mm of the truth
    wrong: float  # per cent of the points over 1 mm in z from their own pixel and all around it
    median_um: float


def score(cloud, truth):
    errors = np.linalg.norm(cloud.points - truth["points"], axis=-1)
    covered = truth["lit"] & (errors < 1)
    around = sliding_window_view(np.pad(truth["points"][..., 2], 1, mode="edge"), (3, 3))
    near = (abs(around - cloud.points[..., 2, None, None]) <= 1).any(axis=(2, 3))
    return Score(
        100 * covered.sum() / truth["lit"].sum(),
        100 * np.mean(~near[cloud.valid]),
        1000 * np.median(errors[covered]),
    )


def spread_over_sigma(cloud, truth):
    """The robust spread of error over sigma, in each quarter of the brightness range."""
    errors = np.linalg.norm(cloud.points, axis=-1) - np.linalg.norm(truth["points"], axis=-1)
    usable = cloud.valid & truth["lit"]
    ratios, levels = (errors / cloud.sigma)[usable], cloud.color[usable].astype(float)
    spreads = []
    for edges in (
        np.linspace(levels.min(), levels.max(), 5),
        np.percentile(levels, range(0, 101, 25)),
    ):
        quarters = np.digitize(levels, edges[1:-1])
        spreads += [1.4826 * np.median(abs(ratios[quarters == q])) for q in np.unique(quarters)]
    return spreads


def flatness(points):
    points = points.reshape(-1, 3).astype(float)
    points = points[np.isfinite(points[:, 2])]
    return np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[2] / len(points) ** 0.5


def load(folder):
    described = folder if (folder / "sequence.toml").exists() else folder.parent
    return Capture.load(folder, described / "sequence.toml")


def rendered(shared, name):
    folder = shared / "captures/rendered"
    capture = load(folder / name)
    cloud = sl.Reconstructor(capture.sequence, sl.Rig.load(folder / "rig.yml"))(capture.frames)
    scene = "ballbar" if name == "gamma" else name.split("-")[0]
    return cloud, dict(np.load(folder / f"{scene}.truth.npz"))


def photographed(shared, name):
    capture = load(shared / "captures" / name)
    rig = sl.Rig.load(capture.rig_path)
    return sl.Reconstructor(capture.sequence, rig)(capture.frames)


def mugs(shared):
    """The back wall's RMS ripple by the textbook and by us, and the share kept of the left wall."""
    capture = load(shared / "captures/mugs")
    x = sl.decode(capture.frames, capture.sequence).x
    fringes = capture.frames[:3, 60:300, 600:1400].astype(float)
    turns = np.angle(np.tensordot(np.exp(-2j * np.pi * np.arange(3) / 3), fringes, 1)) / 2 / np.pi
    textbook = np.unwrap(turns, period=1) * capture.sequence.blocks[0].period

    def ripple(columns):
        along = np.linspace(-1, 1, columns.shape[1])
        whole = columns[np.isfinite(columns).all(axis=1)].T
        return np.std(whole - np.vander(along, 4) @ np.polyfit(along, whole, 3))

    return ripple(textbook), ripple(x[60:300, 600:1400]), np.isfinite(x[50:700, 80:200]).mean()
