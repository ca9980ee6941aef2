"""The one description of what is projected, shared by generators, devices and decoders."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import tomli_w

from structlight._runtime.files import PathLike, check_format, read_toml, suggest
from structlight._runtime.storage import write_text
from structlight.dmd import Chip, profile
from structlight.errors import InputError
from structlight.patterns import generate
from structlight.patterns.blocks import Block, Flat, parse_block
from structlight.patterns.codecs import codec_blocks, default_codec
from structlight.patterns.planes import Planes

_FORMAT = 1
_MAX_FRAMES = 100_000


@dataclass(frozen=True, init=False)
class Sequence:
    """A list of blocks for one projector; ``len(sequence)`` is its number of frames.

    `projector` is a size such as ``"1024x768"`` or a profile such as ``"lightcrafter"``. Each
    block is a mapping with the keys of a ``[[block]]`` table.
    """

    projector: str
    blocks: tuple[Block, ...]

    def __init__(self, projector: str, blocks: Iterable[Block | Mapping[str, Any]]) -> None:
        parsed = tuple(parse_block(b, f"block {number}") for number, b in enumerate(blocks, 1))
        object.__setattr__(self, "projector", profile(projector).name)
        object.__setattr__(self, "blocks", parsed)
        if not 1 <= len(self) <= _MAX_FRAMES:
            raise InputError(f"the blocks make {len(self)} frames. Give 1 to {_MAX_FRAMES:,}.")

    @classmethod
    def from_codec(
        cls, projector: str, codec: str | None = None, axes: str = "x", **options: Any
    ) -> "Sequence":
        """Write a codec's blocks for `axes`: ``"x"`` (columns), ``"y"`` (rows) or ``"xy"``.

        The default codec is ``"binary"`` for a DMD profile and ``"gray-phase"`` for a plain size.
        """
        chip = profile(projector)
        return cls(projector, codec_blocks(codec or default_codec(chip), chip, axes, options))

    @classmethod
    def load(cls, path: PathLike) -> "Sequence":
        """Read a ``sequence.toml``."""
        table = read_toml(path)
        check_format(table, _FORMAT, path)
        keys = ["format", "projector", "block"]
        for key in table.keys() - keys:
            raise InputError(f"{path}: unknown key '{key}'. {suggest(key, keys)}")
        if "projector" not in table:
            raise InputError(f'{path} names no projector. Add a line like projector = "1024x768".')
        if not isinstance(table.get("block"), list):
            raise InputError(f"{path} has no blocks. Start each with a [[block]] line.")
        try:
            return cls(table["projector"], table["block"])
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: PathLike) -> None:
        """Write a ``sequence.toml``."""
        write_text(path, toml_of(self))

    def __len__(self) -> int:
        return sum(block.frame_count for block in self.blocks)

    @property
    def axes(self) -> str:
        """What the sequence measures: ``"x"``, ``"y"``, ``"xy"`` or ``""``."""
        return "".join(sorted({b.axis for b in self.blocks if not isinstance(b, Flat)}))

    def render(self) -> np.ndarray:
        """The images to project: uint8, ``(frames, height, width)``."""
        return generate.render(self._table, profile(self.projector))

    def pack(self) -> np.ndarray:
        """Bit planes: uint8, ``(planes, height, ceil(width / 8))``, leftmost mirror in the top bit.

        A sine fringe takes eight planes, least significant first; any other frame takes one.
        """
        return generate.pack(self._table, profile(self.projector))

    @cached_property
    def _table(self) -> np.ndarray:
        return generate.frame_table(self.blocks)


def toml_of(sequence: Sequence) -> str:
    parts = [tomli_w.dumps({"format": _FORMAT, "projector": sequence.projector})]
    for block in sequence.blocks:
        keys = {"kind": block.kind} | block.model_dump(exclude_defaults=True)
        tidy = {k: int(v) if isinstance(v, float) and v % 1 == 0 else v for k, v in keys.items()}
        parts.append("[[block]]\n" + tomli_w.dumps(tidy))
    return "\n".join(parts)


def chip_of(sequence: Sequence) -> Chip:
    return profile(sequence.projector)


def depths_of(sequence: Sequence) -> tuple[int, ...]:
    """Each frame's bit depth, 1 or 8."""
    return tuple(generate.depths(sequence._table).tolist())


def planes_of(sequence: Sequence) -> Planes:
    return Planes(sequence.pack(), depths_of(sequence), chip_of(sequence).width)


def placed_blocks(sequence: Sequence) -> list[tuple[int, Block]]:
    """Each block with the index of its first frame."""
    starts = np.cumsum([0] + [block.frame_count for block in sequence.blocks[:-1]])
    return list(zip(starts.tolist(), sequence.blocks, strict=True))
