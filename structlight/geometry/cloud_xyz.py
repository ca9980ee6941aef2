"""Lists of points in text, as programs and spreadsheets write them, of any length."""

import itertools
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from structlight._runtime.text import open_text
from structlight.geometry.cloud_list import PointList
from structlight.geometry.xyz_layout import (
    GROUPED,
    Layout,
    cells_of,
    is_a_damaged_row,
    is_comment,
    layout_of,
)

_CHUNK_LINES = 65_536
_MOST_TITLE_LINES = 10_000
_PLAIN = str.maketrans("\u2212\u2013", "--", "\ufeff\x1a")
_NO_POINTS = "# no points\n"
_SUMMARY = re.compile(r'\n[ \t"]*(total|sum|summe|gesamt|mean|average|min|max)\b', re.I)
_MISSING = ("", "na", "n/a", "#n/a", "#div/0!", "#value!", "#num!", "null", "none", "-nan(ind)")


def write_xyz(file: BinaryIO, cloud: PointList) -> None:
    write_rows(file, b"%.4f %.4f %.4f", cloud.points)
    if not len(cloud.points):  # an empty file is what a failed export leaves
        file.write(_NO_POINTS.encode())


def write_rows(file: BinaryIO, line: bytes, rows: np.ndarray) -> None:
    """A formatted line of text for each row, four times as fast as np.savetxt."""
    for start in range(0, len(rows), _CHUNK_LINES):
        chunk = rows[start : start + _CHUNK_LINES]
        file.write((line + b"\n") * len(chunk) % tuple(chunk.ravel().tolist()))


def read_xyz(path: Path) -> PointList:
    """The columns headed x, y and z, or else the first three numbers. Raises ValueError."""
    with open_text(path) as file:
        titles: list[str] = []
        start = list(itertools.islice(file, _MOST_TITLE_LINES))
        for place, line in enumerate(start):
            after = (start[n] for n in range(place + 1, len(start)))
            rows = (row for row in after if row.strip() and not is_comment(row))
            following = next(rows, "") if line.strip() and not is_comment(line) else ""
            if layout := layout_of(_plain(line), titles, _plain(following)):
                break
            titles.append(_plain(line))
        else:
            if titles == [_NO_POINTS]:
                return PointList(np.empty((0, 3), np.float32))
            raise ValueError("no line holds three numbers")
        first_rows = start[len(titles) :]
        while titles and is_a_damaged_row(titles[-1], layout):
            first_rows.insert(0, titles.pop())
        lines, parts, number = itertools.chain(first_rows, file), [], len(titles) + 1
        while chunk := list(itertools.islice(lines, _CHUNK_LINES)):
            parts.append(_read_chunk(chunk, layout, number, titles) * layout.mm_per_unit)
            number += len(chunk)
    return PointList(np.concatenate(parts))


def _plain(line: str) -> str:
    """With ASCII's digits, spaces and minus sign."""
    return (
        line
        if line.isascii() and "\x1a" not in line
        else unicodedata.normalize("NFKC", line).translate(_PLAIN)
    )


def _read_chunk(lines: list[str], layout: Layout, first: int, titles: list[str]) -> np.ndarray:
    text = "".join(lines)
    if total := _SUMMARY.search("\n" + text):
        number = first + text.count("\n", 0, total.start())
        raise ValueError(f"line {number:,} is a row of totals, not a point. Delete it")
    decimal_comma = layout.separator != "," and "," in text and "." not in text
    plain = text.replace(",", ".").split("\n") if decimal_comma else lines
    # NumPy would part a quoted name at the separators within it.
    if '"' not in text:
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):  # of no rows at all
            return np.loadtxt(plain, delimiter=layout.separator, usecols=layout.columns, ndmin=2)
    return np.array(list(_untidy_rows(lines, layout, first, titles))).reshape(-1, 3)


def _untidy_rows(
    lines: Iterable[str], layout: Layout, first: int, titles: list[str]
) -> Iterator[list[float]]:
    """Cell by cell, which is slow, but reads quotes and grouped digits and names a bad line."""
    repeated, rows = {title.strip() for title in titles}, {}
    for number, line in enumerate(lines, first):
        line = _plain(line).rstrip("\n")
        if line.strip(' \t,;|"') and not is_comment(line) and line.strip() not in repeated:
            cells = cells_of(line.partition(" #")[0], layout.separator)
            if layout.separator == "\t" and len(cells) - cells.count("") == layout.width:
                cells = list(filter(None, cells))  # the further tabs only line it up
            if len(cells) <= max(layout.columns):
                raise ValueError(f"line {number:,} lacks x, y or z: {line.strip()[:60]!r}")
            rows[number] = [cells[column] for column in layout.columns]
    decimal = _decimal_mark(rows)
    for number, cells in rows.items():
        try:
            yield [_number(cell, decimal) for cell in cells]
        except ValueError:
            raise ValueError(f"line {number:,} has {cells} for x, y and z") from None


def _decimal_mark(rows: dict[int, list[str]]) -> str:
    """The mark that some number leaves in no doubt, or else the only one that occurs."""
    doubtful: dict[str, str] = {}
    for number, cells in rows.items():
        for cell in cells:
            marks = re.findall(r"[.,]", cell)
            if len(set(marks)) == 2 or (len(marks) == 1 and not GROUPED.fullmatch(cell)):
                return str(marks[-1])
            if len(marks) == 1:
                doubtful.setdefault(marks[0], f"'{cell}' in line {number:,}")
    if len(doubtful) == 2:
        raise ValueError(
            f"{doubtful[',']} may have a decimal comma or a thousands separator. Leave out "
            "thousands separators"
        )
    return next(iter(doubtful), "")


def _number(cell: str, decimal: str) -> float:
    if cell.lower() in _MISSING:
        return np.nan
    if (grouped := GROUPED.fullmatch(cell)) and grouped[1] != decimal:
        cell = cell.replace(grouped[1], "")
    return float(cell.replace(",", "."))
