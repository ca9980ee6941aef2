"""Gray codes with the traits of real photographs: as in ../shared/cases, and at other strengths."""

import numpy as np
import pytest

import structlight as sl
from benchmarks import plain
from tests.reconstruction.cases import codes, script, spread, written


@pytest.fixture
def gray(shared):
    return script(shared, "gray")


def judged(folder, least_kept=0.9):
    """The maps, their errors and the truth, once the region is found as good as plain."""
    frames, sequence, truth = written(folder)
    maps, region = sl.decode(frames, sequence), truth["region"]
    errors, textbook = maps.x - truth["x"], plain.decode(frames, sequence, 255).x - truth["x"]
    assert np.isfinite(errors[region]).mean() >= least_kept
    assert spread(errors[region]) <= spread(textbook[region])
    assert np.isfinite(errors[~truth["lit"]]).sum() <= 0.002 * errors.size
    assert 0.5 < spread((errors / maps.sigma_x)[region]) < 2
    return maps, errors, truth


@pytest.mark.parametrize("name", ["booth", "bright_room"])
def test_a_case_is_as_good_as_plain(gray, tmp_path, name):
    getattr(gray, name)(tmp_path / name)
    judged(tmp_path / name)


def test_each_surface_has_its_own_planes_and_sigma(gray, tmp_path):
    gray.sharp_in_part(tmp_path / "case")
    maps, errors, _ = judged(tmp_path / "case")
    assert 0.5 < spread((errors / maps.sigma_x)[:, :500]) < 2


def test_a_soft_object_is_kept_with_a_larger_sigma(gray, tmp_path):
    gray.soft_object(tmp_path / "case")
    maps, _, truth = judged(tmp_path / "case")
    assert np.nanmedian(maps.sigma_x[truth["region"]]) > 2 * np.nanmedian(maps.sigma_x[:, :200])


def test_an_automatic_exposure_only_warns(gray, tmp_path):
    gray.auto_exposure(tmp_path / "case")
    assert codes(judged(tmp_path / "case")[0]) == ["flicker"]


@pytest.mark.parametrize("inverse", ["after", "none"])
@pytest.mark.parametrize(("blur", "zoom", "bounce"), [(1.7, 1.3, 0), (5, 0.6, 40), (8, 1, 90)])
def test_other_blurs_and_stray_light(gray, tmp_path, blur, zoom, bounce, inverse):
    thing = gray.box(60, 400, 100, 420)
    scene = gray.Scene(zoom=zoom, blur=np.where(thing, blur, 0.6), direct=130.0, bounce=bounce)
    blocks = [gray.WHITE, gray.BLACK, gray.gray("x", 10, inverse=inverse)]
    gray.save(tmp_path / "case", scene, blocks, thing)
    judged(tmp_path / "case")


@pytest.mark.parametrize(("ambient", "power"), [(40, 0.6), (90, 1.0)])
def test_other_automatic_exposures(gray, tmp_path, ambient, power):
    scene = gray.Scene(zoom=2.0, blur=1.2, direct=110.0, ambient=ambient)

    def camera(lights):
        means = lights.mean((1, 2), keepdims=True)
        return lights * (means[0] / means) ** power

    blocks = [gray.WHITE, gray.BLACK, gray.gray("x", 8, 4, "none")]
    gray.save(tmp_path / "case", scene, blocks, camera=camera)
    assert codes(judged(tmp_path / "case")[0]) == ["flicker"]
