"""A board as a one-page vector PDF, true to scale, with rulers to check the print."""

from collections.abc import Iterator

import numpy as np

from structlight._runtime.files import suggest
from structlight.errors import InputError
from structlight.geometry.boards import Board

PAPERS_MM = {  # landscape
    "a4": (297.0, 210.0),
    "letter": (279.4, 215.9),
    "a3": (420.0, 297.0),
    "tabloid": (431.8, 279.4),
    "a2": (594.0, 420.0),
    "a1": (841.0, 594.0),
    "a0": (1189.0, 841.0),
}

_POINTS_PER_MM = 72 / 25.4
_RULER_INSET_MM = 12.0  # from the paper's edge to a ruler's line
_BORDER_MM = 16.0  # holds a ruler, and what a printer cannot reach
_BEZIER_CIRCLE = 0.55228475


def board_pdf(board: Board, paper: str) -> bytes:
    width, height = _page_mm(board, paper.strip().lower())
    caption = f"--board {board}     Print at 100 %. Both rulers must read true in mm."
    drawing = [
        f"{_POINTS_PER_MM:.8f} 0 0 {_POINTS_PER_MM:.8f} 0 0 cm 0.15 w",
        f"q 1 0 0 -1 {width / 2} {height / 2} cm",
        *_ink(board),
        "f Q",
        f"q 1 0 0 1 {_BORDER_MM} {_RULER_INSET_MM} cm",
        *_ruler(width),
        f"Q q 0 -1 1 0 {_RULER_INSET_MM} {height - _BORDER_MM} cm",
        *_ruler(height),
        "Q",
        _text(caption, _BORDER_MM, height - _RULER_INSET_MM, 3.2),
    ]
    return _document("\n".join(drawing), width * _POINTS_PER_MM, height * _POINTS_PER_MM)


def _page_mm(board: Board, paper: str) -> tuple[float, float]:
    if paper not in PAPERS_MM:
        raise InputError(f"Unknown paper '{paper}'. {suggest(paper, list(PAPERS_MM))}")
    # Finders need white around the print.
    needed = np.array(board.print_mm) + board.pitch_mm + 2 * _BORDER_MM
    fitting = [name for name, size in PAPERS_MM.items() if (np.sort(needed)[::-1] <= size).all()]
    if paper not in fitting:
        larger = f"--paper {fitting[0]}, or " if fitting else ""
        raise InputError(
            f"{board} needs {needed[0]:.0f} × {needed[1]:.0f} mm with its margins, which is more "
            f"than {paper}. Use {larger}a smaller pitch."
        )
    long, short = PAPERS_MM[paper]
    return (long, short) if needed[0] >= needed[1] else (short, long)


def _ink(board: Board) -> Iterator[str]:
    """One path, so that no seam shows between the cells of a marker."""
    for left, top, side in board.dark_squares():
        yield f"{left:.4f} {top:.4f} {side:.4f} {side:.4f} re"
    quarter = np.array([1 + _BEZIER_CIRCLE * 1j, _BEZIER_CIRCLE + 1j, 1j])
    for centre in board.points @ (1, 1j) if board.has_circles else ():
        yield f"{centre.real + board.circle_radius_mm:.4f} {centre.imag:.4f} m"
        for turn in range(4):
            curve = centre + board.circle_radius_mm * quarter * 1j**turn
            yield " ".join(f"{point.real:.4f} {point.imag:.4f}" for point in curve) + " c"


def _ruler(side_mm: float) -> Iterator[str]:
    length = int((side_mm - 2 * _BORDER_MM) // 50) * 50
    yield f"0 0 m {length} 0 l"
    for mark in range(length + 1):
        yield f"{mark} 0 m {mark} {1.2 + 0.8 * (mark % 5 == 0) + (mark % 10 == 0)} l"
    yield "S"
    for mark in range(0, length + 1, 10):
        yield _text(str(mark), mark - 0.7 * len(str(mark)), -3, 2.5)


def _text(words: str, x: float, y: float, size: float) -> str:
    return f"BT /F1 {size} Tf {x:.2f} {y:.2f} Td ({words}) Tj ET"


def _document(drawing: str, width: float, height: float) -> bytes:
    stream = drawing.encode("ascii")
    objects = [
        b"<< /Type /Catalog /Pages 2 0 R /ViewerPreferences << /PrintScaling /None >> >>",
        b"<< /Type /Pages /Kids [3 0 R] /Count 1 >>",
        b"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 %.3f %.3f] /Contents 4 0 R "
        b"/Resources << /Font << /F1 5 0 R >> >> >>" % (width, height),
        b"<< /Length %d >>\nstream\n%s\nendstream" % (len(stream), stream),
        b"<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>",
    ]
    body, index = b"%PDF-1.6\n%\xff\xff\xff\xff\n", b"0000000000 65535 f \n"
    for number, content in enumerate(objects, 1):
        index += b"%010d 00000 n \n" % len(body)
        body += b"%d 0 obj\n%s\nendobj\n" % (number, content)
    count = len(objects) + 1
    trailer = b"trailer\n<< /Size %d /Root 1 0 R >>\nstartxref\n%d\n%%%%EOF\n" % (count, len(body))
    return body + b"xref\n0 %d\n" % count + index + trailer
