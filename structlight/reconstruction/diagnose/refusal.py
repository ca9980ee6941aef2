"""The one way in which a readable capture is refused, so that the user can always overrule it."""

from structlight.errors import CaptureError, Finding

OVERRULE = "To go on regardless, use --lenient or the filter lenient = true."


def refuse(fault: Finding, lenient: bool) -> Finding:
    """Raise CaptureError for the fault, or if `lenient` hand it back as a warning."""
    if lenient:
        return fault
    raise CaptureError(f"{fault} {OVERRULE}")
