"""Finding the ripple that a nonlinear response leaves in a phase, and its correction.

Over many periods every phase is equally common. Harmonics of the fringe crowd the measured phases
together, as many times a turn as the block has steps, and evening them out again undoes that. It
needs no model of the response, so it serves gamma, S-curves and half-sharp square waves alike.
"""

import math
from typing import NamedTuple

import numpy as np

from structlight.errors import Finding
from structlight.reconstruction.estimate.sample import Sample
from structlight.reconstruction.kernels.sampling import phase_moments
from structlight.reconstruction.kernels.tables import CORRECTION_BINS
from structlight.reconstruction.plan.fringe import Fringe

_MOST_STEPS = 12  # with more, no ripple is left to find
_HARMONICS = 8
_LEAST_SIGNAL = 11  # amplitudes over their deviation; noisier phases would hide the ripple
_PIXELS = 200_000
_STAIRCASE = 0.8  # phases this crowded have lost what lay between them
_WORTH_A_WARNING = 0.01  # radians


class Ripple(NamedTuple):
    """For each fringe: whether it is corrected, by what, and the steps left in it, in pixels."""

    corrected: np.ndarray
    corrections: np.ndarray
    staircases: list[float]
    findings: list[Finding]


def find_ripple(frames: np.ndarray, fringes: list[Fringe], sample: Sample) -> Ripple:
    count = len(fringes)
    ripple = Ripple(
        np.zeros(count, bool), np.zeros((count, CORRECTION_BINS + 1), np.float32), [0.0] * count, []
    )
    found: dict[tuple[str, int], np.ndarray] = {}
    for slot, fringe in sorted(enumerate(fringes), key=lambda each: each[1].block.period):
        steps = fringe.symmetry
        if not 0 < steps <= _MOST_STEPS:
            continue
        moments = None
        if fringe.block.period < fringe.extent / 4:
            crowding, suspect = _screen(fringe, sample)
            ripple.staircases[slot] = crowding * fringe.block.period / steps
            moments = _measure(frames, fringe, sample) if suspect else None
        if moments is not None and not found:
            ripple.findings.extend(_findings(fringe, moments))
        if moments is not None and fringe.block.shape == "sine":
            found.setdefault(("sine", steps), moments)
        # A period too long to judge by itself has the same response as a finer one.
        moments = found.get((fringe.block.shape, steps)) if moments is None else moments
        if moments is not None:
            ripple.corrected[slot], ripple.corrections[slot] = True, _correction(fringe, moments)
            ripple.staircases[slot] /= 4
    return ripple


def _screen(fringe: Fringe, sample: Sample) -> tuple[float, bool]:
    """How crowded the sample's phases are, from 0 to 1, and whether a closer look is due."""
    if not sample.sufficient:
        return 0.0, False
    steps, least = fringe.symmetry, 3 * sample.noise**0.5
    *_, below, own, above = abs(
        phase_moments(sample.lit[fringe.frames], fringe.weights, least, steps + 2)
    )
    lopsided = steps <= 5 and abs(sample.statistics[0][fringe.frames].mean() - 0.5) > 0.02
    return own, lopsided or own > max(0.06, 2 * below, 2 * above)


def _measure(frames: np.ndarray, fringe: Fringe, sample: Sample) -> np.ndarray | None:
    """The moments of the phase at the multiples of its symmetry, if they stand out."""
    steps, (_, height, width) = fringe.symmetry, frames.shape
    stride = max(1, height * width // _PIXELS)
    while math.gcd(stride, width) > 1:
        stride += 1
    levels = frames[fringe.frames].reshape(fringe.block.steps, -1)[:, ::stride].astype(np.float32)
    floor, offset, slope, ceiling, *_ = sample.sensor[0].tolist()
    # Leaving out every pixel that touches the ceiling would itself favour some phases.
    mean, cos, sin = fringe.weights.astype(np.float32) @ levels
    levels *= mean + np.sqrt(cos * cos + sin * sin) < 1.02 * ceiling
    noise = max(floor, offset + slope * float(levels.mean()))
    least = _LEAST_SIGNAL * (noise * 2 / fringe.block.steps) ** 0.5
    moments = phase_moments(levels, fringe.weights, least, _HARMONICS * steps + 1)
    # What the scene's outline adds to each moment falls with its order.
    others = [h for h in range(max(1, steps - 2), steps + 3) if h != steps]
    chance = max(abs(moments[h]) * min(1, h / steps) for h in others)
    if not max(2.5 * chance, 0.005) < abs(moments[steps]) < _STAIRCASE:
        return None
    orders = steps * np.arange(1, _HARMONICS + 1)
    return moments[orders] * np.exp(1j * orders * fringe.angles[0])


def _correction(fringe: Fringe, moments: np.ndarray) -> np.ndarray:
    orders = fringe.symmetry * np.arange(1, _HARMONICS + 1)
    phases = np.linspace(-np.pi, np.pi, CORRECTION_BINS + 1) + fringe.angles[0]
    return (np.exp(1j * np.outer(phases, orders)) @ (moments.conj() / orders)).imag / np.pi


def _findings(fringe: Fringe, moments: np.ndarray) -> list[Finding]:
    radians = 2 * abs(moments[0]) / fringe.symmetry
    # A period of one pixel a step shows the projector's own pixels, not its response.
    if fringe.block.shape != "sine" or radians < _WORTH_A_WARNING or fringe.symmetry > 6:
        return []
    pixels = radians / (2 * np.pi) * fringe.block.period
    return [
        Finding(
            "gamma",
            f"The projector's or camera's response is not linear (gamma): it put a ripple of "
            f"{pixels:.2g} projector pixels in the phase, which has been corrected.",
            "For the best accuracy switch gamma off in both, measure the response, or use the "
            "binary codec.",
        )
    ]
