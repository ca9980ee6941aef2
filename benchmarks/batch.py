"""Put many small captures through `batch`, and watch its memory.

python benchmarks/batch.py [CAPTURES]
"""

import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import psutil

from structlight import Sequence
from structlight.batch.run import Settings, run_batch
from structlight.batch.workers import on_processes
from structlight.capture import CaptureWriter
from structlight.dmd import profile

PROJECTOR, CAMERA, WORKERS = "160x120", (160, 120), 2


def make_captures(folder: Path, count: int) -> None:
    from structlight.virtual import default_rig, photograph, scenes

    sequence, rig = Sequence.from_codec(PROJECTOR), default_rig(profile(PROJECTOR), CAMERA)
    writer = CaptureWriter(folder / "0", sequence, rig)
    for index, frame in enumerate(photograph(sequence.render(), scenes.ball_bar(), rig)[0]):
        writer.add(index, frame)
    files = list(writer.finish().iterdir())
    for number in range(1, count):
        (folder / str(number)).mkdir()
        for file in files:
            os.link(file, folder / str(number) / file.name)


def main(count: int) -> None:
    parent, started = psutil.Process(), time.perf_counter()

    def watch(done: int, total: int) -> None:
        if done and done % max(total // 5, 1) == 0:
            own, *others = (p.memory_info().rss / 2**20 for p in (parent, *parent.children()))
            seconds = time.perf_counter() - started
            print(f"{done:8} {own:11.1f} {max(others):11.1f} {seconds:8.0f}", flush=True)

    with tempfile.TemporaryDirectory() as scratch:
        captures, clouds = Path(scratch, "captures"), Path(scratch, "clouds")
        make_captures(captures, count)
        print("captures  parent MiB  worker MiB  seconds")
        workers = partial(on_processes, count=WORKERS)
        outcomes = run_batch([captures], clouds, Settings(), workers, watch)
    if failed := [outcome for outcome in outcomes if outcome.status != "done"]:
        sys.exit(f"{len(failed)} failed: {failed[0].message}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
