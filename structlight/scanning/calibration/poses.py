"""Calibrating from the poses on disk."""

from dataclasses import dataclass, field
from pathlib import Path

from structlight.calibration import Calibration, Pose, calibrate, measure_pose
from structlight.calibration.calibration import image_sizes, require_poses
from structlight.calibration.turntable import AxisFit, fit_axis
from structlight.capture import Capture, holds_capture, layout
from structlight.errors import CaptureError, InputError, StructlightError
from structlight.geometry import Lens, Rig
from structlight.geometry.boards import Board
from structlight.patterns import Sequence
from structlight.scanning.scanner import Progress, quiet


@dataclass
class Poses:
    """The poses measured so far, and why the others could not be."""

    board: Board
    sequence: Sequence | None = None
    bayer: str | None = None
    measured: list[Pose] = field(default_factory=list)
    unusable: dict[str, StructlightError] = field(default_factory=dict)

    def add(self, path: Path) -> StructlightError | None:
        """Measure one pose, or return what is wrong with it."""
        try:
            capture = Capture.load(path, self.sequence or _shared_sequence(path), bayer=self.bayer)
            self.measured.append(measure_pose(str(path), capture, self.board))
        except (CaptureError, InputError) as error:
            self.unusable[str(path)] = error
            return error
        return None

    def add_all(self, paths: list[Path], progress: Progress = quiet) -> None:
        for done, path in enumerate(paths):
            progress("Finding the board", done, len(paths))
            self.add(path)
        errors = list(self.unusable.values())
        if errors and not self.measured and all(isinstance(e, InputError) for e in errors):
            raise errors[0]

    def calibrate(self, camera: Lens | None = None) -> Calibration:
        return calibrate(self.measured, self.board, camera, self.unusable)

    def turntable(self, rig: Rig) -> AxisFit:
        require_poses(len(self.measured), self.unusable, self.board)
        image_sizes(self.measured, rig.camera)
        return fit_axis(self.measured, self.board, rig)


def pose_paths(paths: list[Path]) -> list[Path]:
    """Each pose once. A lone folder stands for the poses in it, and a scan for its capture."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise InputError(f"There is no pose {path}. Check the path.")
        if path.suffix == ".toml":  # a wildcard also matches the sequence file beside the poses
            continue
        inside = poses_in(path)
        for pose in inside if inside and 1 in (len(paths), len(inside)) else [path]:
            found.setdefault(pose.resolve(), pose)
    return list(found.values())


def poses_in(folder: Path) -> list[Path]:
    """The captures in a folder that is not one itself, in natural order."""
    if not folder.is_dir() or holds_capture(folder):
        return []
    captures = [path for path in folder.iterdir() if holds_capture(path)]
    return sorted(captures, key=lambda path: (len(path.name), path.name))


def _shared_sequence(pose: Path) -> Path | None:
    """The sequence file beside the poses, for a pose that has none of its own."""
    own, shared = (
        home / layout.SEQUENCE for home in (layout.home_of(pose), pose.absolute().parent)
    )
    return shared if shared.exists() and not own.exists() else None
