"""Each kernel against its NumPy twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import structlight as sl
from structlight.dmd import profile
from structlight.geometry.lens import pixel_grid
from structlight.reconstruction import triangulate
from structlight.reconstruction.kernels import sampling, tables
from structlight.reconstruction.rows import NO_TARGET, deliver, empty_rows, visible
from structlight.virtual import default_rig
from tests.reconstruction import twins

SEEDS = st.integers(0, 2**16)
UNFILTERED = sl.Filters(edges=False, indirect=False)


def noisy(sequence, seed, dtype=np.uint8, top=255):
    """The patterns on a scene of varying brightness."""
    random = np.random.default_rng(seed)
    images = sequence.render() / 255
    levels = 0.1 + images * random.uniform(0.4, 0.8, images.shape[1:])
    return np.rint(top * (levels + random.normal(0, 0.004, images.shape))).astype(dtype)


@given(
    seed=SEEDS,
    code=st.sampled_from(["gray", "binary", "xor02", "xor04"]),
    steps=st.integers(3, 11),
    shift=st.sampled_from([None, -100, 65]),
    depth=st.sampled_from([(np.uint8, 255), (np.uint16, 4095), (np.uint16, 65535)]),
)
def test_decoding(seed, code, steps, shift, depth):
    gray = {"kind": "gray", "axis": "x", "bits": 5, "stripe": 7, "code": code, "inverse": "after"}
    fringes = {"kind": "phase", "axis": "x", "period": 14.3, "steps": steps, "shift": shift}
    sequence = sl.Sequence("211x23", [gray, fringes])
    frames = noisy(sequence, seed, *depth)
    numbers = twins.stripes(frames[0:10:2].astype(float) - frames[1:10:2], code)
    turns, amplitude = twins.phase(frames[10:], sequence.blocks[1])
    maps = sl.decode(frames, sequence, UNFILTERED)
    assert np.isfinite(maps.x).mean() > 0.99
    assert np.nanmax(abs(maps.x - twins.nearest(7 * numbers + 3, turns, 14.3))) < 1e-3
    if shift is None:
        sigma = 0.004 * depth[1] * np.sqrt(2 / steps) / amplitude * 14.3 / (2 * np.pi)
        assert np.nanmedian(maps.sigma_x / sigma) == pytest.approx(1, abs=0.2)


@given(seed=SEEDS, height=st.integers(3, 12), width=st.integers(3, 300), faults=st.floats(0, 0.1))
def test_edges(seed, height, width, faults):
    random = np.random.default_rng(seed)

    def rarely():
        return random.random((height, width)) < faults

    x = (0.8 * np.arange(width) + random.normal(0, 0.1, (height, width))).astype(np.float32)
    x[rarely()] += 3
    x[rarely()] += 20
    x[rarely()] += 0.6
    x[:, width // 2 : width // 2 + 6] = x[:, width // 2 : width // 2 + 6][:, ::-1]
    swing = random.uniform(90, 100, x.shape).astype(np.float32)
    swing[rarely()], swing[rarely()] = 2, 60
    found = np.where(rarely(), sl.Reason.AMBIGUOUS, 0).astype(np.uint8)
    x[found != 0] = np.nan
    rows = empty_rows(1, height, width)
    for plane, values in zip(visible(rows), (x, 0.01, found, swing), strict=False):
        plane[:] = values
    maps, (reasons, colors) = np.zeros((2, 1, *x.shape), np.float32), np.zeros((2, *x.shape), "u1")
    rule = np.array([(0.55, (1, 0))], tables.NEIGHBOURS)
    deliver(rows, rule, NO_TARGET._replace(maps=maps, reasons=reasons, colors=colors))
    variance = twins.dragged(x, 0.01, swing)
    expected = np.where(found, found, twins.edges(x, variance, swing, 0.55, 1))
    np.testing.assert_array_equal(reasons, expected)
    np.testing.assert_allclose(maps[:, 0], np.where(reasons, np.nan, [x, variance**0.5]), rtol=1e-3)


@pytest.mark.parametrize(
    ("across", "down", "slopes"), [(1, 0.1, [1, 0]), (0.1, -2, [0, -1]), (1, 1, [0, 0])]
)
def test_slopes(across, down, slopes):
    pairs = (pixel_grid(99, 8) @ (across, down)).astype(np.float32)[None]
    assert sampling.find_slopes(pairs, tables.LONGEST_STEP).tolist() == [slopes]


@pytest.mark.parametrize("axes", ["x", "y", "xy"])
@pytest.mark.parametrize("k1", [0.0, 0.06, -0.5])
def test_triangulation(axes, k1):
    rig = default_rig(profile("lightcrafter"), camera_size=(320, 240))
    lens = sl.Lens(rig.projector.K, [k1, 0.1, 2e-3, -3e-3, 0.2], rig.projector.size)
    rig, random = sl.Rig(rig.camera, lens, rig.R, rig.T), np.random.default_rng(1)
    points = rig.camera.rays(pixel_grid(320, 240)) * random.uniform(480, 520, (240, 320, 1))
    sigmas = random.uniform(0.02, 0.1, (240, 320, 2)).astype(np.float32)
    seen = (lens.project(points @ rig.R.T + rig.T) + random.normal(0, sigmas)).astype(np.float32)
    planes = [a[..., i] if n in axes else None for a in (seen, sigmas) for i, n in enumerate("xy")]
    cloud = triangulate(sl.Maps(*planes, *np.zeros((2, 240, 320), np.uint8)), rig)
    unmeasured = np.array([0 if axis in axes else np.inf for axis in "xy"])
    assert cloud.valid.all()
    for x, y in random.integers((320, 240), size=(30, 2)):
        point, sigma = twins.triangulated(rig, (x, y), seen[y, x], sigmas[y, x] + unmeasured)
        assert np.linalg.norm(cloud.points[y, x] - point) < 0.005
        assert cloud.sigma[y, x] == pytest.approx(sigma, rel=0.02)


def test_sampling():
    random = np.random.default_rng(2)
    frames = 16 * random.integers(0, 4000, (70, 500), np.uint16)
    starts, levels = np.array([3, 100, 484]), np.zeros((70, 3 * sampling.RUN), np.float32)
    top, step = sampling.gather(frames, starts, levels)
    assert np.array_equal(levels, frames[:, np.add.outer(starts, range(sampling.RUN)).ravel()])
    assert (top, step) == (levels.max(), 16)

    sensor = np.zeros(1, tables.SENSOR)
    sensor["noise_floor"], sensor["ceiling"] = 9, 65535
    lit = np.zeros_like(levels)
    count, noise, _ = sampling.normalise(levels, sensor, lit.ravel())
    assert count == lit.shape[1]
    np.testing.assert_allclose(lit, twins.normalised(levels), atol=1e-6)
    assert noise == pytest.approx(np.mean(9 / np.ptp(levels, axis=0) ** 2))

    *covariance, means = sampling.covary(lit, 64)
    np.testing.assert_allclose(means, lit.mean(axis=1), atol=1e-5)
    np.testing.assert_allclose(
        covariance, np.tril(np.triu(np.cov(lit, ddof=0), -64), 64), atol=1e-5
    )

    weights = random.normal(size=(3, 70))
    waves = (weights[1] + 1j * weights[2]) @ lit
    moments = [np.mean((waves / abs(waves))[abs(waves) > 3] ** h) for h in range(6)]
    np.testing.assert_allclose(sampling.phase_moments(lit, weights, 3.0, 6), moments, atol=1e-4)


def test_weighing_reasons():
    reasons, light = np.random.default_rng(5).integers(0, 256, (2, 50, 41), np.uint8)
    some = reasons[::3, ::3].ravel()
    for by_light, weights in ((False, None), (True, 1.0 + light[::3, ::3].ravel())):
        counts = sampling.weigh_reasons(reasons, light, by_light, 3)
        assert np.array_equal(counts, np.bincount(some, weights, 256))


def test_the_noise_fit_finds_read_noise_and_shot_noise():
    random = np.random.default_rng(3)
    light = np.repeat(random.uniform(20, 900, 2000), sampling.RUN)
    levels = random.normal(light, np.sqrt(4 + 0.05 * light), (2, len(light))).astype(np.float32)
    contrast = np.array([[1, -1]], np.float32) / np.float32(2**0.5)
    _, offset, slope = sampling.fit_noise(levels, contrast, 1023.0, 1 / 12)
    assert (offset, slope) == pytest.approx((4, 0.05), rel=0.1)


@pytest.mark.parametrize("blur", [0.15, 0.3, 0.5])
def test_grey_levels_place_a_pixel_within_its_stripe(blur):
    sequence = sl.Sequence.from_codec("256x1", "gray", stripe=2)
    fine = np.repeat(sequence.render()[:, 0], 30, axis=1).astype(float)
    seen = ndimage.gaussian_filter1d(fine, blur * 60, mode="nearest")[:, 7::13]
    levels = 20 + 0.8 * np.repeat(seen[:, None], 40, axis=1)
    frames = np.rint(np.random.default_rng(4).normal(levels, 0.5)).astype(np.uint8)
    errors = sl.decode(frames, sequence).x - ((np.arange(7680)[7::13] + 0.5) / 30 - 0.5)
    assert np.isfinite(errors).mean() > 0.99
    assert np.nanstd(errors[:, 10:-10]) < 0.2  # whole stripes would give 0.58
