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
_UNITS = (
    MM_PER_UNIT
    | dict.fromkeys(("um", "\u03bcm", "micron", "microns"), 1e-3)
    | {"inch": 25.4, "inches": 25.4, "ft": 304.8, "feet": 304.8}
    | {
        prefix + word: size
        for prefix, size in {"": 1000.0, "centi": 10.0, "milli": 1.0, "micro": 1e-3}.items()
        for word in ("metre", "metres", "meter", "meters")
    }
)
_MOST_WORDS_WITH_A_UNIT = 4  # a longer head is a sentence, which may happen to end with "in"
_NOT_A_PLACE = re.compile(r"norm|\bn\b|sigma|std|dev|err|delta|dir|rot|vel|pixel|\bpx\b")
_COUNTER = re.compile(r"((point|pt|punkt)[\W_]*)?(id|index|no|nr|num|number|name|#)\.?|point|")
_POINT_NAME = re.compile(r"[^\W\d]+[-_ ]?\d+")


class Layout(NamedTuple):
    """`separator` is None for runs of white space. `width` counts the first row's cells."""

    separator: str | None
    columns: list[int]
    mm_per_unit: list[float]
    width: int
    is_headed: bool = False


def layout_of(line: str, titles: list[str], following: str) -> Layout | None:
    """How to read the file if this is its first row of data; None if it is one more title."""
    if is_comment(line):
        return None
    for separator in (mark for mark in _SEPARATORS if mark is None or line.count(mark) >= 2):
        cells = cells_of(line, separator)
        numbers = [n for n, cell in enumerate(cells) if is_number(cell)]
        if len(numbers) < 3 or (separator is None and any(c.endswith(",") for c in cells[:2])):
            continue
        if separator == "\t" and _is_padded(line, titles[-5:]):
            continue
        has_row_name = line.startswith('"') and line.count('"') == 2
        if headed := _headed(titles[-5:], separator, len(cells), has_row_name):
            if all(n < len(cells) and (n in numbers or not cells[n]) for n in headed.columns):
                return headed
        elif numbers[2] == numbers[0] + 2 and _is_a_name(cells[: numbers[0]]):
            if any(cells[: numbers[0]]) and not _is_named_too(following):
                return None
            heads = _heads(next(filter(str.strip, reversed(titles)), ""), separator)
            axes = [axis for axis in "xyz" if _column(heads, axis) is not None]
            counted = len(heads) == len(cells) and _COUNTER.fullmatch(heads[0])
            if counted and len(cells) == 3 and len(axes) == 2:
                raise ValueError(f"its heading names only {' and '.join(axes)}")
            first = 1 if counted and numbers[:4] == [0, 1, 2, 3] else numbers[0]
            return Layout(separator, [first, first + 1, first + 2], [1, 1, 1], len(cells))
    return None


def is_a_damaged_row(title: str, layout: Layout) -> bool:
    """Whether a line above the first whole row has two of its coordinates, and so is no title."""
    if not layout.is_headed and layout.columns[0] == 0 and title.lstrip()[:1].isalpha():
        return False  # such as "Origin: 0.0 0.0 0.0"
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


def _is_named_too(following: str) -> bool:
    """Whether the line after a point with a name is one too. Else that was a title with a date."""
    cells = re.findall(r'[^\s,;|"]+', following)
    return not cells or (not is_number(cells[0]) and any(map(str.isdigit, following)))


def _is_padded(line: str, titles: list[str]) -> bool:
    """Whether its tabs only line up the numbers, as no heading has a cell for each of them."""
    has_gaps = "" in cells_of(line.rstrip(), "\t")
    return has_gaps and all(title.count("\t") != line.count("\t") for title in titles)


def _headed(
    titles: list[str], separator: str | None, width: int, has_row_name: bool
) -> Layout | None:
    """The layout that the nearest title with an x, a y and a z states."""
    for title, below in reversed(list(itertools.pairwise([*titles, ""]))):
        for mark in dict.fromkeys((separator, *_SEPARATORS)):
            heads = _heads(title, mark)
            z = _column(heads, "z")
            columns = [n for axis in "xyz" if (n := _column(heads, axis, z)) is not None]
            if len(set(columns)) == 3 and not _is_prose(title, heads, columns, width):
                units = _heads(below, mark)
                units = units if len(units) == len(heads) else [""] * len(heads)
                scales = _scales([f"{heads[n]} {units[n]}" for n in columns])
                if has_row_name and len(heads) == width - 1:  # R gives that column no head
                    columns = [n + 1 for n in columns]
                return Layout(separator, columns, scales, width, is_headed=True)
    return None


def _is_prose(title: str, heads: list[str], columns: list[int], width: int) -> bool:
    """Whether it has more words than the rows have cells, or is like "# z up, x right, y back"."""
    if max(columns) >= 3 and len(heads) > width + heads.count(""):
        return True
    remarks = {frozenset(_words(heads[n])) - {*"xyz", *_UNITS} for n in columns}
    is_remarked = len(remarks) == 3 and all(len(_words(heads[n])) > 1 for n in columns)
    return is_comment(title) and is_remarked and columns != sorted(columns)


def _heads(title: str, separator: str | None) -> list[str]:
    title = re.sub(r"^ *(#+|//+|%)(?![,;|\t])\s*(\w+:\s+)?", "", title.lower())
    title = re.sub(r"points[:_]([012])", lambda axis: "xyz"[int(axis[1])], title)  # ParaView's
    if separator is None:  # "Point ID" is one name, and a unit belongs to the name before it
        title = re.sub(r"\b(point|pt|punkt) (?=(id|index|no|nr|num|number|name)\b|#)", "", title)
        title = re.sub(rf"\s+in\s+({'|'.join(_UNITS)})\b", r"(\1)", title)
        title = re.sub(r"(?<=\w)\s+(?=[(\[/])", "", title)
    return cells_of(title, separator)


def _column(heads: list[str], axis: str, z: int | None = None) -> int | None:
    """The head that names this axis in the fewest words, as ``X (mm)`` or ``pos_x`` does.

    Of equals it is the last before the column `z`: in ``x,y,X,Y,Z`` the first two are a pixel's.
    """
    name = re.compile(rf"(pos|position|coord|point|center|centre|world)?{axis}(mm|pos|coord|w)?")
    named = [
        (sum(word not in _UNITS for word in words), -column if column < (z or 0) else 1, column)
        for column, words in enumerate(map(_words, heads))
        if any(map(name.fullmatch, words)) and not _NOT_A_PLACE.search(" ".join(words))
    ]
    return min(named)[-1] if named else None


def _words(head: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", head)


def _scales(heads: list[str]) -> list[float]:
    """From each head's last word. A lone unit, as in ``x y z (m)``, holds for all three."""
    stated = [
        _UNITS.get(words[-1]) if len(words) <= _MOST_WORDS_WITH_A_UNIT else None
        for words in map(_words, heads)
    ]
    sizes = list(filter(None, stated))
    return [size or (sizes[0] if len(sizes) == 1 else 1) for size in stated]
