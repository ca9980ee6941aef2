"""`structlight doctor`."""

from pathlib import Path
from typing import Annotated

import typer

from structlight.cli import terminal
from structlight.cli.scan import Calibration, Virtual, load_pipeline, scan_command
from structlight.errors import DeviceError, InputError


def command(
    file: Annotated[
        Path | None, typer.Argument(metavar="[PIPELINE]", help="A pipeline file to try.")
    ] = None,
    virtual: Virtual = False,
    calibration: Calibration = None,
    as_json: terminal.Json = False,
) -> None:
    """List the usable drivers, displays and cameras, or try a pipeline's devices."""
    if file is None and not virtual:
        if calibration is not None:
            raise InputError("--calibration is checked with a pipeline. Name a pipeline file too.")
        _list(as_json)
    else:
        _examine(file, virtual, calibration, as_json)


def _list(as_json: bool) -> None:
    import platform
    from importlib.metadata import version

    from structlight.tools.doctor.survey import survey

    found = survey()
    versions = {name: version(name) for name in ("structlight", "numpy", "numba")}
    versions["python"] = platform.python_version()
    rows = {
        "Versions": [", ".join(f"{name} {number}" for name, number in versions.items())],
        "Projector drivers": [", ".join(found.projector_drivers)],
        "Camera drivers": [", ".join(found.camera_drivers)],
        "Not usable": [f"{', '.join(names)}: {why}" for why, names in found.missing.items()],
        "Displays": found.displays or ["none"],
        "Projectors on USB": found.projectors or ["none"],
        "Cameras": found.cameras or ["none"],
    }
    lines = [f"{'' if n else key:<19}{text}" for key in rows for n, text in enumerate(rows[key])]
    terminal.finish(
        {"versions": versions, **found._asdict()},
        [*lines, "A LightCrafter and GigE cameras are on a network, which is not searched."],
        as_json=as_json,
        next_step="write a pipeline file with structlight init, then: structlight doctor FILE",
    )


def _examine(file: Path | None, virtual: bool, calibration: Path | None, as_json: bool) -> None:
    from structlight.tools.doctor.examine import examine

    pipeline = load_pipeline(file, virtual, calibration)
    with terminal.stopping_like_ctrl_c(), terminal.progress() as report:
        checks = examine(pipeline, report)
    failed = [check for check in checks if check.status == "failed"]
    calibrated = any(check.name == "calibration" and check.status == "ok" for check in checks)
    scan = scan_command(file, virtual, calibration)
    next_step = scan if calibrated else "structlight calibrate --help"
    width = max(len(check.name) for check in checks) + 2
    terminal.finish(
        {"passed": not failed, "checks": [check._asdict() for check in checks]},
        [f"{check.status:<9}{check.name:<{width}}{check.detail}" for check in checks],
        as_json=as_json,
        next_step=None if failed else next_step,
    )
    if failed:
        raise DeviceError(f"The {failed[0].name} check failed. {failed[0].detail}")
