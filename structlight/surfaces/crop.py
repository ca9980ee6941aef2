"""Reading the part of a cloud that matters."""

from pathlib import Path

import numpy as np

from structlight._runtime.files import PathLike
from structlight.capture.layout import CAPTURE, SEQUENCE
from structlight.errors import InputError
from structlight.geometry import Cloud
from structlight.geometry.cloud_files import READABLE
from structlight.geometry.cloud_list import PointList, listed


def cloud_file(path: PathLike) -> Path:
    """The cloud in a scan's folder, or else `path` itself."""
    if not Path(path).exists():
        raise InputError(f"There is no {path}. Check the path.")
    scanned = (Path(path, f"cloud{suffix}") for suffix in READABLE)
    return next(filter(Path.is_file, scanned), Path(path))


def each_view(paths: list[Path]) -> list[Path]:
    """`paths`, with the folder of a turntable's scan replaced by its views."""
    return [view for path in paths for view in _views_in(path) or [path]]


def _views_in(folder: Path) -> list[Path]:
    """Not the folder of a removed view, which stays for the sake of a user's notes in it."""
    return [
        view
        for view in sorted(folder.glob("view-[0-9]*"))
        if cloud_file(view).is_file() or (view / CAPTURE / SEQUENCE).exists()
    ]


def load_within(path: PathLike, box: tuple[float, ...] | None = None) -> PointList:
    """A file's points, or those inside ``(x0, y0, z0, x1, y1, z1)``. There is at least one.

    A scan's folder stands for the cloud in it.
    """
    path = cloud_file(path)
    cloud = listed(Cloud.load(path))
    if not len(cloud.points):
        raise InputError(f"{path} holds no points. Scan again.")
    if box is None:
        return cloud
    low, high = np.sort(np.reshape(box, (2, 3)), axis=0)
    inside = ((cloud.points >= low) & (cloud.points <= high)).all(axis=1)
    if not inside.any():
        corners = np.concatenate([cloud.points.min(axis=0), cloud.points.max(axis=0)])
        span = " ".join(f"{value:.4g}" for value in corners)
        raise InputError(f"No point of {path} is in the box. Choose one within {span}.")
    return cloud.select(inside)
