"""The keys of a pipeline file. docs/pipelines.md defines each."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from structlight._runtime.files import Table

FORMAT = 1
MOST_EXPOSURES = 16

CloudFormat = Literal["ply", "npz", "pcd", "xyz", "tiff"]

_LONGEST_EXPOSURE_US = 1e9


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class Output(Table):
    formats: tuple[CloudFormat, ...] = Field(("ply",), min_length=1)
    report: bool = True

    @field_validator("formats", mode="before")
    @classmethod
    def _fold(cls, formats: Any) -> Any:
        return [str(name).strip().lower().removeprefix(".") for name in _as_list(formats)]


class TopLevel(Table):
    """A pipeline file's outline. Each of its tables is checked by the class that uses it."""

    format: int = FORMAT
    calibration: Path | None = None
    exposure_us: Any = ()
    led_current: tuple[Annotated[int, Field(ge=0)], ...] = Field((), max_length=MOST_EXPOSURES)
    repeats: int = Field(default=1, ge=1, le=1000)
    projector: Any
    camera: Any
    camera2: Any = None
    sequence: Any = Field(default_factory=dict)
    filters: Any = Field(default_factory=dict)
    output: Any = Field(default_factory=dict)
    virtual: Any = Field(default_factory=dict)
    turntable: Any = None
    thermal: Any = None

    _listed = field_validator("led_current", mode="before")(_as_list)

    @field_validator("exposure_us")
    @classmethod
    def _check_exposures(cls, value: Any) -> tuple[float, ...] | Literal["auto"]:
        if isinstance(value, str) and value.strip().lower() == "auto":
            return "auto"
        times = _as_list(value)
        if 1 <= len(times) <= MOST_EXPOSURES and all(
            type(time) in (int, float) and 0 < time <= _LONGEST_EXPOSURE_US for time in times
        ):
            return tuple(map(float, times))
        raise ValueError(
            f"{value!r} is no exposure. Give microseconds above 0, a list of up to "
            f'{MOST_EXPOSURES} such times, or "auto".'
        )
