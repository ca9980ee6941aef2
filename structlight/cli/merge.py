"""`structlight merge`."""

import math
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from structlight.cli import terminal
from structlight.cli.terminal import Box, millimetres
from structlight.errors import InputError


def command(
    clouds: Annotated[
        list[Path], typer.Argument(help="Each view's cloud in order, or a turntable scan's folder.")
    ],
    output: Annotated[Path, terminal.output("The merged cloud.")] = Path("merged.ply"),
    calibration: Annotated[
        Path | None, typer.Option(help="A rig with a turntable's axis. Default: match shapes.")
    ] = None,
    step: Annotated[
        float | None,
        typer.Option(
            metavar="DEGREES",
            help="The table's turn between views. Default: 360 over their number.",
        ),
    ] = None,
    max_residual: Annotated[
        float | None, millimetres("Refuse a view whose RMS gap is larger. Default: from its size.")
    ] = None,
    box: Box = None,
    as_json: terminal.Json = False,
) -> None:
    """Align several views of one object into one cloud."""
    from structlight._runtime.kinds import Kind, check_output
    from structlight.geometry import Cloud
    from structlight.geometry.cloud_files import check_cloud_path
    from structlight.surfaces.crop import cloud_file, each_view, load_within
    from structlight.surfaces.merge import merge

    check_cloud_path(output)
    clouds = each_view(clouds)
    check_output(output, Kind.CLOUD, map(cloud_file, clouds))
    poses = _table_poses(calibration, step, len(clouds))
    with terminal.progress() as report:
        views = [(str(path), load_within(path, box)) for path in clouds]
        merged = merge(views, poses, max_residual, report)
    Cloud(**merged.cloud.as_row()).save(output)
    count, width = len(merged.cloud.points), max(len(name) for name, _ in views)
    lines = [
        f"{view.name:<{width}}  turned {view.turn_deg:5.1f} deg  overlap {view.overlap:4.0%}  "
        f"residual {view.residual:.3f} mm"
        for view in merged.placements
    ]
    terminal.finish(
        {
            "output": output,
            "points": count,
            "max_residual": merged.max_residual,
            "views": [view._asdict() for view in merged.placements],
        },
        [*lines, f"Wrote {output}: {count:,} points from {len(views)} views."],
        as_json=as_json,
        warnings=merged.warnings,
        next_step=f"structlight mesh {shlex.quote(str(output))} -o model.stl",
    )


def _table_poses(calibration: Path | None, step: float | None, count: int) -> list[Any] | None:
    from structlight.geometry import Rig
    from structlight.surfaces.merge import turntable_poses

    if calibration is None:
        if step is not None:
            raise InputError("--step needs the turntable's axis. Add --calibration.")
        return None
    if (axis := Rig.load(calibration).turntable) is None:
        raise InputError(
            f"{calibration} holds no turntable axis. Calibrate it, or leave out --calibration."
        )
    step = 360 / count if step is None else step
    if not math.isfinite(step):
        raise InputError(f"--step is {step}. Give a number of degrees.")
    return turntable_poses(axis, [step * view for view in range(count)])
