"""How a calibration is scored on the reference captures."""

import cv2
import numpy as np
from scipy.optimize import least_squares

from structlight.calibration import calibrate
from structlight.calibration.warp import Warp
from tests.calibration.poses import shape_error_mm


def ball_bar_error_mm(rig, rendered):
    truth = np.load(rendered / "ballbar.truth.npz")
    rows, columns = (index[::7] for index in np.nonzero(truth["lit"]))
    x, points = (truth[key][rows, columns] for key in ("x", "points"))
    return shape_error_mm(rig, np.column_stack([columns, rows]), x, points)


def left_out_px(poses, board, index):
    """How well the other poses predict one: by us, and by stereoCalibrate in its two modes."""
    others, view = poses[:index] + poses[index + 1 :], poses[index].views[0]
    rig = calibrate(others, board).rig
    ours = rig.camera.K, rig.camera.distortion, rig.projector.K, rig.projector.distortion
    rigs = {"ours": (*ours, rig.R, rig.T)}
    points, seen, lit = zip(*(corners_of(pose, board) for pose in others), strict=True)
    for name, flags in (
        ("opencv", cv2.CALIB_FIX_INTRINSIC),
        ("joint", cv2.CALIB_USE_INTRINSIC_GUESS),
    ):
        lenses = cv2.calibrateCamera(points, seen, view.size, None, None)[1:3]
        lenses += cv2.calibrateCamera(points, lit, view.projector_size, None, None)[1:3]
        rigs[name] = cv2.stereoCalibrate(points, seen, lit, *lenses, view.size, flags=flags)[1:7]
    target = corners_of(poses[index], board)
    return {name: prediction_px(rig, *target) for name, rig in rigs.items()}


def corners_of(pose, board):
    view = pose.views[0]
    lit = Warp.fit(view.samples.pixels, view.samples.projector, degree=4)(view.corners)
    points = np.column_stack([board.points[view.ids], np.zeros(len(view.ids))])
    return [part.astype(np.float32) for part in (points, view.corners, lit)]


def prediction_px(rig, points, seen, lit):
    """The RMS error in both images, with a flat board placed as well as it can be."""

    def misses(place):
        placed, none = points @ cv2.Rodrigues(place[:3])[0].T + place[3:], np.zeros(3)
        camera = cv2.projectPoints(placed, none, none, *rig[:2])[0][:, 0]
        projector = cv2.projectPoints(placed, cv2.Rodrigues(rig[4])[0], rig[5], *rig[2:4])[0][:, 0]
        return np.append(camera - seen, projector - lit)

    start = np.append(*cv2.solvePnP(points, seen, *rig[:2])[1:])
    return np.sqrt(2 * np.mean(least_squares(misses, start, x_scale="jac").fun ** 2))
