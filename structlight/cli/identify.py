"""`structlight identify`."""

import math
import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from structlight.cli import terminal
from structlight.errors import Finding, InputError, StructlightError

if TYPE_CHECKING:
    import numpy as np

    from structlight.patterns import Axis, Sequence


def command(
    frames: terminal.Frames,
    projector: Annotated[
        str, typer.Option(help="A size such as 1024x768, or a profile such as dlp5500.")
    ],
    output: Annotated[Path, terminal.output("The sequence file.")] = Path("sequence.toml"),
    finest: Annotated[
        str | None,
        typer.Option(
            metavar="X[,Y]",
            help="The finest period, or without fringes the finest stripe, in projector pixels.",
        ),
    ] = None,
    bayer: terminal.Bayer = None,
    force: terminal.Force = False,
    as_json: terminal.Json = False,
) -> None:
    """Work out what was projected from photographs, or from the projected images."""
    from structlight.capture import read_frames
    from structlight.capture.listing import CONTACT_SHEET_SUFFIX
    from structlight.dmd import profile
    from structlight.identification import identify
    from structlight.identification.sheet import write_contact_sheet

    profile(projector)
    lengths, sheet = _lengths(finest), _checked(output, force).with_suffix(CONTACT_SHEET_SUFFIX)
    with terminal.progress() as report:
        report("Reading", 0, 1)
        stack = read_frames(frames, bayer=bayer)
        stack = stack[0] if stack.ndim == 4 else stack  # one exposure tells what was projected
        report("Identifying", 0, 1)
        found = identify(stack, projector, lengths)
        report("Decoding, as a check", 0, 1)
        pixels, doubts = _try_decoding(stack, found.sequence)
    found = replace(found, warnings=found.warnings + doubts)
    found.save(output)
    write_contact_sheet(sheet, stack, found.sequence)
    source, description = shlex.quote(str(frames)), shlex.quote(str(output))
    terminal.finish(
        {
            "output": output,
            "contact_sheet": sheet,
            "blocks": [block.model_dump(exclude_none=True) for block in found.sequence.blocks],
            "exact": found.exact,
            "decoded_pixels": pixels,
            "assumptions": found.assumptions,
        },
        [
            *found.table(),
            *(f"Assumed: {each}" for each in found.assumptions),
            *["These are the projected images, and the sequence draws them again."] * found.exact,
            f"Wrote {output}, which decodes {pixels:,} pixels, and the contact sheet {sheet}.",
        ],
        as_json=as_json,
        warnings=found.warnings,
        next_step=f"structlight decode {source} --sequence {description}",
    )


def _lengths(finest: str | None) -> "dict[Axis, float]":
    if finest is None:
        return {}
    try:
        lengths = [float(part) for part in finest.split(",")]
    except ValueError:
        lengths = []
    if len(lengths) not in (1, 2) or not all(math.isfinite(n) and 1 <= n <= 1e5 for n in lengths):
        raise InputError(
            f"--finest is '{finest}'. Give pixels: 16 for both axes, or 16,12 for x and y."
        )
    return {"x": lengths[0], "y": lengths[-1]}


def _checked(output: Path, force: bool) -> Path:
    """A capture's own sequence is part of it, unless this command wrote it."""
    from structlight._runtime.files import read_text
    from structlight._runtime.kinds import Kind, check_output
    from structlight.capture import holds_capture, layout
    from structlight.identification.result import HEADING

    if output.suffix.lower() != ".toml":
        raise InputError(f"{output} is not named as a sequence. Name a .toml file with -o.")
    check_output(output, Kind.SEQUENCE)
    own = output.name == layout.SEQUENCE and output.is_file() and holds_capture(output.parent)
    if own and not force and not read_text(output).startswith(HEADING):
        raise InputError(
            f"{output} already describes the capture there. Name another file with -o, or "
            "replace it with --force."
        )
    return output


def _try_decoding(frames: "np.ndarray", sequence: "Sequence") -> tuple[int, tuple[Finding, ...]]:
    """How many pixels decode, and the decoder's doubts."""
    import numpy as np

    from structlight.reconstruction import decode

    try:
        maps = decode(frames, sequence)
    except StructlightError as error:
        return 0, (Finding("undecodable", "The frames do not decode with it.", str(error)),)
    return int(np.count_nonzero(maps.reason == 0)), maps.warnings
