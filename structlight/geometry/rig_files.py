"""A rig's fields to and from text: our own JSON here, and OpenCV's storage in rig_opencv."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import PositiveInt

from structlight._runtime.files import PathLike, Table, check_format, lower_keys, read_text
from structlight.errors import InputError
from structlight.geometry import rig_opencv
from structlight.geometry.lens import Lens
from structlight.geometry.rig_opencv import FORMAT

Fields = dict[str, Any]

_LENSES = ("camera", "projector", "camera2")
MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
LEAST_BASELINE_MM = 5.0  # two lenses cannot stand closer


class _LensTable(Table):
    K: list[list[float]]
    distortion: tuple[float, ...] = (0, 0, 0, 0, 0)
    size: tuple[PositiveInt, PositiveInt] | None = None


class _TurntableTable(Table):
    point: tuple[float, float, float]
    direction: tuple[float, float, float]


class _RigTable(Table):
    format: int = FORMAT
    units: str | float | None = None
    camera: _LensTable
    projector: _LensTable | None = None
    R: list[list[float]] | None = None
    T: list[float] | None = None
    camera2: _LensTable | None = None
    R2: list[list[float]] | None = None
    T2: list[float] | None = None
    turntable: _TurntableTable | None = None
    response: list[float] | None = None
    audit: dict[str, Any] | None = None


@contextmanager
def fields_of(path: Path) -> Iterator[Fields]:
    """Yield the fields in a rig file, in mm. An InputError in the block gains the file's name."""
    text = read_text(path).strip()
    document = _json_document(text, path)
    if document is not None:
        check_format(document, FORMAT, path)
    try:
        fields = rig_opencv.read(text, path) if document is None else _from_json(document)
        yield _in_millimetres(fields, text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_camera(path: Path) -> Lens:
    """The first camera of any rig file, or one that OpenCV calibrated alone."""
    if (lens := rig_opencv.lone_camera(read_text(path).strip(), path)) is not None:
        return lens
    with fields_of(path) as fields:
        camera: Lens = fields["camera"]
        return camera


def writer_for(path: PathLike) -> Callable[[Mapping[str, Any]], str]:
    """What turns a rig's fields into the text that this file name asks for."""
    writers = {".json": _to_json, ".yml": rig_opencv.write, ".yaml": rig_opencv.write}
    if (writer := writers.get(Path(path).suffix.lower())) is None:
        raise InputError(f"Cannot write a rig as '{Path(path).name}'. End it in .json or .yml.")
    return writer


def _json_document(text: str, path: Path) -> dict[str, Any] | None:
    """The top-level table of a rig.json; None for OpenCV's storage, which may be JSON too."""
    if not text.startswith("{") or "opencv-matrix" in text:
        return None
    try:
        return lower_keys(json.loads(text), str(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Correct that line.") from None


def _from_json(document: dict[str, Any]) -> Fields:
    table = _RigTable(**document)
    fields = {name: value for name, value in table if name != "format" and value is not None}
    for name in fields.keys() & _LENSES:
        lens = fields[name]
        if [len(row) for row in lens.K] != [3, 3, 3]:
            raise InputError(f"the {name}'s K must be 3 rows of 3 numbers. Correct it.")
        fields[name] = Lens(lens.K, lens.distortion, lens.size)
    if table.turntable is not None:
        fields["turntable"] = (table.turntable.point, table.turntable.direction)
    return fields


def _in_millimetres(fields: Fields, text: str) -> Fields:
    units = fields.pop("units", None)
    scale = 1.0 if units is None else _millimetres_per(units)
    for name in fields.keys() & {"T", "T2"}:
        fields[name] = scale * np.asarray(fields[name], np.float64)
        length = float(np.linalg.norm(fields[name]))
        if units is None and 0 < length < LEAST_BASELINE_MM:
            line = {"<": "<units>m</units>", "{": '"units": "m",'}.get(text[0], "units: m")
            raise InputError(
                f"the baseline is {length:.3g} long, which looks like metres, not millimetres. "
                f"State the unit by adding the line {line} to the file (mm, cm, m, in, or the "
                "millimetres in one unit)."
            )
    if "turntable" in fields:
        point, direction = fields["turntable"]
        fields["turntable"] = (scale * np.asarray(point), direction)
    return fields


def _millimetres_per(units: Any) -> float:
    if isinstance(units, float) and 0 < units < np.inf:
        return units
    if (scale := MM_PER_UNIT.get(str(units).strip().lower())) is None:
        raise InputError(
            f"units is '{units}'. Write mm, cm, m, in, or the millimetres in one unit."
        )
    return scale


def _to_json(fields: Mapping[str, Any]) -> str:
    document = {"format": FORMAT, "units": "mm"}
    for name in _RigTable.model_fields:
        if (value := fields.get(name)) is not None:
            table = vars(value) if name in _LENSES else value
            document[name] = value._asdict() if name == "turntable" else table
    text = json.dumps(document, indent=2, allow_nan=False, default=lambda array: array.tolist())
    # A row of numbers stays on one line.
    rows = re.compile(r"\[\n[-+\d.e,\s]+\]")
    return rows.sub(lambda row: f"[{' '.join(row[0][1:-1].split())}]", text) + "\n"
