"""A header of text lines and the records after it, as in PLY and PCD, held to their counts."""

import io
import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from structlight._runtime.text import encoding_of, open_text

_MAX_HEADER_BYTES = 2**20


class Source:
    """Each method reads on from the last, and raises ValueError if the file ends too soon."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self._size = file.seek(0, io.SEEK_END)
        file.seek(0)

    @property
    def bytes_left(self) -> int:
        return self._size - self.file.tell()

    def header_lines(self) -> Iterator[list[str]]:
        """The words of each line that has any, in lower case."""
        while self.file.tell() < _MAX_HEADER_BYTES:
            if not (line := self.file.readline(_MAX_HEADER_BYTES)):
                return
            if words := line.removeprefix(b"\xef\xbb\xbf").decode("latin-1").lower().split():
                yield words

    def exactly(self, size: int) -> bytes:
        if not 0 <= size <= self.bytes_left:
            raise ValueError("it is cut short")
        return self.file.read(size)

    def binary_records(self, layout: np.dtype, count: int, noun: str = "points") -> np.ndarray:
        if not layout.itemsize:
            return np.empty(0, layout)
        check_count(self.bytes_left // layout.itemsize, count, noun)
        return np.frombuffer(self.file.read(count * layout.itemsize), layout)

    def text_lines(self, count: int) -> Iterator[bytes]:
        """Up to `count` lines that are neither blank nor comments."""
        every = iter(self.file.readline, b"")
        lines = (line for line in every if line.lstrip()[:1] not in (b"", b"#"))
        return itertools.islice(lines, min(count, self.bytes_left))

    def text_records(
        self, layout: np.dtype, count: int, noun: str = "points", columns: range | None = None
    ) -> np.ndarray:
        """With `columns`, a row may go on after them."""
        # Programs write a decimal comma where the computer's region has one.
        lines = (line.decode("latin-1").replace(",", ".") for line in self.text_lines(count))
        with warnings.catch_warnings(action="ignore"):  # of no lines at all
            try:
                records = np.loadtxt(lines, layout, usecols=columns, ndmin=1)
            except ValueError as error:
                raise ValueError(str(error).partition("; use `usecols`")[0]) from None
        check_count(len(records), count, noun)
        return records

    def has_more_text(self) -> bool:
        return any(line.strip(b"\0\x1a \r\n") for line in self.text_lines(1))


@contextmanager
def opened(path: Path) -> Iterator[Source]:
    """A text file that an editor saved as UTF-16, or with old Macintosh lines, is made plain."""
    with path.open("rb") as file:
        start = file.read(256)
        wide = encoding_of(start).startswith(("utf-16", "utf-32"))
        if wide or (b"\r" in start and b"\n" not in start):
            with open_text(path) as text:
                yield Source(io.BytesIO(text.read().encode()))
        else:
            yield Source(file)


def check_count(found: int, count: int, noun: str) -> None:
    if found < count:
        raise ValueError(f"it ends after {found:,} of its {count:,} {noun}")


def columns_of(records: np.ndarray, names: tuple[str, ...]) -> np.ndarray | None:
    """``(n, len(names))``, or None if the records lack one of them."""
    if not all(name in (records.dtype.names or ()) and records[name].ndim == 1 for name in names):
        return None
    return np.stack([records[name] for name in names], 1)
