"""Printed calibration targets.

A board's frame has its origin at the middle of the print, x along a row, y down and z into it.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cv2
import numpy as np

from structlight._runtime.files import suggest
from structlight.errors import InputError

_KINDS = ["chessboard", "charuco", "circles", "asymmetric-circles"]
_NUMBER = r"(\d{1,6}(?:\.\d*)?|\.\d+)(?:mm)?"
_SPEC = re.compile(rf"([a-z-]+):(\d{{1,3}})[x×](\d{{1,3}}):{_NUMBER}(?::{_NUMBER})?(?::(\w+))?")
_DEFAULT_DICTIONARY = "4x4_250"


@dataclass(frozen=True)
class Board:
    """`columns` × `rows` inner corners or circles, `pitch_mm` apart.

    The rows of an asymmetric grid are `pitch_mm` apart and its columns twice that, as in OpenCV.
    """

    kind: str
    columns: int
    rows: int
    pitch_mm: float
    marker_mm: float = 0.0
    dictionary: str = ""

    @classmethod
    def parse(cls, text: str) -> "Board":
        """Read ``KIND:COLUMNSxROWS:PITCH``; ChArUco may add ``:MARKER`` and ``:DICTIONARY``."""
        match = _SPEC.fullmatch("".join(text.lower().split()))
        if match is None:
            raise InputError(
                f"Cannot read the board '{text}'. Write it like chessboard:9x6:16: the kind, the "
                "inner corners, then the square's side in mm."
            )
        kind, columns, rows, pitch = match[1], int(match[2]), int(match[3]), float(match[4])
        if kind not in _KINDS:
            raise InputError(f"Unknown kind of board '{kind}'. {suggest(kind, _KINDS)}")
        if min(columns, rows) < 3 or pitch == 0:
            raise InputError(f"The board '{text}' is too small. Give 3x3 or more, and a pitch.")
        if kind != "charuco":
            if match[5] or match[6]:
                raise InputError(f"Only ChArUco has markers. End '{text}' after the pitch.")
            return cls(kind, columns, rows, pitch)
        dictionary = (match[6] or _DEFAULT_DICTIONARY).removeprefix("dict_")
        board = cls(kind, columns, rows, pitch, float(match[5] or 0.7 * pitch), dictionary)
        board._check_markers()
        return board

    def __str__(self) -> str:
        markers = f":{self.marker_mm:g}:{self.dictionary}" if self.kind == "charuco" else ""
        return f"{self.kind}:{self.columns}x{self.rows}:{self.pitch_mm:g}{markers}"

    @property
    def has_circles(self) -> bool:
        return self.kind.endswith("circles")

    @property
    def points(self) -> np.ndarray:
        """The corners or centres, row by row: ``(rows * columns, 2)`` in mm."""
        column, row = np.meshgrid(np.arange(self.columns), np.arange(self.rows))
        if self.kind == "asymmetric-circles":
            column = 2 * column + row % 2
        grid = self.pitch_mm * np.column_stack([column.ravel(), row.ravel()])
        return grid - grid.max(axis=0) / 2

    @cached_property
    def print_mm(self) -> tuple[float, float]:
        """Width and height of the print: one pitch beyond the outer points."""
        width, height = np.ptp(self.points, axis=0) + 2 * self.pitch_mm
        return float(width), float(height)

    @property
    def size_mm(self) -> tuple[float, float]:
        """Width and height of `image`: the print, and a white margin of one pitch."""
        width, height = self.print_mm
        return width + 2 * self.pitch_mm, height + 2 * self.pitch_mm

    @property
    def circle_radius_mm(self) -> float:
        return self.pitch_mm * (0.25 if self.kind == "circles" else 0.35)

    def dark_squares(self) -> np.ndarray:
        """``(n, 3)``: the left, top and side in mm of each black square and marker cell."""
        if self.has_circles:
            return np.empty((0, 3))
        origin, squares, marker = -np.array(self.print_mm) / 2, [], 0
        for row, column in np.ndindex(self.rows + 1, self.columns + 1):
            corner = origin + self.pitch_mm * np.array([column, row])
            if (row + column) % 2 == 0:
                squares.append((*corner, self.pitch_mm))
            elif self.kind == "charuco":
                squares += self._marker_cells(marker, corner + (self.pitch_mm - self.marker_mm) / 2)
                marker += 1
        return np.array(squares)

    def image(self, pixels_per_mm: float) -> np.ndarray:
        """The board as uint8, white 255 and black 0, spanning exactly `size_mm`."""
        x, y = (
            np.linspace(-side / 2, side / 2, round(side * pixels_per_mm) + 1)
            for side in self.size_mm
        )
        ink = np.zeros((len(y) - 1, len(x) - 1), np.float32)
        for left, top, side in self.dark_squares():
            (columns, across), (rows, down) = _covered(x, left, side), _covered(y, top, side)
            ink[rows, columns] += np.outer(down, across)
        radius, step = self.circle_radius_mm, x[1] - x[0]
        for middle_x, middle_y in self.points if self.has_circles else ():
            columns = _covered(x, middle_x - radius, 2 * radius)[0]
            rows = _covered(y, middle_y - radius, 2 * radius)[0]
            across, down = (x[1:] + x[:-1]) / 2 - middle_x, (y[1:] + y[:-1]) / 2 - middle_y
            inside = radius - np.hypot(across[columns], down[rows, None])
            ink[rows, columns] += np.clip(inside / step + 0.5, 0, 1)
        return np.rint(255 * (1 - np.clip(ink, 0, 1))).astype(np.uint8)

    def aruco_dictionary(self) -> Any:
        return cv2.aruco.getPredefinedDictionary(_dictionaries()[self.dictionary])

    def _marker_cells(self, marker: int, corner: np.ndarray) -> list[tuple[float, ...]]:
        dictionary = self.aruco_dictionary()
        cells = dictionary.markerSize + 2
        side = self.marker_mm / cells
        dark = np.argwhere(dictionary.generateImageMarker(marker, cells) == 0)
        return [(*(corner + side * cell[::-1]), side) for cell in dark]

    def _check_markers(self) -> None:
        if self.dictionary not in _dictionaries():
            remedy = suggest(self.dictionary, list(_dictionaries()))
            raise InputError(f"Unknown ArUco dictionary '{self.dictionary}'. {remedy}")
        if not 0 < self.marker_mm < self.pitch_mm:
            raise InputError(f"The markers of {self} do not fit its squares. Make them smaller.")
        needed = (self.columns + 1) * (self.rows + 1) // 2
        if needed > len(self.aruco_dictionary().bytesList):
            raise InputError(f"{self} needs {needed} markers. Name a larger dictionary.")


def _dictionaries() -> dict[str, int]:
    names = [name for name in dir(cv2.aruco) if name.startswith("DICT_")]
    return {name.removeprefix("DICT_").lower(): getattr(cv2.aruco, name) for name in names}


def _covered(edges: np.ndarray, start: float, length: float) -> tuple[slice, np.ndarray]:
    """The pixels between `edges` that an interval touches, and the share of each that it covers."""
    shares = np.diff(np.clip(edges, start, start + length)) / (edges[1] - edges[0])
    touched = np.flatnonzero(shares)
    span = slice(touched[0], touched[-1] + 1)
    return span, shares[span]
