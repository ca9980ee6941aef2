"""`structlight patterns`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from structlight.cli import terminal
from structlight.errors import InputError


def command(
    output: Annotated[Path, terminal.output("The folder for the images.")] = Path("patterns"),
    projector: Annotated[
        str | None, typer.Option(help="A size such as 1024x768, or a profile such as dlp5500.")
    ] = None,
    codec: Annotated[
        str | None,
        typer.Option(help="Such as gray, xor or multi-period. Default: binary or gray-phase."),
    ] = None,
    axes: Annotated[str | None, typer.Option(help="x (columns, the default), y or xy.")] = None,
    sequence: Annotated[
        Path | None, typer.Option(help="A sequence.toml, in place of the three above.")
    ] = None,
    force: terminal.Force = False,
    as_json: terminal.Json = False,
) -> None:
    """Write the images to project, and their sequence.toml."""
    from structlight.capture import CaptureWriter
    from structlight.capture.ownership import holds_patterns
    from structlight.patterns import Sequence

    if sequence and (projector or codec or axes):
        raise InputError("--sequence says it all. Leave out --projector, --codec and --axes.")
    if sequence:
        chosen = Sequence.load(sequence)
    elif projector:
        chosen = Sequence.from_codec(projector, codec, axes or "x")
    else:
        raise InputError("Name the projector, as in --projector 1024x768, or give --sequence.")
    images = chosen.render()
    writer = CaptureWriter(output, chosen, force=force or holds_patterns(output))
    with terminal.progress() as report:
        for index, image in enumerate(images):
            writer.add(index, image)
            report("Writing", index + 1, len(images))
    writer.finish()
    count, height, width = images.shape
    description = shlex.quote(str(output / "sequence.toml"))
    terminal.finish(
        {"output": output, "frames": count, "width": width, "height": height},
        [f"Wrote {output}: {count} patterns of {width} × {height}, and their sequence.toml."],
        as_json=as_json,
        warnings=writer.findings,
        next_step=f"photograph them, then: structlight decode PHOTOS --sequence {description}",
    )
