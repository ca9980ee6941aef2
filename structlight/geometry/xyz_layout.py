"""Where a list of points in text has its x, y and z, told from its heading and its first row."""

import csv
import itertools
import re
from typing import NamedTuple

from structlight.geometry.rig_files import MM_PER_UNIT

# Digits in threes, as in 1,234.5 or 1 234,5.
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ,.'\u2019])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")

_SEPARATORS = (";", "\t", "|", None, ",")  # a comma parts columns only if nothing else does
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)", re.I)
_UNITS = MM_PER_UNIT | {"um": 1e-3, "\u03bcm": 1e-3, "inch": 25.4, "ft": 304.8}
_NOT_A_PLACE = re.compile(r"norm|\bn\b|sigma|std|dev|err|delta|dir|rot|vel|pixel|\bpx\b")
_COUNTER = re.compile(r"((point|pt|punkt)[\W_]*)?(id|index|no|nr|num|number|name|#)\.?|point|")
_POINT_NAME = re.compile(r"[^\W\d]+[-_ ]?\d+")


class Layout(NamedTuple):
    """`separator` is None for runs of white space."""

    separator: str | None
    columns: list[int]
    mm_per_unit: list[float]


def layout_of(line: str, titles: list[str]) -> Layout | None:
    """How to read the file if this is its first row of data; None if it is one more title."""
    if is_comment(line):
        return None
    for separator in (mark for mark in _SEPARATORS if mark is None or line.count(mark) >= 2):
        cells = cells_of(line, separator)
        numbers = [n for n, cell in enumerate(cells) if is_number(cell)]
        if len(numbers) < 3 or (separator is None and any(c.endswith(",") for c in cells[:2])):
            continue
        if headed := _headed(titles[-5:], separator, len(cells)):
            if all(n < len(cells) and (n in numbers or not cells[n]) for n in headed.columns):
                return headed
        elif numbers[2] == numbers[0] + 2 and _is_a_name(cells[: numbers[0]]):
            heads = _heads(next(filter(str.strip, reversed(titles)), ""), separator)
            axes = [axis for axis in "xyz" if _column(heads, axis) is not None]
            counted = len(heads) == len(cells) and _COUNTER.fullmatch(heads[0])
            if counted and len(cells) == 3 and len(axes) == 2:
                raise ValueError(f"its heading names only {' and '.join(axes)}")
            first = 1 if counted and numbers[:4] == [0, 1, 2, 3] else numbers[0]
            return Layout(separator, [first, first + 1, first + 2], [1, 1, 1])
    return None


def is_a_damaged_row(title: str, layout: Layout) -> bool:
    """Whether a line above the first whole row has two of its coordinates, and so is no title."""
    cells = cells_of(title, layout.separator)
    numbers = [cells[n] for n in layout.columns if n < len(cells) and is_number(cells[n])]
    is_measured = len(numbers) >= 2 and not all(map(str.isdecimal, numbers))
    return is_measured and len(cells) > max(layout.columns) and not is_comment(title)


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "//"))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or GROUPED.fullmatch(cell))


def cells_of(line: str, separator: str | None) -> list[str]:
    if separator == "\t" and line.count("\t") < 2:  # tabs and spaces may be mixed
        separator = None
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    line = line.strip("\n") if separator else " ".join(line.split())
    try:
        [cells] = csv.reader([line], delimiter=separator or " ", skipinitialspace=True)
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _is_a_name(before: list[str]) -> bool:
    """Whether nothing precedes the numbers but empty cells, or a point's name such as P1."""
    words = list(filter(None, before))
    return not words or (len(words) == 1 and bool(_POINT_NAME.fullmatch(words[0])))


def _headed(titles: list[str], separator: str | None, width: int) -> Layout | None:
    """The layout that the nearest title with an x, a y and a z states."""
    for title, below in reversed(list(itertools.pairwise([*titles, ""]))):
        for mark in dict.fromkeys((separator, *_SEPARATORS)):
            heads = _heads(title, mark)
            columns = [n for axis in "xyz" if (n := _column(heads, axis)) is not None]
            # Prose that mentions the axes has more words than the rows have cells.
            if len(set(columns)) == 3 and (
                max(columns) < 3 or len(heads) <= width + heads.count("")
            ):
                units = _heads(below, mark)
                units = units if len(units) == len(heads) else [""] * len(heads)
                scales = [_mm_per_unit(f"{heads[n]} {units[n]}") for n in columns]
                return Layout(separator, columns, scales)
    return None


def _heads(title: str, separator: str | None) -> list[str]:
    title = re.sub(r"^ *(#+|//+|%)(?![,;|\t])\s*(\w+:\s+)?", "", title.lower())
    if separator is None:  # a unit belongs to the name before it
        title = re.sub(r"(?<=\w)\s+(?=[(\[/])", "", title)
    return cells_of(title, separator)


def _column(heads: list[str], axis: str) -> int | None:
    """The head that names this axis in the fewest words, as ``X (mm)`` or ``pos_x`` does."""
    name = re.compile(rf"(pos|position|coord|point)?{axis}(mm|pos|coord)?")
    named = [
        (len([word for word in words if word not in _UNITS]), column)
        for column, words in enumerate(map(_words, heads))
        if any(map(name.fullmatch, words)) and not _NOT_A_PLACE.search(" ".join(words))
    ]
    return min(named)[1] if named else None


def _words(head: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", head)


def _mm_per_unit(head: str) -> float:
    """From a head's last word, as "in" may also stand before the unit."""
    return _UNITS.get(_words(head)[-1], 1)
