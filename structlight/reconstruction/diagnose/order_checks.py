"""Recognising a capture whose frames are each plausible, but decode to nonsense together."""

import itertools

import numpy as np

from structlight.errors import CaptureError, Finding
from structlight.geometry import Reason
from structlight.reconstruction.diagnose import blame
from structlight.reconstruction.estimate.survey import Survey
from structlight.reconstruction.kernels.tables import JUMPS, SEAMS, SOUND, STRAYS, TALLY_STEP
from structlight.reconstruction.plan.recipe import Recipe
from structlight.reconstruction.rows import decode_lines

# Shares of the well-lit pixels on which blocks disagree. Unrelated blocks reach about 0.4.
_STRAYS_WARNING, _STRAYS_LIMIT = 0.08, 0.3
_MOST_TRIALS = 800


def check_order(
    frames: np.ndarray, recipe: Recipe, survey: Survey, tally: np.ndarray, shares: np.ndarray
) -> list[Finding]:
    """Raise CaptureError if the decoder's `tally` shows frames out of place."""
    strays = tally[STRAYS] / max(tally[SOUND], 500 / TALLY_STEP)
    seamed = tally[SEAMS] > max(0.5 * tally[JUMPS], min(frames.shape[1:]) / 4 / TALLY_STEP)
    seamed &= shares[Reason.INDIRECT] < shares[Reason.KEPT]
    if strays < _STRAYS_WARNING and not seamed:
        return []
    if pair := _mending_swap(frames, recipe, survey):
        raise CaptureError(blame.swapped(*pair))
    # Reflections also set blocks at odds, and have a warning of their own.
    if strays < _STRAYS_WARNING or shares[Reason.INDIRECT] > 0.1 * shares[Reason.KEPT]:
        return []
    if twins := _stale_frame(survey):
        raise CaptureError(blame.repeated(*twins))
    spans = ", ".join(
        f"{first} to {first + block.frame_count - 1}"
        for first, block in recipe.placed
        if block.frame_count > 1
    )
    message = f"The patterns (frames {spans}) disagree on {strays:.0%} of the lit pixels."
    remedy = (
        "Check that nothing moved, that the frames are in order, and that the sequence is the "
        "one projected, which structlight identify works out. If the surface is shiny or "
        "concave, use the xor codec."
    )
    # An XOR code is used amid reflections, which flip single planes as motion does.
    moved = seamed and not recipe.program.rungs["base"].any()
    # A code alone has nothing to contradict: its strays are planes that could not be read.
    if recipe.fringes and (strays > _STRAYS_LIMIT or moved):
        raise CaptureError(f"{message} {remedy}")
    return [Finding("disagreement", message, remedy)]


def _mending_swap(frames: np.ndarray, recipe: Recipe, survey: Survey) -> tuple[int, int] | None:
    """Two frames whose exchange removes nearly all the trouble."""
    lines = blame.crossing_lines(frames)

    def trial(pair: tuple[int, int]) -> tuple[int, int, int]:
        lines[list(pair)] = lines[list(pair[::-1])]
        _, tally = decode_lines(lines, recipe.program, survey.tuning)
        lines[list(pair)] = lines[list(pair[::-1])]
        sound, strays, seams = tally[[SOUND, STRAYS, SEAMS]]
        return sound, strays, seams

    sound, strays, seams = trial((0, 0))
    patterned = set(range(len(lines))) - set(recipe.flats.values())
    pairs = sorted(itertools.combinations(sorted(patterned), 2), key=lambda p: p[1] - p[0])
    trials = {pair: trial(pair) for pair in pairs[:_MOST_TRIALS]}
    mending = {
        pair: (new_strays / new_sound + new_seams / (seams + 1))
        for pair, (new_sound, new_strays, new_seams) in trials.items()
        if new_sound > 0.97 * sound
        and new_seams <= seams + 8
        and new_strays <= min(strays + 0.002 * sound, _STRAYS_WARNING * sound)
        and (4 * new_strays < strays > _STRAYS_WARNING * sound / 2 or 4 * new_seams < seams >= 8)
    }
    return min(mending, key=mending.__getitem__, default=None)


def _stale_frame(survey: Survey) -> tuple[int, int] | None:
    lit, noise = survey.sample.lit, survey.sample.noise
    if not survey.sample.sufficient:
        return None
    alike = np.mean(np.diff(lit, axis=0) ** 2, axis=1) < 4 * noise
    return (int(alike.argmax()), int(alike.argmax()) + 1) if alike.any() else None
