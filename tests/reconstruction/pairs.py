"""Two cameras' maps of simple scenes, traced exactly, on rigs of any shape."""

import numpy as np
from scipy.spatial.transform import Rotation

from structlight.geometry import Lens, Reason, Rig
from structlight.geometry.lens import pixel_grid
from structlight.reconstruction.maps import Maps

DISTANCE = 400.0


def wall(z=DISTANCE, lean=(0, 0)):
    normal = np.array([*lean, 1])
    return lambda origin, rays: ((0, 0, z) - origin) @ normal / (rays @ normal)


def ball(centre, radius, hollow=False, axes=(1, 1, 1)):
    """With `axes` (1, 0, 1), an upright pipe. A `hollow` one is only its far half."""

    def reach(origin, rays):
        offset, rays = (centre - origin) * axes, rays * axes
        square, along = np.sum(rays**2, axis=-1), rays @ offset
        half = np.sqrt(along**2 - square * (offset @ offset - radius**2))
        return (along + (half if hollow else -half)) / square

    return reach


def box(low, high):
    def reach(origin, rays):
        ends = np.stack([(corner - origin) / rays for corner in (low, high)])
        enter, leave = ends.min(axis=0).max(axis=-1), ends.max(axis=0).min(axis=-1)
        return np.where(enter < leave, enter, np.nan)

    return reach


SCENES = {
    "plane": [wall(lean=(0.2, -0.1))],
    "ball on a plate": [wall(420), ball((10, 0, 395), 25)],
    "ball": [ball((10, 15, 420), 50)],
    "steps": [
        wall(440),
        *(
            box((-70 + 25 * i, -60 + 12 * i, 415 - 25 * i), (70 - 25 * i, 60 - 12 * i, 440))
            for i in range(3)
        ),
    ],
    "cards": [wall(450), box((-60, -50, 380), (-20, 40, 381)), box((10, -30, 350), (50, 60, 351))],
    "balls": [ball((x, y, 400 + (x * y) % 47), 22) for x in (-55, -5, 50) for y in (-35, 30)],
    "trough": [ball((0, 0, 300), 100, hollow=True, axes=(1, 0, 1))],
}


def rig_of(baseline=100, converge=1.0, focals=(640, 640), lamp=(0.5, 0.3), askew=0.0, shift=0.0):
    """Cameras of 320 × 240 that turn `converge` of the way towards the scene's middle.

    The projector stands at `lamp`, in baselines. `askew` is how far, in degrees and in hundredths
    of the picture, the cameras differ. `shift` converges them by their principal points instead.
    """
    half = np.arctan(baseline / 2 / DISTANCE)
    offset = shift * np.tan(half)
    first, second = (
        Lens(
            np.array([[f, 0, 159.5 - side * f * offset], [0, f, 119.5 + side * askew], [0, 0, 1]]),
            np.array([-0.1, 0.1, 0, 0]) * askew * (1.5 + side / 2),
        )
        for f, side in zip(focals, (1, -1), strict=True)
    )
    projector = Lens(
        np.array([[1400, 0, 640], [0, 1400, 400], [0, 0, 1]]), np.array([0.1, -0.1, 0, 0]) * askew
    )
    at = np.array([lamp[0] - 0.5, lamp[1], 0.1]) * baseline
    turns = [
        Rotation.from_rotvec(vector).as_matrix()
        for vector in (
            (0, -converge * half, 0),
            (np.radians(askew) / 3, converge * half, np.radians(askew)),
            (-at[1] / DISTANCE, at[0] / DISTANCE, 0),
        )
    ]
    origin = np.array([-baseline / 2, 0, 0])
    rig = Rig(
        first,
        projector,
        turns[2] @ turns[0].T,
        turns[2] @ (origin - at),
        second,
        turns[1] @ turns[0].T,
        turns[1] @ (2 * origin),
    )
    return rig, turns[0], origin


def traced(scene, axes="x", noise=0.03, texture=0.0, seed=0, **shape):
    """Both cameras' maps, and their rig with its projector."""
    rig, first_from_scene, first_at = rig_of(**shape)
    random = np.random.default_rng(seed)

    def pose(rotation, translation):
        turn = rotation @ first_from_scene
        return turn, first_at - translation @ turn

    def reach(origin, rays):
        with np.errstate(invalid="ignore", divide="ignore"):
            lengths = np.stack([surface(origin, rays) for surface in scene])
        return np.fmin.reduce(np.where(lengths > 0, lengths, np.nan))

    def maps(lens, turn, origin):
        rays = lens.rays(pixel_grid(320, 240)) @ turn
        points = origin + rays * reach(origin, rays)[..., None]
        lamp_turn, lamp = pose(rig.R, rig.T)
        codes = rig.projector.project((points - lamp) @ lamp_turn.T)
        lit = (reach(lamp, points - lamp) > 1 - 1e-6) & (abs(codes - (640, 400)) < (640, 400)).all(
            -1
        )
        x, y, _ = np.moveaxis(points, -1, 0)
        albedo = 1 + texture * np.sin(x / 2.3 + np.sin(y / 5)) * np.sin(y / 1.7 + np.sin(x / 7))
        vignette = 1 - 0.3 * np.sum((pixel_grid(320, 240) / (160, 120) - 1) ** 2, axis=-1) / 2
        color = random.normal(10 + np.where(lit, 130 * albedo, 0) * vignette, 1).astype(np.uint8)
        fields = dict.fromkeys(("x", "y", "sigma_x", "sigma_y"))
        for axis in axes:
            seen = random.normal(codes[..., "xy".index(axis)], noise)
            fields[axis] = np.float32(np.where(lit, seen, np.nan))
            fields[f"sigma_{axis}"] = np.float32(np.where(lit, noise, np.nan))
        return Maps(
            **fields, reason=np.uint8(np.where(lit, Reason.KEPT, Reason.SHADOW)), color=color
        )

    return (
        maps(rig.camera, first_from_scene, first_at),
        maps(rig.camera2, *pose(rig.R2, rig.T2)),
        rig,
    )
