"""`structlight mesh`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from structlight.cli import terminal
from structlight.cli.terminal import Box, millimetres


def command(
    cloud: Annotated[Path, typer.Argument(help="A cloud, or a scan's folder.")],
    output: Annotated[Path, terminal.output("A .ply, .stl, .obj or .glb file.")] = Path("mesh.ply"),
    resolution: Annotated[
        float | None, millimetres("The size of the finest detail. Default: from the cloud.")
    ] = None,
    fill: Annotated[
        bool, typer.Option("--fill", help="Close the mesh with surface that was not measured.")
    ] = False,
    box: Box = None,
    as_json: terminal.Json = False,
) -> None:
    """Turn a cloud into a triangle mesh."""
    from structlight._runtime.kinds import Kind, check_output
    from structlight.surfaces.crop import cloud_file, load_within
    from structlight.surfaces.mesh import mesh_cloud
    from structlight.surfaces.mesh_files import check_mesh_path, write_mesh

    check_mesh_path(output)
    check_output(output, Kind.MESH, [cloud_file(cloud)])
    with terminal.progress() as report:
        points = load_within(cloud, box)
        report("Meshing", 0, 1)
        mesh, resolution, deviation = mesh_cloud(points, resolution, fill)
    write_mesh(mesh, output)
    closed, count = mesh.closed, len(mesh.triangles)
    terminal.finish(
        {
            "output": output,
            "vertices": len(mesh.vertices.points),
            "triangles": count,
            "closed": closed,
            "resolution": resolution,
            "deviation": deviation,
        },
        [
            f"Wrote {output}: {count:,} triangles at a resolution of {resolution:.3g} mm.",
            f"The mesh is {'closed' if closed else 'open'}, "
            f"and the points lie {deviation:.3f} mm RMS from it.",
        ],
        as_json=as_json,
        next_step=f"structlight view {shlex.quote(str(output))}",
    )
