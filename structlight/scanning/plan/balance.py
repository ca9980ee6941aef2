"""How long each mirror is on, and a sequence that evens that out."""

from collections.abc import Iterable, Iterator

import numpy as np

from structlight.dmd import Chip, landed_duty_cycle
from structlight.patterns import Block, Flat, Gray, Phase, Sequence, chip_of, generate

_FRAMES_AT_ONCE = 16
_EVEN_ENOUGH = 0.005  # what rounding to 8 bits leaves


def duty_cycles(sequence: Sequence) -> np.ndarray:
    """Each mirror's share of the time on while the patterns show: ``(height, width)``."""
    return _duty_cycles(sequence.blocks, chip_of(sequence))


def lopsidedness(duty: np.ndarray) -> float:
    """How far the worst mirror is from 50/50: 0 to 0.5."""
    return float(np.abs(duty - 0.5).max())


def balanced(sequence: Sequence) -> Sequence:
    """The nearest sequence that measures the same, with each mirror on for half the time.

    Dithered fringes stay as they are: no key of a block inverts them.
    """
    chip = chip_of(sequence)
    blocks = [_evenest(block, chip) for block in sequence.blocks]
    surplus = sum(1 if b.kind == "white" else -1 for b in blocks if isinstance(b, Flat))
    blocks += [Flat(kind="black" if surplus > 0 else "white")] * abs(surplus)
    return Sequence(sequence.projector, blocks)


def _duty_cycles(blocks: Iterable[Block], chip: Chip) -> np.ndarray:
    table = generate.frame_table(blocks)
    parts = np.array_split(table, -(-len(table) // _FRAMES_AT_ONCE))
    sums = (generate.render(part, chip).sum(axis=0, dtype=np.uint16) for part in parts)
    return landed_duty_cycle(
        (total / (255 * len(part)), len(part)) for total, part in zip(sums, parts, strict=True)
    )


def _evenest(block: Block, chip: Chip) -> Block:
    for variant in _variants(block):
        if lopsidedness(_duty_cycles([variant], chip)) < _EVEN_ENOUGH:
            return variant
    return block


def _variants(block: Block) -> Iterator[Block]:
    """The block, then ever larger changes to it."""
    yield block
    if isinstance(block, Gray):
        yield block.model_copy(update={"inverse": "after"})
    elif isinstance(block, Phase) and block.shape != "dither":
        # A mirror that lies exactly on a square wave's edge is off in both halves of the cycle.
        for steps in (block.steps, block.steps + block.steps % 2):
            for pixels in (0, 1 / 2, 1 / 8):
                start = block.start + 360 * pixels / block.period
                yield block.model_copy(update={"steps": steps, "shift": None, "start": start})
