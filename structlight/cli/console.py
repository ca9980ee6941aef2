"""What Windows's shells and code pages need."""

import codecs
import glob
import io
import os
import sys

# These take several paths. For the others, a wildcard names one series of frames.
_TAKE_MANY = ("batch", "calibrate", "merge", "verify")
_IN_ASCII = {"×": "x", "µ": "u", "°": " deg", "−": "-", "–": "-", "±": "+/-", "…": "..."}


def expanded(arguments: list[str]) -> list[str]:
    """Do for Windows what other shells do, but leave a series of frames as one argument."""
    takes_many = next((word for word in arguments if not word.startswith("-")), "") in _TAKE_MANY
    words = []
    for argument in arguments:
        word = os.path.expandvars(os.path.expanduser(argument))  # noqa: PTH111
        matches = [] if os.path.lexists(word) else glob.glob(word, recursive=True)  # noqa: PTH207
        words += sorted(matches) if len(matches) == 1 or (matches and takes_many) else [word]
    return words


def print_anything() -> None:
    """Let no character of a message or a file's name stop a command, whatever the code page."""
    codecs.register_error("structlight", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="structlight")


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object[error.start : error.end].translate(str.maketrans(_IN_ASCII))
    return text.encode("ascii", "backslashreplace").decode(), error.end
