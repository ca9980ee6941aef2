"""Which files in a capture's folder structlight can show that it wrote."""

import re
import struct
import zlib
from pathlib import Path

import cv2
import numpy as np

from structlight._runtime.files import read_text
from structlight._runtime.kinds import is_foreign
from structlight.capture import layout
from structlight.capture.formats import frames_in
from structlight.capture.listing import frame_files
from structlight.errors import InputError
from structlight.patterns import Sequence
from structlight.patterns.sequence import toml_of

_FRAME_NAME = re.compile(r"(\d{3}|[1-9]\d{3,})\.png")
_NOTE = b"tEXtSoftware\0structlight"
_SIGNATURE = struct.pack(">I", len(_NOTE) - 4) + _NOTE + struct.pack(">I", zlib.crc32(_NOTE))
_PNG_HEADER_BYTES = 33


def frame_name(pattern: int) -> str:
    return f"{pattern:03}.png"


def signed_png(pixels: np.ndarray) -> bytes:
    """A grey or BGR frame, with a note of the software that wrote it."""
    data = cv2.imencode(".png", pixels)[1].data
    return b"".join([data[:_PNG_HEADER_BYTES], _SIGNATURE, data[_PNG_HEADER_BYTES:]])


def take_folders(folder: Path) -> list[Path]:
    """Every folder of a capture that may hold frames, each before the one that it lies in."""
    cameras = (folder / layout.SECOND_CAMERA, folder)
    takes = (take for camera in cameras for take in (*layout.extra_takes(camera), camera))
    return [take for take in takes if take.is_dir()]


def own_files(folder: Path, with_rig: bool = True) -> list[Path]:
    """The frames and descriptions of ours in a capture's folder, but for its UNFINISHED mark."""
    frames = own_frames(folder)
    # Beside only someone's photographs, even a description in our style is theirs.
    if not folder.is_dir() or (not frames and frame_files(folder)):
        return []
    described = []
    for camera in (folder, folder / layout.SECOND_CAMERA):
        sequence, settings = camera / layout.SEQUENCE, camera / layout.SETTINGS
        if (stored := stored_sequence(camera)) and _text(sequence) == toml_of(stored):
            described.append(sequence)
        if re.match(r"format = 1\nexposures = \d+\nrepeats = \d+\n", _text(settings)):
            described.append(settings)
    rig = folder / layout.RIGS[0]
    if (
        with_rig
        and (frames or (described and _is_in_a_scan(folder)))
        and rig.is_file()
        and not is_foreign(rig)
    ):
        described.append(rig)
    return frames + described


def own_frames(folder: Path) -> list[Path]:
    named = [
        file
        for take in take_folders(folder)
        for file in take.glob("*.png")
        if _FRAME_NAME.fullmatch(file.name) and file.is_file()
    ]
    return list(filter(_is_signed, named)) or _unsigned_frames(folder, named)


def holds_patterns(folder: Path) -> bool:
    """Whether its capture is of patterns, which can be made again, unlike photographs."""
    sequence, frames = stored_sequence(folder), own_frames(folder)
    if sequence is None or not frames or len(frame_files(folder)) - len(frames) >= len(sequence):
        return False
    return _patterns_among(frames, sequence) == frames


def stored_sequence(folder: Path) -> Sequence | None:
    try:
        return Sequence.load(folder / layout.SEQUENCE)
    except InputError:
        return None


def _unsigned_frames(folder: Path, named: list[Path]) -> list[Path]:
    """The first release signed no frame, so its scans go by their place, and patterns by sight."""
    if not named or (sequence := stored_sequence(folder)) is None:
        return []
    rig = folder / layout.RIGS[0]
    if _is_in_a_scan(folder) and rig.is_file() and not is_foreign(rig):
        return [file for file in named if int(file.stem) < len(sequence)]
    return _patterns_among(named, sequence)


def _is_in_a_scan(folder: Path) -> bool:
    home = folder.absolute()
    return (home.parent if home.name == layout.REPLACEMENT else home).name == layout.CAPTURE


def _patterns_among(files: list[Path], sequence: Sequence) -> list[Path]:
    patterns = sequence.render()

    def is_pattern(file: Path) -> bool:
        try:
            frame, pattern = frames_in(file)[0], patterns[int(file.stem)]
            return frame.shape == pattern.shape and np.array_equal(frame.pixels(), pattern)
        except (InputError, IndexError):
            return False

    return list(filter(is_pattern, files))


def _is_signed(file: Path) -> bool:
    with file.open("rb") as data:
        return data.read(_PNG_HEADER_BYTES + len(_SIGNATURE)).endswith(_SIGNATURE)


def _text(path: Path) -> str:
    try:
        return read_text(path)
    except InputError:
        return ""
