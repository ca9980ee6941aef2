import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from structlight.calibration.turntable import _numbered_onwards, fit_axis
from structlight.errors import CaptureError
from structlight.geometry.boards import Board
from tests.calibration.poses import BOARD, RIG, computed

POINT, DIRECTION = np.array([4, 20, 510]), np.array([0, -0.6, -0.8])


def turned(angles_deg):
    turns = Rotation.from_rotvec(np.outer(angles_deg, DIRECTION), degrees=True)
    start, middle = Rotation.from_euler("x", -25, degrees=True), np.array([10, -5, 500])
    return [((t * start).as_rotvec(degrees=True), t.apply(middle - POINT) + POINT) for t in turns]


@pytest.mark.parametrize("angles", [(0, 20, 45, 70), (0, -110, -230)])
def test_the_axis_and_the_angles_are_found(angles):
    fit = fit_axis(computed(turned(angles), noise=0.01), BOARD, RIG)
    assert fit.angles_deg == pytest.approx(np.abs(angles), abs=0.02)
    assert fit.axis.direction == pytest.approx(np.sign(angles[1]) * DIRECTION, abs=3e-4)
    assert np.linalg.norm(np.cross(fit.axis.point - POINT, DIRECTION)) < 0.02


def test_a_board_that_looks_the_same_upside_down_takes_the_smaller_step():
    board = Board.parse("circles:5x4:10")
    points = np.column_stack([board.points, np.zeros(20)])
    later = Rotation.from_euler("z", 40, degrees=True).apply(points)
    assert np.array_equal(_numbered_onwards([points, later[::-1]], board)[1], later)


def test_a_board_that_slid_is_named():
    places = turned((0, 20, 40, 60, 80))
    places[2] = places[2][0], places[2][1] + (2, 0, 0)
    with pytest.raises(CaptureError, match="not turns about one axis: pose2"):
        fit_axis(computed(places), BOARD, RIG)


def test_a_small_sweep_is_refused():
    with pytest.raises(CaptureError, match="turned by only 8°"):
        fit_axis(computed(turned((0, 4, 8))), BOARD, RIG)
