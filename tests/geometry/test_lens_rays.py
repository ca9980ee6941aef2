import runpy

import numpy as np
import pytest

from structlight.geometry import Cloud, Lens
from structlight.geometry.lens import pixel_grid
from tests.reconstruction.measures import score

TERMS = [
    (-0.35, 0.05, 0, 0, 0),  # turns back, and then forward again
    (-0.6, 0.12, 0, 0, 0),
    (-0.3, 0, 0, 0, 0),
    (0.4, -0.3, 0, 0, 0),
    (-0.2, 0.1, 0, 0, -0.05),
    (-0.35, 0.06, 0, 0, 0),  # almost turns back
    (0.8, 0.5, 0, 0, 0.2),
]


def lens_of(focal, terms):
    return Lens(np.array([[focal, 0, 320], [0, 1.1 * focal, 240], [0, 0, 1]]), np.array(terms))


def fold_of(terms):
    """The undistorted and the distorted radius at the fold, or far out if there is none."""
    ideal = np.linspace(0, 8, 80_001)
    bent = ideal * np.polyval([terms[4], terms[1], terms[0], 1], ideal**2)
    last = np.argmax(np.append(np.diff(bent), 0) <= 0)
    return ideal[last], bent[last]


@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("focal", [90, 330, 900])
def test_pixels_have_rays_up_to_the_fold_and_none_beyond(focal, terms):
    lens, pixels, (ideal, bent) = lens_of(focal, terms), 4 * pixel_grid(160, 120), fold_of(terms)
    rays = lens.rays(pixels)
    beyond = focal * (np.linalg.norm((pixels - (320, 240)) / lens.K.diagonal()[:2], axis=-1) - bent)
    assert np.isnan(rays[beyond > 0.01]).all()
    assert abs(lens.project(rays) - pixels)[beyond < -0.01].max() < 1e-3
    assert np.nanmax(np.hypot(rays[..., 0], rays[..., 1])) < ideal + 1e-4


@pytest.mark.parametrize("terms", TERMS[:5])
@pytest.mark.parametrize("tangential", [(1e-3, -5e-4), (-4e-3, 6e-3)])
def test_tangential_terms_keep_the_near_branch(terms, tangential):
    lens = lens_of(330, (*terms[:2], *tangential, terms[4]))
    places = np.linspace(0, 0.93 * fold_of(terms)[0], 200)[:, None] * np.exp(1j * np.arange(44))
    rays = np.dstack([places.real, places.imag, np.ones(places.shape)])
    np.testing.assert_allclose(lens.rays(lens.project(rays)), rays, atol=1e-4)


@pytest.mark.parametrize(("focal", "terms"), [(330, (-0.35, 0.05)), (400, (-0.5, 0.1))])
def test_a_wide_lens_loses_only_its_rim(cli, shared, tmp_path, focal, terms):
    cases, folder = runpy.run_path(shared / "cases/spoil.py"), shared / "captures/rendered"
    sound = cases["Capture"].load(
        folder / "ballbar-sine", folder / "rig.yml", folder / "ballbar.truth.npz"
    )
    wide = cases["wide_angle"](sound, focal, terms)
    (command,) = wide.save(tmp_path / "wide")
    assert cli(*command).status == 0
    cloud = Cloud.load(tmp_path / "wide.npz")
    radius = np.linalg.norm(pixel_grid(*wide.lit.shape[::-1]) - wide.rig["cam_K"][:2, 2], axis=-1)
    rim = radius > focal * fold_of((*terms, 0, 0, 0))[1] + 0.01
    assert rim.mean() > 0.2
    assert not cloud.valid[rim].any()
    coverage, wrong, _ = score(cloud, vars(wide))
    assert coverage > 95
    assert wrong < 0.2
