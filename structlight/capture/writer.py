"""Storing frames as they arrive."""

import itertools
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import tomli_w

from structlight._runtime.files import PathLike, replacing, write_text
from structlight.capture import layout
from structlight.capture.listing import series_files
from structlight.errors import CaptureError, InputError
from structlight.geometry import Rig
from structlight.patterns import Sequence


class CaptureWriter:
    """Writes a capture frame by frame; until `finish` it is marked as unfinished.

    A capture that `force` replaces stays whole until then, with the new frames in a folder
    inside it. `filters` holds the keys of the scan's ``[filters]``.
    """

    def __init__(
        self,
        folder: PathLike,
        sequence: Sequence,
        rig: Rig | None = None,
        force: bool = False,
        *,
        filters: dict[str, Any] | None = None,
    ) -> None:
        self._home = Path(folder)
        self._sequence = sequence
        self._filters = filters or None
        self._stored: set[tuple[int, int, int, int]] = set()
        occupied = layout.holds_capture(self._home)
        if occupied and not force:
            raise InputError(
                f"{folder} already holds a capture. Choose another folder, or replace it with "
                "--force."
            )
        #: Where the frames are until `finish`.
        self.folder = self._home / layout.REPLACEMENT if occupied else self._home
        if occupied:
            _remove_capture(self.folder)
        write_text(self.folder / layout.UNFINISHED, "The scan that wrote this did not finish.\n")
        sequence.save(self.folder / layout.SEQUENCE)
        if rig is not None:
            rig.save(self.folder / layout.RIGS[0])

    def add(
        self,
        pattern: int,
        images: np.ndarray | Iterable[np.ndarray],
        exposure: int = 0,
        repeat: int = 0,
    ) -> None:
        """Store each camera's grey or RGB image of one pattern. Threads may call this at once."""
        for camera, image in enumerate([images] if isinstance(images, np.ndarray) else images):
            if image.dtype not in (np.uint8, np.uint16):
                raise InputError(f"Frame {pattern} is {image.dtype}. Give uint8 or uint16.")
            pixels = image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
            with replacing(self._file(camera, exposure, repeat, pattern)) as partial:
                partial.write_bytes(cv2.imencode(".png", pixels)[1])
            self._stored.add((camera, exposure, repeat, pattern))

    def finish(self) -> Path:
        """Check that no frame is missing, make the capture readable, and return its folder."""
        cameras, exposures, repeats = (
            1 + max((key[i] for key in self._stored), default=0) for i in range(3)
        )
        counts = cameras, exposures, repeats, len(self._sequence)
        for key in itertools.product(*map(range, counts)):
            if key not in self._stored:
                raise CaptureError(f"{self._file(*key)} was never captured. Scan again.")
        for camera in range(cameras):
            self._describe(camera, exposures, repeats)
        if self.folder != self._home:
            self._replace_old()
        (self._home / layout.UNFINISHED).unlink()
        return self._home

    def _camera_folder(self, camera: int) -> Path:
        return self.folder / layout.SECOND_CAMERA if camera else self.folder

    def _file(self, camera: int, exposure: int, repeat: int, pattern: int) -> Path:
        take = layout.take_folder(self._camera_folder(camera), exposure, repeat)
        return take / f"{pattern:03}.png"

    def _describe(self, camera: int, exposures: int, repeats: int) -> None:
        folder = self._camera_folder(camera)
        if camera:
            self._sequence.save(folder / layout.SEQUENCE)
        settings = layout.Settings(exposures=exposures, repeats=repeats, filters=self._filters)
        if settings == layout.Settings():
            (folder / layout.SETTINGS).unlink(missing_ok=True)
        else:
            keys = settings.model_dump(exclude_none=True)
            write_text(folder / layout.SETTINGS, tomli_w.dumps(keys))

    def _replace_old(self) -> None:
        # The mark moves first, so that a crash cannot leave a mixture that looks whole.
        (self.folder / layout.UNFINISHED).replace(self._home / layout.UNFINISHED)
        _remove_capture(self._home)
        for path in list(self.folder.iterdir()):
            path.replace(self._home / path.name)
        self.folder.rmdir()
        self.folder = self._home


def _remove_capture(folder: Path) -> None:
    """Remove a capture's own files, and leave whatever else its owner keeps there."""
    if not folder.is_dir():
        return
    described = [folder / name for name in (layout.SEQUENCE, layout.SETTINGS, layout.RIGS[0])]
    for file in series_files(folder) + described:
        file.unlink(missing_ok=True)
    for part in (*layout.extra_takes(folder), folder / layout.SECOND_CAMERA):
        if part.is_dir():
            shutil.rmtree(part)
