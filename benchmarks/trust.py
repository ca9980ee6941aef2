"""How often the decoder is right on captures drawn at random, beside a plain decoder.

python -m benchmarks.trust --seeds 0:500 [--verbose] [--only SEED] [--jobs N] [--disturb [NAME ...]]
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

from . import verdicts
from .draws import DISTURBANCES, draw
from .verdicts import Judgement, judge, judge_plain


class Trial(NamedTuple):
    seed: int
    ours: Judgement
    plain: Judgement
    description: str

    def __str__(self):
        ours, plain = self.ours, self.plain
        return (
            f"{self.seed:4} {ours.verdict:15} covers {ours.coverage:5.1f} % "
            f"({plain.coverage:5.1f}), wrong {ours.wrong:6.2f} % ({plain.wrong:6.2f}), "
            f"error/sigma {ours.error_over_sigma:5.2f} [{ours.said[:70]}] {self.description}"
        )


def trial(seed, disturbances=None) -> Trial:
    capture = draw(seed, disturbances)
    return Trial(seed, judge(capture), judge_plain(capture), capture.description)


def trials(seeds, disturbances=None, jobs=1):
    one = partial(trial, disturbances=disturbances)
    if jobs == 1:
        yield from map(one, seeds)
        return
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        yield from pool.map(one, seeds)


def counts(judgements) -> dict[str, int]:
    """Each verdict's count; then the strict count, in which no warning excuses a wrong result."""
    tally = Counter(each.verdict for each in judgements)
    wrong = [each for each in judgements if "wrong" in each.verdict]
    low, high = verdicts.HONEST_SIGMA
    return {
        **{verdict: tally[verdict] for verdict in verdicts.VERDICTS},
        "strictly wrong": len(wrong),
        "  by its points": sum(each.wrong > verdicts.MOST_WRONG_PERCENT for each in wrong),
        "  sigma too low": sum(each.error_over_sigma > high for each in wrong),
        "  sigma too high": sum(each.error_over_sigma < low for each in wrong),
    }


def seed_range(text):
    first, last = text.split(":")
    return range(int(first), int(last))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=seed_range, default="0:100", metavar="FIRST:END")
    parser.add_argument("--only", type=int, metavar="SEED", help="one draw, with its line")
    parser.add_argument("--verbose", action="store_true", help="a line a draw; plain in brackets")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument(
        "--disturb",
        nargs="*",
        choices=DISTURBANCES,
        metavar="NAME",
        help=f"these, or none, in place of each draw's own: {', '.join(DISTURBANCES)}",
    )
    options = parser.parse_args()
    seeds = options.seeds if options.only is None else [options.only]
    done = []
    for each in trials(seeds, options.disturb, options.jobs):
        done.append(each)
        if options.verbose or options.only is not None:
            print(each, flush=True)
    ours, plain = counts([each.ours for each in done]), counts([each.plain for each in done])
    print(f"\n{f'{len(done)} draws':17}{'ours':>6}{'plain':>6}")
    for name in ours:
        print(f"{name:17}{ours[name]:6}{plain[name]:6}")


if __name__ == "__main__":
    main()
