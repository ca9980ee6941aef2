"""Warnings of what was corrected, as the rig would do better without it."""

import numpy as np

from structlight.errors import Finding
from structlight.reconstruction.estimate.estimates import Estimates
from structlight.reconstruction.estimate.ripple import size_of
from structlight.reconstruction.plan.recipe import Recipe

_NOTABLE_GAIN = 0.05  # of a frame's mean level; LEDs and rolling shutters reach 0.04
_NOTABLE_SHIFT = 1.5  # projector pixels; programs differ by half of one on where a pixel lies
_NOTABLE_GHOST = 0.02
_UNSETTLED = 3  # frames, after which even a strong ghost has faded
_NOTABLE_RIPPLE, _NOTABLE_SLIP = 0.007, 0.05  # radians RMS


def findings_of_estimates(
    found: Estimates, code_shifts: np.ndarray, recipe: Recipe
) -> list[Finding]:
    findings = [_shift(code_shifts)]
    if not found.plain:
        findings += _brightness(found, recipe), _ghost(found), _response(found), _slips(found)
    return [finding for finding in findings if finding]


def _brightness(found: Estimates, recipe: Recipe) -> Finding | None:
    excesses = 1 / found.gains - 1
    if len(recipe.planes):
        # A code that is too bright throughout shows a gamma, not a gain.
        excesses[recipe.planes[:, 0]] -= np.median(excesses[recipe.planes[:, 0]])
    if len(found.ghosts):
        # What was shown before the first frame is unknown, which the first gains make up for.
        excesses[:_UNSETTLED] = excesses[list(recipe.flats.values())] = 0
    for fit in found.fits:
        levels = fit.gains + fit.offsets
        excesses[fit.fringe.frames] = levels / np.median(levels) - 1
    worst = int(abs(excesses).argmax())
    if abs(excesses[worst]) < _NOTABLE_GAIN:
        return None
    shade = "brighter" if excesses[worst] > 0 else "darker"
    return Finding(
        "flicker",
        f"The frames differ in brightness, which has been corrected: frame {worst} is "
        f"{abs(excesses[worst]):.0%} {shade} than its pattern allows. Likely causes are an "
        "automatic gain or exposure, and flickering lamps.",
        "Fix the camera's gain and exposure, switch off the lamps, and expose for whole video "
        "frames.",
    )


def _ghost(found: Estimates) -> Finding | None:
    if not len(found.ghosts) or abs(found.ghosts).max() < _NOTABLE_GHOST:
        return None
    side, remedy = ("previous", "Pause longer after each pattern.")
    if found.ghosts.sum() < 0:
        side, remedy = "next", "Show each pattern for longer, or shorten the exposure."
    share = abs(found.ghosts).max()
    message = f"Each frame holds up to {share:.0%} of the {side} pattern, which has been taken out."
    return Finding("ghost", message, remedy)


def _response(found: Estimates) -> Finding | None:
    # With more steps, a ripple shows the projector's own pixels and not its response.
    fits = [f for f in found.fits if f.fringe.block.shape == "sine" and f.fringe.symmetry <= 6]
    fits = [fit for fit in fits if size_of(fit.ripple) > _NOTABLE_RIPPLE]
    if not fits:
        return None
    finest = min(fits, key=lambda fit: fit.fringe.block.period)
    pixels = 2**0.5 * size_of(finest.ripple) / (2 * np.pi) * finest.fringe.block.period
    return Finding(
        "gamma",
        f"The projector's or camera's response is not linear (gamma): it put a ripple of "
        f"{pixels:.2g} projector pixels in the phase, which has been corrected.",
        "For the best accuracy switch gamma off in both, measure the response, or use the "
        "binary codec.",
    )


def _shift(code_shifts: np.ndarray) -> Finding | None:
    if (pixels := abs(code_shifts).max()) < _NOTABLE_SHIFT:
        return None
    return Finding(
        "disagreement",
        f"The fringes lie {pixels:.2g} projector pixels to one side of the code, and were "
        "believed. Likely causes are a wrong start or offset in the sequence, and motion.",
        "Check the sequence against the patterns, and keep the rig still.",
    )


def _slips(found: Estimates) -> Finding | None:
    # Binary patterns are out of step by their own pixels.
    sines = [fit for fit in found.fits if fit.fringe.block.shape == "sine"]
    worst = max(sines, key=lambda fit: fit.slips.std(), default=None)
    if worst is None or worst.slips.std() < _NOTABLE_SLIP:
        return None
    frames, pixels = (
        worst.fringe.frames,
        np.ptp(worst.slips) / (2 * np.pi) * worst.fringe.block.period,
    )
    return Finding(
        "uneven-steps",
        f"The fringes of frames {frames.start} to {frames.stop - 1} are out of step by up to "
        f"{pixels:.2g} projector pixels, which has been allowed for. Likely causes are vibration, "
        "and patterns that were rounded to whole pixels.",
        "Steady the rig and the object, and check the sequence's shift.",
    )
