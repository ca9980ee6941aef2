"""`structlight reconstruct`."""

import shlex
import time
from pathlib import Path
from typing import Annotated

import typer

from structlight.cli import terminal
from structlight.cli.terminal import Box


def command(
    frames: terminal.Frames,
    frames_2: Annotated[Path | None, typer.Argument(help="The second camera's frames.")] = None,
    sequence: terminal.SequenceFile = None,
    calibration: terminal.StoredRig = None,
    output: Annotated[
        Path, terminal.output("A .ply, .npz, .pcd or .xyz file, or a .tiff of depths.")
    ] = Path("cloud.ply"),
    depth: terminal.Depth = None,
    box: Box = None,
    report: Annotated[Path | None, typer.Option(help="Also write this HTML report.")] = None,
    bayer: terminal.Bayer = None,
    as_json: terminal.Json = False,
    lenient: terminal.Lenient = False,
) -> None:
    """Turn photographs of a sequence into a point cloud."""
    import numpy as np

    from structlight._runtime.kinds import Kind, check_output
    from structlight.capture import Capture
    from structlight.capture.reader import calibration_of, frame_sources
    from structlight.geometry import Rig
    from structlight.geometry.cloud_files import check_cloud_path
    from structlight.reconstruction import Filters, reconstruct_capture

    check_cloud_path(output)
    check_output(report, Kind.PAGE)
    filters = Filters(depth_mm=depth, box_mm=box, lenient=lenient)
    with terminal.progress() as show:
        show("Reading", 0, 1)
        started = time.perf_counter()
        capture = Capture.load(frames, sequence, bayer=bayer)
        second = Capture.load(frames_2, capture.sequence, bayer=bayer) if frames_2 else None
        calibration = calibration_of(capture, frames, calibration)
        check_output(output, Kind.CLOUD, frame_sources(len(capture.sequence), frames, frames_2))
        show("Reconstructing", 0, 1)
        read = time.perf_counter()
        cloud = reconstruct_capture(capture, Rig.load(calibration), filters, second)
        seconds = {"Read": read - started, "Reconstruct": time.perf_counter() - read}
        cloud.save(output)
        if report:
            from structlight.report.scan import write_scan_report

            show("Writing the report", 0, 1)
            setup = {"Calibration": calibration}
            shown = capture.frames, capture.sequence, seconds
            write_scan_report(report, cloud, *shown, subject=str(frames), setup=setup)
    sigmas = cloud.sigma[cloud.valid]
    sigma = float(np.median(sigmas[:: len(sigmas) // 100_000 + 1])) if len(sigmas) else None
    dropped, why = terminal.dropped(cloud.reason)
    noise = f", with a median noise of {sigma:.2g} mm" if sigma else ""
    lines = [f"Wrote {output}: {cloud.count:,} points{noise}.", why]
    viewable = output.suffix.lower() not in (".tif", ".tiff")
    terminal.finish(
        {"output": output, "points": cloud.count, "sigma_mm": sigma, "dropped": dropped},
        lines + [f"Wrote {report}."] * bool(report),
        as_json=as_json,
        warnings=cloud.warnings,
        next_step=f"structlight view {shlex.quote(str(output))}" if viewable else None,
    )
