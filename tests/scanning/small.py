"""Small virtual pipelines, and how far their clouds lie from the truth."""

from types import SimpleNamespace

import numpy as np
import tomli_w

from structlight import Cloud
from structlight.scanning import Pipeline
from structlight.scanning.scan import scan
from structlight.virtual.stage import Stage

SIZE = [200, 150]


def table(virtual=None, **keys):
    return {
        "projector": {"driver": "lightcrafter"},
        "camera": {"driver": "virtual"},
        "output": {"formats": ["npz"], "report": False},
        "virtual": {"scene": "plane", "camera_size": SIZE} | (virtual or {}),
    } | keys


def pipeline(virtual=None, **keys):
    return Pipeline.from_table(table(virtual, **keys))


def write(folder, virtual=None, **keys):
    path = folder / "pipeline.toml"
    path.write_text(tomli_w.dumps(table(virtual, **keys)), encoding="utf-8")
    return path


def truth_of(pipeline):
    return Stage(pipeline.true_rig(), pipeline.stage).views[0].truth


def measure(cloud, truth):
    """Over the pixels that see one lit surface. `spread` is 1 if `sigma` explains the error."""
    clear = truth.lit & ~truth.mixed
    kept = clear & cloud.valid
    errors = np.linalg.norm(cloud.points - truth.points, axis=-1)[kept]
    return SimpleNamespace(
        coverage=kept.sum() / clear.sum(),
        median=np.median(errors),
        worst=errors.max(),
        spread=1.4826 * np.median(errors / cloud.sigma[kept]),
    )


def scanned(pipeline, folder):
    """The scan, and its measures."""
    [view] = scan(pipeline, folder)
    return view, measure(Cloud.load(view.files[0]), truth_of(pipeline))
