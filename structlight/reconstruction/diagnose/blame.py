"""Naming the frame behind a fault, and saying what to do about it. Frames count from 0."""

import itertools

import numpy as np

from structlight.patterns import Gray
from structlight.reconstruction.estimate.sample import Sample
from structlight.reconstruction.plan.fringe import Fringe
from structlight.reconstruction.plan.recipe import Recipe

ORDER_REMEDY = (
    "Check the files' order and the sequence, or capture again with a longer pause after each "
    "pattern."
)
FLICKER_REMEDY = (
    "Switch off flickering lamps and automatic exposure, and expose for whole video frames."
)


def repeated(earlier: int, later: int) -> str:
    return (
        f"Frame {later} repeats frame {earlier}, though their patterns differ: the camera gave a "
        f"stale frame, or one was dropped. {ORDER_REMEDY}"
    )


def flicker(frame: int, excess: float, steps: int) -> str:
    # With four steps the fit leaves one number, which cannot tell the frames apart.
    if steps == 4:
        return f"The light flickered: frame {frame} or a neighbour is too bright or too dark."
    shade = "brighter" if excess > 0 else "darker"
    return f"The light flickered: frame {frame} is {shade} than its pattern allows."


def wrong_flat(kind: str, frame: int, flats: dict[str, int], means: np.ndarray) -> str:
    found = int(means.argmax() if kind == "white" else means.argmin())
    shift = (found - frame + len(means) // 2) % len(means) - len(means) // 2
    if found in flats.values() and abs(means[frame] - means[found]) > 0.9:
        cause = "the two are swapped, or the frames are shifted"
    elif 0 < shift <= 4:
        cause = f"the frames are shifted by {shift}, as when the projector lags the camera"
    elif -4 <= shift < 0:
        cause = f"the frames are shifted by {shift}, as when an earlier one was dropped"
    else:
        cause = "a frame is missing or out of order"
    extreme = "brightest" if kind == "white" else "darkest"
    fault = f"Frame {frame} should be {kind}, but frame {found} is the {extreme}"
    return f"{fault}: {cause}. {ORDER_REMEDY}"


def misfit(fringe: Fringe, worst: int, covariance: np.ndarray) -> str:
    """Blame a swap if undoing one mends the fit; else the frame that fits worst."""
    steps, first = fringe.block.steps, fringe.first

    def left_over(pair: tuple[int, int]) -> float:
        order = np.arange(steps)
        order[list(pair)] = pair[::-1]
        return float(np.vdot(fringe.residual, covariance[np.ix_(order, order)]))

    best = min(itertools.combinations(range(steps), 2), key=left_over)
    if steps > 4 and left_over(best) < 0.5 * left_over((0, 0)):
        return swapped(first + best[0], first + best[1])
    return (
        f"Frame {first + (_jolt(fringe, covariance) or worst)} does not fit the fringes of frames "
        f"{first} to {first + steps - 1}: something moved, or a frame is missing or out of order. "
        "Keep the scene and the rig still, and check the files' order and the sequence."
    )


def swapped(one: int, other: int) -> str:
    return (
        f"Frames {one} and {other} are out of order: each shows the other's pattern. {ORDER_REMEDY}"
    )


def _jolt(fringe: Fringe, covariance: np.ndarray) -> int | None:
    """The one step of a block at which the fringe moves by another amount than at the rest."""
    variances = covariance.diagonal()
    moves = np.sqrt(np.abs(variances[1:] + variances[:-1] - 2 * covariance.diagonal(1)))
    misses = np.abs(moves / (np.median(moves) or 1) - 1)
    return int(misses.argmax()) + 1 if np.sum(misses > 0.5 * misses.max()) == 1 else None


def lost_frame(frames: np.ndarray, recipe: Recipe, sample: Sample) -> str | None:
    """Blame a dropped frame if the last one repeats, as when a camera fills a gap at the end."""
    if len(frames) < 3 or np.mean((sample.lit[-1] - sample.lit[-2]) ** 2) > 4 * sample.noise:
        return None
    if np.var(sample.lit[-1]) < 4 * sample.noise:
        return None
    covariance = sample.statistics[1]
    for index, (first, block) in enumerate(recipe.placed):
        place = None
        if isinstance(block, Gray) and block.code == "gray" and block.inverse == "none":
            place = _gap_in_code(frames, first, block)
        elif index in recipe.fringes and block.frame_count > 4:
            own = slice(first, first + block.frame_count - 1)
            place = _jolt(recipe.fringes[index], covariance[own, own])
        if place is not None:
            return (
                f"Frame {first + place} seems to have been dropped: the frames from there on are "
                f"one early, and frame {len(frames) - 1} repeats frame {len(frames) - 2}. "
                + ORDER_REMEDY
            )
    return None


def _gap_in_code(frames: np.ndarray, first: int, block: Gray) -> int | None:
    """Where the number of edges, which should double from plane to plane, quadruples."""
    lines = crossing_lines(frames).astype(np.float32)[:, 0]
    low, high = lines.min(axis=0), lines.max(axis=0)
    lit = high - low > 0.25 * np.percentile(high - low, 90)
    bits = (2 * lines[first : first + block.bits] > low + high)[:, lit]
    edges = np.count_nonzero(np.diff(bits, axis=1), axis=1) + 1.0
    ratios = edges[1:] / edges[:-1] if block.order == "msb" else edges[:-1] / edges[1:]
    return int(ratios.argmax()) + 1 if len(ratios) and ratios.max() > 3 else None


def crossing_lines(frames: np.ndarray) -> np.ndarray:
    """Some rows and columns of the frames, end to end as one row: ``(n, 1, pixels)``."""
    count, height, width = frames.shape
    rows = frames[:, height // 32 :: max(height // 16, 1)].reshape(count, 1, -1)
    columns = frames[:, :, width // 32 :: max(width // 16, 1)].transpose(0, 2, 1)
    return np.concatenate([rows, columns.reshape(count, 1, -1)], axis=2)
