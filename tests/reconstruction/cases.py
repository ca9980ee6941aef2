"""The scripts in ../shared/cases, run in place."""

import importlib.util
import sys
from functools import cache

import numpy as np

import structlight as sl


@cache
def script(shared, name):
    spec = importlib.util.spec_from_file_location(f"cases_{name}", shared / f"cases/{name}.py")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    # Compiled here, so that nothing is written beside it.
    exec(compile(spec.loader.get_source(spec.name), spec.origin, "exec"), vars(module))
    return module


def written(folder):
    """The frames, sequence and truth that a script wrote."""
    truth = dict(np.load(f"{folder}.truth.npz"))
    return sl.read_frames(folder), sl.Sequence.load(folder / "sequence.toml"), truth


def spread(errors):
    return 1.4826 * np.nanmedian(abs(errors))


def codes(result):
    return [warning.code for warning in result.warnings]
