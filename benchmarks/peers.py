"""structlight beside OpenCV's structured_light, fringes and plain NumPy, on the same work.

Run: python benchmarks/peers.py. The first run installs the peers into .venv-peers, since OpenCV's
contrib build cannot share an environment with the plain one, and fringes compiles for minutes.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from captures import require, require_near, view_for

from structlight import Sequence, decode
from structlight.tools.bench.clock import medians

HERE = Path(__file__).parent
ENVIRONMENT = HERE.parent / ".venv-peers"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

XGA = "1024x768"
PERIODS, STEPS = (1024, 128, 16), 6
DISPARITY = 8


class Race(NamedTuple):
    work: str
    peer: str
    frames: int
    peer_s: float
    our_s: float

    @property
    def times_faster(self):
        return self.peer_s / self.our_s


def install():
    """Make the peers' environment, unless it is there and up to date."""
    wanted, installed = HERE / "peer-requirements.txt", ENVIRONMENT / "installed.txt"
    if not installed.exists() or installed.read_text() != wanted.read_text():
        print(f"Installing the peers into {ENVIRONMENT} ...", file=sys.stderr)
        venv.create(ENVIRONMENT, with_pip=True)
        subprocess.run([PYTHON, "-m", "pip", "install", "-q", "-r", wanted], check=True)
        installed.write_text(wanted.read_text())


def race(work, peer, count, ours, **inputs):
    """Time the peer's job and then ours. Returns the race, the peer's result and our own."""
    with TemporaryDirectory() as name:
        np.savez(Path(name, "in.npz"), **inputs)
        job = f"{peer}_{work.split()[0]}".lower()
        subprocess.run([PYTHON, HERE / "peer_jobs.py", job, name], check=True)
        with np.load(Path(name, "out.npz")) as theirs:
            result, peer_s = theirs["result"], float(theirs["seconds"])
    ours()
    return Race(work, peer, count, peer_s, *medians([ours], 1)), result, ours()


def gray_blocks():
    return [{"kind": "gray", "axis": axis, "bits": 10, "inverse": "after"} for axis in "xy"]


def ladder():
    step = {"kind": "phase", "axis": "x", "steps": STEPS, "shift": -360 / STEPS}
    return Sequence(XGA, [step | {"period": period} for period in PERIODS])


def generating():
    fringes = {"kind": "phase", "axis": "x", "period": 120, "steps": 120}
    gray, sines = Sequence(XGA, gray_blocks()), Sequence(XGA, [fringes])
    squares = Sequence(XGA, [fringes | {"shape": "square", "start": 1.5}])
    rungs, numbers = ladder(), {"period": 120, "steps": 120}
    for work, peer, sequence, ours, rounding, inputs in (
        ("Generate Gray code", "OpenCV", gray, gray.render, 0, {}),
        (
            "Generate fringes",
            "fringes",
            rungs,
            rungs.render,
            1,
            {"periods": PERIODS, "steps": STEPS},
        ),
        ("Generate fringes", "NumPy", sines, sines.render, 1, numbers),
        ("Pack square waves", "NumPy", squares, squares.pack, 0, numbers),
    ):
        result, theirs, own = race(work, peer, len(sequence), ours, **inputs)
        require(np.abs(theirs.astype(np.int16) - own).max() <= rounding, f"{work}, {peer}")
        yield result


def decoding_gray():
    sequence = Sequence(XGA, [{"kind": "white"}, {"kind": "black"}, *gray_blocks()])
    view = view_for(sequence, defocus=0.3)  # sharp enough for stripes of one mirror
    first, truth = view.photograph(sequence.render()), view.truth
    frames = np.stack([first, np.roll(first, DISPARITY, axis=2)])
    result, disparity, (maps, _) = race(
        "Decode Gray code, two cameras",
        "OpenCV",
        2 * len(sequence),
        lambda: [decode(camera, sequence) for camera in frames],
        frames=frames,
    )
    require_near(disparity, DISPARITY, truth.lit & (disparity != 0), 1, "OpenCV's decoding")
    require(np.mean(disparity[truth.lit] != 0) > 0.5, "OpenCV's decoding")
    require_near(maps.x, truth.x, truth.lit, 1, "our decoding of columns")
    require_near(maps.y, truth.y, truth.lit, 1, "our decoding of rows")
    return result


def decoding_fringes(work, peer, sequence, **inputs):
    view = view_for(sequence)
    frames, truth = view.photograph(sequence.render()), view.truth
    result, x, maps = race(
        work, peer, len(sequence), lambda: decode(frames, sequence), frames=frames, **inputs
    )
    require_near(x, truth.x, truth.lit, 0.2, f"{work}, {peer}")
    require_near(maps.x, truth.x, truth.lit, 0.2, f"{work}, structlight")
    return result


def decoding():
    yield decoding_gray()
    yield decoding_fringes(
        "Decode three periods", "fringes", ladder(), periods=PERIODS, steps=STEPS
    )
    sequence = Sequence.from_codec(XGA, "gray-phase", period=16, steps=8)
    yield decoding_fringes("Decode Gray code and phase", "NumPy", sequence, period=16, steps=8)


def main():
    install()
    print(
        "Frames a second: patterns of 1024 × 768, photographs of 1280 × 1024. Results are checked."
    )
    print(f"{'Work':<32}{'Peer':<9}{'Theirs':>10}{'Ours':>11}{'Ratio':>9}")
    for races in (generating(), decoding()):
        for each in races:
            rates = f"{each.frames / each.peer_s:>10,.0f}{each.frames / each.our_s:>11,.0f}"
            print(f"{each.work:<32}{each.peer:<9}{rates}{each.times_faster:>9,.1f}", flush=True)


if __name__ == "__main__":
    main()
