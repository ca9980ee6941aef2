"""A calibrated camera and projector, and perhaps a second camera."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from structlight._runtime.files import PathLike
from structlight._runtime.memory import frozen
from structlight._runtime.storage import write_text
from structlight.errors import InputError
from structlight.geometry import rig_files
from structlight.geometry.lens import Lens

_POSES = {"projector": ("R", "T"), "camera2": ("R2", "T2")}
_ROTATION_TOLERANCE = 2e-3  # passes a matrix typed with three decimals


class Turntable(NamedTuple):
    """An axis in the camera's frame: a `point` on it in mm, and a unit `direction`.

    As its angle grows, the table turns right-handed about `direction`.
    """

    point: np.ndarray
    direction: np.ndarray


@dataclass(frozen=True, eq=False)
class Rig:
    """Lenses and their poses, in millimetres: ``X_projector = R @ X_camera + T``.

    With a second camera, ``X_camera2 = R2 @ X_camera + T2``; the projector may then be absent.
    `response` is the projector's light, from 0 to 1, at each of its 256 levels. `audit` is what
    the calibration recorded of its errors and observations.
    """

    camera: Lens
    projector: Lens | None = None
    R: np.ndarray | None = None
    T: np.ndarray | None = None
    camera2: Lens | None = None
    R2: np.ndarray | None = None
    T2: np.ndarray | None = None
    response: np.ndarray | None = None
    audit: Mapping[str, Any] | None = None
    turntable: Turntable | None = None

    def __post_init__(self) -> None:
        if self.projector is None and self.camera2 is None:
            raise InputError("A rig needs a projector or a second camera. Add one.")
        for lens, (rotation, translation) in _POSES.items():
            parts = [getattr(self, name) for name in (lens, rotation, translation)]
            if all(part is None for part in parts):
                continue
            if any(part is None for part in parts):
                raise InputError(f"{lens}, {rotation} and {translation} go together. Give all.")
            object.__setattr__(self, rotation, _rotation(parts[1], rotation))
            object.__setattr__(self, translation, _vector(parts[2], translation))
        if self.response is not None:
            object.__setattr__(self, "response", _numbers(self.response, 256, "response"))
        if self.turntable is not None:
            point = _numbers(self.turntable[0], 3, "The turntable's point")
            direction = _vector(self.turntable[1], "The turntable's direction")
            axis = Turntable(point, frozen(direction / np.linalg.norm(direction)))
            object.__setattr__(self, "turntable", axis)

    def __setstate__(self, state: dict[str, object]) -> None:
        """A copy is checked and read-only too."""
        vars(self).update(state)
        self.__post_init__()

    @classmethod
    def load(cls, path: PathLike) -> "Rig":
        """Read a ``rig.json``, an OpenCV ``.yml``, or a calibration that docs/rigs.md lists."""
        with rig_files.fields_of(Path(path)) as fields:
            return cls(**fields)

    def save(self, path: PathLike) -> None:
        """Write ``.json``, which holds everything, or OpenCV's ``.yml``, without the audit."""
        write_text(path, rig_files.writer_for(path)(vars(self)))


def _numbers(values: Any, count: int, name: str) -> np.ndarray:
    try:
        array = np.array(values, np.float64).reshape(count)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be {count} finite numbers. Correct it.")
    return frozen(array)


def _vector(values: Any, name: str) -> np.ndarray:
    vector = _numbers(values, 3, name)
    if not vector.any():
        raise InputError(f"{name} is zero. Calibrate again.")
    return vector


def _rotation(values: Any, name: str) -> np.ndarray:
    matrix = _numbers(values, 9, name).reshape(3, 3)
    miss = np.abs(matrix @ matrix.T - np.eye(3)).max()
    if not miss < _ROTATION_TOLERANCE or np.linalg.det(matrix) < 0:
        raise InputError(f"{name} is not a rotation matrix. Check it for a slip of sign or digit.")
    if miss < 1e-12:
        return matrix
    left, _, right = np.linalg.svd(matrix)
    return frozen(left @ right)
