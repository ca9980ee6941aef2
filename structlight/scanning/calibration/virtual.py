"""The virtual rig's stand-in for the person who holds the board."""

import numpy as np

from structlight.calibration.guide import Aim
from structlight.geometry import Rig
from structlight.geometry.boards import Board
from structlight.virtual import Scene, scenes
from structlight.virtual.rigs import DISTANCE_MM
from structlight.virtual.surfaces import pose

BOARD = "chessboard:9x6:12"

_TEXELS_PER_PITCH = 100
_TILT_DEG = 25.0
_DEPTH_STEP_MM = 40.0
_FURTHEST_MM = np.array([80.0, 60.0])  # from the middle of the field


def board_at(board: Board, aim: Aim, rig: Rig, seed: list[int]) -> Scene:
    """The board held roughly as asked, and as far out as every device still sees it."""
    right, down = aim.edge
    wobble = np.random.default_rng(seed).uniform(-6, 6, 3)
    turn = _TILT_DEG * np.array([down, -right, 0]) + wobble
    corners = np.array([[-1, -1, 0], [-1, 1, 0], [1, -1, 0], [1, 1, 0]]) * [*board.print_mm, 0] / 2
    depth = DISTANCE_MM + _DEPTH_STEP_MM * aim.depth
    for share in np.linspace(1, 0, 21):
        motion = pose(turn, np.append(share * _FURTHEST_MM * aim.place, depth))
        if _in_view(corners @ motion[:3, :3].T + motion[:3, 3], rig):
            break
    return _printed(board).moved(motion)


def board_on_table(board: Board, sweep_deg: float) -> Scene:
    """The board over the turntable, facing between the lenses halfway through the sweep."""
    standing = pose((0, -8, 0), (5, 0, DISTANCE_MM))
    return _printed(board).moved(scenes.turntable(-sweep_deg / 2) @ standing)


def _printed(board: Board) -> Scene:
    image = board.image(_TEXELS_PER_PITCH / board.pitch_mm)
    return scenes.board(image, board.size_mm, position_mm=(0, 0, 0))


def _in_view(points: np.ndarray, rig: Rig) -> bool:
    for lens, rotation, translation in (
        (rig.camera, np.eye(3), np.zeros(3)),
        (rig.projector, rig.R, rig.T),
        (rig.camera2, rig.R2, rig.T2),
    ):
        if lens is not None and rotation is not None:
            shares = lens.project(points @ rotation.T + translation) / np.array(lens.size)
            if np.abs(shares - 0.5).max() > 0.49:
                return False
    return True
