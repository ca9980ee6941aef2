"""Scan the demo object on the virtual turntable, merge and mesh it, and measure the mesh's error.

Every step is the command that a user would type. Run: python benchmarks/models.py
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from structlight.surfaces.fits import rms
from structlight.surfaces.mesh_files import read_model
from structlight.virtual import scenes

PIPELINE = Path(__file__).resolve().parents[1] / "pipelines/turntable.toml"
TARGET_MM = 0.1


def seconds_for(*words):
    start = time.perf_counter()
    command = [sys.executable, "-m", "structlight", *map(str, words)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main(folder):
    seconds_for("scan", PIPELINE, "--virtual", "-o", folder)
    merged, mesh, truth = folder / "merged.ply", folder / "mesh.ply", scenes.demo()
    axis = "--calibration", folder / "view-00/capture/rig.json"
    worst = 0
    for name, flags in (("shapes alone", ()), ("known axis", axis)):
        merging = seconds_for("merge", folder, *flags, "-o", merged)
        meshing = seconds_for("mesh", merged, "-o", mesh)
        cloud, surface = (truth.distance(read_model(p).vertices.points) for p in (merged, mesh))
        print(
            f"{name}: cloud {rms(cloud):.3f} mm RMS, mesh {rms(surface):.3f} mm RMS, 99 % within "
            f"{np.percentile(surface, 99):.3f} mm; merge {merging:.0f} s, mesh {meshing:.0f} s"
        )
        worst = max(worst, rms(surface))
    return worst > TARGET_MM


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        sys.exit(main(Path(name)))
