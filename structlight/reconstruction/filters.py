"""What to drop."""

from typing import Self

import numpy as np
from pydantic import model_validator

from structlight._runtime.files import Table


class Filters(Table):
    """Which pixels lose their point. Thresholds come from the capture's own noise.

    `depth_mm` is ``(near, far)`` along the camera's z, and `box_mm` two opposite corners,
    ``(x0, y0, z0, x1, y1, z1)``. Each switch, when false, keeps the pixels that it would drop.
    With `lenient`, whatever would refuse a readable capture only warns.
    """

    depth_mm: tuple[float, float] | None = None
    box_mm: tuple[float, float, float, float, float, float] | None = None
    edges: bool = True
    saturated: bool = True
    indirect: bool = True
    epipolar: bool = True
    lenient: bool = False

    @model_validator(mode="after")
    def _check_depths(self) -> Self:
        if self.depth_mm and not 0 <= self.depth_mm[0] < self.depth_mm[1]:
            raise ValueError(f"depth_mm is {list(self.depth_mm)}. Give near, then far, in mm.")
        return self


def bounds_of(filters: Filters) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest corner of the space that is kept."""
    box = filters.box_mm or (-1e30,) * 3 + (1e30,) * 3
    low, high = np.sort(np.reshape(box, (2, 3)).astype(float), axis=0)
    near, far = filters.depth_mm or (0, np.inf)
    low[2], high[2] = max(low[2], near, 1e-6), min(high[2], far)
    return low, high
