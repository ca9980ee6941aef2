"""`structlight batch`."""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from structlight.cli import terminal
from structlight.cli.terminal import Box
from structlight.errors import CaptureError, InputError

if TYPE_CHECKING:
    from structlight.batch.records import Outcome

_MOST_ROWS = 20


def command(
    captures: Annotated[list[Path], typer.Argument(help="Captures, or folders that hold them.")],
    output: Annotated[Path, terminal.output("The folder for the clouds.")] = Path("clouds"),
    sequence: terminal.SequenceFile = None,
    calibration: terminal.StoredRig = None,
    kind: Annotated[str, typer.Option("--format", help="ply, npz, pcd, xyz or tiff.")] = "ply",
    depth: terminal.Depth = None,
    box: Box = None,
    bayer: terminal.Bayer = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="How many local processes. Default: one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on the Dask cluster at this address.")
    ] = None,
    as_json: terminal.Json = False,
    lenient: terminal.Lenient = False,
) -> None:
    """Reconstruct many captures. Run it again to resume."""
    from structlight.batch.records import summary_path
    from structlight.batch.run import Settings, Workers, run_batch
    from structlight.batch.workers import on_cluster, on_processes
    from structlight.reconstruction import Filters

    if jobs and scheduler:
        raise InputError("A cluster sets its own number of workers. Leave out --jobs.")
    settings = Settings(
        sequence and sequence.resolve(),
        calibration and calibration.resolve(),
        Filters(depth_mm=depth, box_mm=box, lenient=lenient),
        bayer,
        "." + kind.lower().lstrip("."),
    )
    workers: Workers = (
        partial(on_cluster, scheduler=scheduler) if scheduler else partial(on_processes, count=jobs)
    )
    with terminal.progress() as report:
        outcomes = run_batch(captures, output, settings, workers, partial(report, "Reconstructing"))
    counts, summary = Counter(outcome.status for outcome in outcomes), summary_path(output)
    totals = (
        f"{counts['done']:,} done, {counts['kept']:,} kept from before, {counts['failed']:,} "
        f"failed. The clouds and {summary.name} are in {output}."
    )
    terminal.finish(
        {"output": output, "captures": [outcome._asdict() for outcome in outcomes]},
        [*_table(outcomes), totals],
        as_json=as_json,
    )
    if counts["failed"]:
        first = next(outcome for outcome in outcomes if outcome.status == "failed")
        raise CaptureError(
            f"{counts['failed']:,} of {len(outcomes):,} captures failed, the first being "
            f"{first.name}. Mend them as {summary} says, and run this again."
        )


def _table(outcomes: "list[Outcome]") -> list[str]:
    """Every capture; or of many, only the first that failed or drew warnings."""
    if len(outcomes) > _MOST_ROWS:
        noted = (outcome for outcome in outcomes if outcome.message)
        outcomes = sorted(noted, key=lambda outcome: outcome.status != "failed")[:_MOST_ROWS]
    rows = [
        (o.name, str(o.status), f"{o.points:,}" if o.points else "", o.message) for o in outcomes
    ]
    rows = [("capture", "status", "points", ""), *rows] if rows else []
    width = max((len(row[0]) for row in rows), default=0)
    return [f"{a:{width}}  {b:6}  {c:>10}  {d}".rstrip() for a, b, c, d in rows]
