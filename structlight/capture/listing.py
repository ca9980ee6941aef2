"""Which files of a folder are the frames, and in what order."""

import itertools
import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from structlight.capture import limits
from structlight.capture.formats import IMAGE_SUFFIXES, StoredFrame, frames_in, readable
from structlight.capture.video import VIDEO_SUFFIXES, frames_in_video
from structlight.errors import InputError

CONTACT_SHEET_SUFFIX = ".contact.png"

_DIGITS = re.compile(r"([0-9]+)")


def natural_key(path: Path) -> list[list[str | int]]:
    """Sorts ``2.png`` before ``10.png``, in any letter case."""
    return [
        [int(piece) if i % 2 else piece for i, piece in enumerate(_DIGITS.split(part.casefold()))]
        for part in path.parts
    ]


def frame_files(folder: Path, pattern: str = "*") -> list[Path]:
    """The folder's images in order; if it has no series of them, its arrays or videos."""
    with readable(folder):
        next(folder.iterdir(), None)  # `glob` would hide a lack of permission
        files = [
            path
            for path in folder.glob(pattern)
            if not path.name.startswith(".")
            and not path.name.lower().endswith(CONTACT_SHEET_SUFFIX)
            and not path.is_dir()
        ]
    images, arrays, videos = (
        sorted((path for path in files if path.suffix.lower() in suffixes), key=_by_stem)
        for suffixes in (IMAGE_SUFFIXES, {".npy"}, VIDEO_SUFFIXES)
    )
    return images if len(images) > 2 else arrays or videos or images


def list_frames(
    path: Path, count: int | None = None, ignore: Collection[str] | None = None
) -> list[StoredFrame]:
    """The frames of a folder, a wildcard or one file. `count` is how many the sequence has."""
    files = frame_paths(path, count, ignore)
    frames = [frame for file in files for frame in _frames_of(file)]
    limits.check_count(path, len(frames))
    if count is not None and len(frames) != count:
        raise InputError(_wrong_count(path, files, len(frames), count))
    return frames


def frame_paths(
    path: Path, count: int | None = None, ignore: Collection[str] | None = None
) -> list[Path]:
    """The files that hold those frames, of which none has a name in `ignore`."""
    if path.is_dir():
        files = [file for file in frame_files(path) if file.name not in (ignore or ())]
    elif not path.exists() and set(path.name) & set("*?["):
        files = frame_files(path.parent, path.name)
    else:
        files = [path]
    if not files:
        raise InputError(
            f"{path} holds no frames. Name the folder that holds the images themselves (PNG, BMP, "
            "JPEG, WebP, PGM or TIFF), a .npy stack or a video."
        )
    limits.check_count(path, len(files))
    files = _without_strays(files, count)
    _check_names(path, files, count)
    return files


def _frames_of(file: Path) -> list[StoredFrame]:
    return frames_in_video(file) if file.suffix.lower() in VIDEO_SUFFIXES else frames_in(file)


def _by_stem(path: Path) -> list[list[str | int]]:
    return natural_key(Path(path.stem))


def _series(files: list[Path]) -> dict[str, list[Path]]:
    """The files that differ only in their numbers, under names such as ``left_*``."""
    groups = defaultdict(list)
    for file in files:
        groups[_DIGITS.sub("*", file.stem.casefold())].append(file)
    return {name: group for name, group in groups.items() if len(group) > 1 and "*" in name}


def _without_strays(files: list[Path], count: int | None) -> list[Path]:
    """Leave out a picture such as ``preview.jpg``, but keep a frame such as ``white.png``."""
    series = list(_series(files).values())
    numbered = sorted(itertools.chain(*series), key=_by_stem)
    if not numbered:
        return files
    if len(numbered) == count:
        return numbered
    whole = [group for group in series if len(group) == count]
    if len(whole) == 1 and len(files) < 2 * len(whole[0]):
        return whole[0]
    if len(numbered) == len(files):
        return files
    shape, members = _frames_of(numbered[0])[0].shape, set(numbered)
    return [
        file
        for file in files
        if file in members
        or (file.suffix.lower() == numbered[0].suffix.lower() and _shape_of(file) == shape)
        or (len(files) == count and _DIGITS.search(file.stem))
    ]


def _shape_of(file: Path) -> tuple[int, int] | None:
    try:
        return _frames_of(file)[0].shape
    except InputError:
        return None


def _check_names(path: Path, files: list[Path], count: int | None) -> None:
    for first, second in itertools.pairwise(files):
        if _by_stem(first) == _by_stem(second):
            raise InputError(
                f"{first} and {second.name} both claim the same place in the order. Remove one, "
                f"or choose with a wildcard such as '{first.parent / ('*' + first.suffix)}'."
            )
    series = _series(files).values()
    # A gap among the right number of frames is only a photograph that was taken again.
    if sum(map(len, series)) != count:
        for group in series:
            if gap := _gap(group):
                raise InputError(
                    f"{path}: {gap[1]} is missing after {gap[0].name}. Restore it, or renumber "
                    "the frames if none is lost."
                )


def _gap(series: list[Path]) -> tuple[Path, str] | None:
    """The file before the first gap in a count that otherwise goes up by one, and the lost name."""
    pieces = [_DIGITS.split(file.stem) for file in series]
    if any(piece[1:-2] != pieces[0][1:-2] for piece in pieces):
        return None
    steps = [int(after[-2]) - int(before[-2]) for before, after in itertools.pairwise(pieces)]
    if steps.count(1) <= len(steps) / 2:
        return None
    for file, (*head, number, tail), step in zip(series, pieces, steps, strict=False):
        if step > 1:
            return file, f"{''.join(head)}{int(number) + 1:0{len(number)}}{tail}{file.suffix}"
    return None


def _wrong_count(path: Path, files: list[Path], found: int, count: int) -> str:
    span = f" ({files[0].name} to {files[-1].name})" if len(files) > 1 else ""
    problem = f"{path} holds {found} frames{span}, but the sequence has {count}."
    series = _series(files)
    if whole := [name for name, group in series.items() if len(group) == count]:
        return f"{problem} Choose one series with a wildcard, such as '{path / whole[0]}'."
    if found > count and series:
        members = set(itertools.chain(*series.values()))
        if strays := [file.name for file in files if file not in members]:
            return f"{problem} Move away what is not a frame, perhaps {strays[0]}."
    return f"{problem} Check that none is lost or extra, and that this is the right sequence."
