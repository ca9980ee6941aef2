"""The look that every report shares: a verdict, key figures, then sections of parts.

All text is escaped, and a page is one file that loads nothing.
"""

import base64
import html
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from importlib.metadata import version
from typing import Any, Literal, NamedTuple

import cv2
import jinja2
import numpy as np

from structlight._runtime.files import PathLike
from structlight._runtime.storage import write_text
from structlight.errors import Finding
from structlight.report.colors import SERIES, Palette, Scale, css
from structlight.report.viewer import CloudView

MAX_BYTES = 14_500_000

_PICTURE_SIDE = 1280
_SHRINKS = (1, 0.7, 0.5, 0.3, 0.15, 0.05)


class Verdict(NamedTuple):
    """The answer in plain words, at the top of the page."""

    level: Literal["good", "caution", "bad"]
    headline: str
    detail: str = ""


class Figure(NamedTuple):
    """A key number under the verdict, such as ``Figure("Uncertainty", "19 µm", "median")``."""

    label: str
    value: str
    note: str = ""


class Swatch(NamedTuple):
    """One entry in the legend of a picture whose colours are categories."""

    color: tuple[int, int, int]
    label: str


@dataclass(frozen=True, eq=False)
class Picture:
    """uint8 ``(H, W)`` grey or ``(H, W, 3)`` RGB, shrunk to fit; `exact` stores it without loss."""

    image: np.ndarray
    title: str = ""
    caption: str = ""
    legend: Scale | Sequence[Swatch] = ()
    exact: bool = False


class Table(NamedTuple):
    """Cells are shown as text. The rows whose indices are in `flagged` stand out."""

    head: Sequence[str]
    rows: Sequence[Sequence[object]]
    flagged: Sequence[int] = ()


class Bar(NamedTuple):
    label: str
    value: float
    text: str


class Bars(NamedTuple):
    """Horizontal bars, scaled to the longest."""

    bars: Sequence[Bar]


class Chart(NamedTuple):
    """A Plotly figure, or its dict. Pass any user's text in it through `chart_text`."""

    figure: Any
    title: str = ""
    caption: str = ""
    height: int = 380


class Grid(NamedTuple):
    """Parts side by side, in at most `columns` columns."""

    parts: Sequence["Part"]
    columns: int = 2


Part = str | Picture | Table | Bars | Chart | CloudView | Grid  # a str is a paragraph


class Section(NamedTuple):
    title: str
    parts: Sequence[Part]


def heat_map(
    values: np.ndarray, title: str, unit: str, caption: str = "", palette: Palette = "amount"
) -> Picture:
    """A ``(H, W)`` map of numbers with its colour bar; NaN is dark."""
    values = thinned(values)
    scale = Scale.spanning(values, unit, palette)
    return Picture(scale.paint(values), title, caption, scale)


def thinned(image: np.ndarray) -> np.ndarray:
    """Every n-th row and column, so that no more pixels are painted than a page shows."""
    step = -(-max(image.shape[:2]) // _PICTURE_SIDE)
    return image[::step, ::step]


def chart_text(text: object) -> str:
    """Text that Plotly, which reads some HTML tags in labels, shows as it is."""
    return html.escape(str(text), quote=False)


def write_page(
    path: PathLike,
    title: str,
    verdict: Verdict,
    sections: Sequence[Section],
    *,
    subject: str = "",
    figures: Sequence[Figure] = (),
    findings: Iterable[Finding] = (),
) -> None:
    """Write a report of at most `MAX_BYTES`; pictures and clouds shrink until it fits.

    `subject` names what was measured, such as a folder. Findings are listed under the verdict.
    """
    has_chart = any(_has_chart(section.parts) for section in sections)
    context = {
        "title": title,
        "subject": subject,
        "verdict": verdict,
        "figures": figures,
        "findings": list(findings),
        "sections": sections,
        "plotly": _plotly_script() if has_chart else "",
        "made": datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        "version": version("structlight"),
    }
    for shrink in _SHRINKS:
        # A file name that is not valid Unicode holds lone surrogates, which UTF-8 cannot store.
        page = _template().render(context, shrink=shrink).encode(errors="replace")
        if len(page) <= MAX_BYTES:
            break
    write_text(path, page.decode())


def _has_chart(parts: Sequence[Part]) -> bool:
    return any(isinstance(p, Chart) or (isinstance(p, Grid) and _has_chart(p.parts)) for p in parts)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("structlight.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        kind=lambda part: type(part).__name__, css=css, data_uri=_data_uri, chart_data=_chart_data
    )
    return environment.get_template("page.html", globals={"series": SERIES})


def _data_uri(picture: Picture, shrink: float) -> str:
    image = np.ascontiguousarray(
        picture.image if picture.image.ndim == 2 else picture.image[..., ::-1]
    )
    factor = shrink * min(1, _PICTURE_SIDE / max(image.shape[:2]))
    if factor < 1:
        size = [max(1, round(side * factor)) for side in image.shape[1::-1]]
        method = cv2.INTER_NEAREST if picture.exact else cv2.INTER_AREA
        image = cv2.resize(image, size, interpolation=method)
    kind, options = ("png", []) if picture.exact else ("jpeg", [cv2.IMWRITE_JPEG_QUALITY, 90])
    encoded = cv2.imencode(f".{kind}", image, options)[1]
    return f"data:image/{kind};base64,{base64.b64encode(encoded).decode()}"


def _chart_data(chart: Chart) -> Any:
    from plotly.io import to_json

    return json.loads(to_json(chart.figure, validate=False))


def _plotly_script() -> str:
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())
