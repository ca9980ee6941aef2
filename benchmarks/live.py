"""Live scanning from memory against a bare Reconstructor, and its memory over 10,000 scans.

Run: python benchmarks/live.py
"""

import statistics
import time
import tracemalloc

from structlight import Reconstructor, Rig, Sequence
from structlight.capture import Capture
from structlight.dmd import profile
from structlight.scanning import Live
from structlight.virtual import default_rig, photograph, scenes

ROUNDS, SCANS = 7, 40


def ball_bar(projector: str, size: tuple[int, int]) -> tuple[Capture, Rig]:
    sequence, rig = Sequence.from_codec(projector), default_rig(profile(projector), size)
    return Capture(photograph(sequence.render(), scenes.ball_bar(), rig)[0], sequence), rig


def rates(capture: Capture, rig: Rig) -> tuple[float, float]:
    """Scans a second, bare and live, each after its first scan."""
    reconstruct = Reconstructor(capture.sequence, rig)
    reconstruct(capture.frames)
    start = time.perf_counter()
    for _ in range(SCANS):
        reconstruct(capture.frames)
    bare = SCANS / (time.perf_counter() - start)
    with Live.replaying(capture, rig, scans=SCANS + 1) as live:
        times = [time.perf_counter() for _ in live]
    return bare, SCANS / (times[-1] - times[0])


def held_bytes(capture: Capture, rig: Rig, after: tuple[int, ...]) -> list[int]:
    tracemalloc.start()
    with Live.replaying(capture, rig, scans=max(after)) as live:
        return [tracemalloc.get_traced_memory()[0] for _ in live if live.delivered in after]


if __name__ == "__main__":
    large = ball_bar("dlp5500", (1280, 1024))
    rounds = [rates(*large) for _ in range(ROUNDS)]
    share, bare, live = statistics.median_low((live / bare, bare, live) for bare, live in rounds)
    print(f"Reconstructor {bare:.1f} scans a second, live {live:.1f}: {share:.0%} (target 80 %)")
    marks = (1000, 5000, 10_000)
    for scans, size in zip(marks, held_bytes(*ball_bar("128x96", (64, 48)), marks), strict=True):
        print(f"After {scans:,} scans of 64 x 48, Python and NumPy hold {size / 1024:,.0f} KiB")
