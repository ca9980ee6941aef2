"""Text as editors and spreadsheets save it: in any encoding, and with Windows's paths."""

import codecs
import locale
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import TextIO

# UTF-32's marks come first because UTF-16's are their prefixes.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Comments and TOML's four kinds of string. The group is one in plain double quotes.
_TOML_TOKENS = re.compile(
    r"""#.*|'{3}(?s:.*?)'{3,5}|"{3}(?s:\\.|[^\\])*?"{3,5}|'[^'\n]*'|("(?:\\.|[^"\\\n])*")"""
)
_TOML_ESCAPE = re.compile(r'\\(["\\btnfr]|u[0-9a-fA-F]{4}|U00[01][0-9a-fA-F]{5})')
_WINDOWS_ROOT = re.compile(r'"([A-Za-z]:|\\\\[\w.-]+)\\[btnfr]')
_UNESCAPED = str.maketrans({"\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r", "\\": "/"})


def encoding_of(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if b"\0" in start[:2]:
        width = 32 if b"\0\0" in (start[:2], start[2:4]) else 16
        return f"utf-{width}-{'le' if start[0] else 'be'}"
    # No file says which code page it is in, so it is taken to be this computer's.
    for encoding in ("utf-8", locale.getencoding()):
        with suppress(UnicodeError, LookupError):
            codecs.getincrementaldecoder(encoding)().decode(start)
            return encoding
    return "cp1252"


def open_text(path: Path) -> TextIO:
    """Open text of any size."""
    with path.open("rb") as file:
        encoding = encoding_of(file.read(2**16))
    return path.open(encoding=encoding, errors="replace")


def with_literal_paths(toml: str) -> str:
    """TOML in which a Windows path that was pasted between double quotes keeps its backslashes."""

    def escaped(token: re.Match[str]) -> str:
        string = token[1] or ""
        is_path = "\\" in _TOML_ESCAPE.sub("", string) or _WINDOWS_ROOT.match(string)
        return string.replace("\\", "\\\\") if is_path and '\\"' not in string else token[0]

    return _TOML_TOKENS.sub(escaped, toml)


def as_path(value: str | os.PathLike[str]) -> Path:
    r"""A path from a file, where ``"calib\rig.yml"`` means no carriage return."""
    return Path(str(value).translate(_UNESCAPED)).expanduser()
