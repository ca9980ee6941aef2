"""The result of decoding."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from structlight._runtime.files import PathLike
from structlight._runtime.storage import replacing
from structlight.errors import Finding

_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Maps:
    """The projector column `x` and row `y` that lit each camera pixel.

    Both are float32 ``(H, W)``, NaN where unknown, or None for an axis that the sequence does not
    measure. `sigma_x` and `sigma_y` are their standard deviations in projector pixels. `reason`,
    uint8 ``(H, W)``, says why a pixel is unknown, and `color`, uint8 ``(H, W)``, is the lit scene.
    Unless they are `absolute`, each connected patch of coordinates has an unknown offset.
    """

    x: np.ndarray | None
    y: np.ndarray | None
    sigma_x: np.ndarray | None
    sigma_y: np.ndarray | None
    reason: np.ndarray
    color: np.ndarray
    warnings: tuple[Finding, ...] = ()
    absolute: bool = True

    def save(self, path: PathLike) -> None:
        """Write a ``.npz`` with an array for each field that is not None, bar the warnings."""
        fields: dict[str, Any] = vars(self) | {"format": _FORMAT, "warnings": None}
        with replacing(path) as file:
            np.savez(file, **{name: value for name, value in fields.items() if value is not None})
