"""The figures of docs/accuracy.md, from the reference captures in ../shared.

python -m benchmarks.accuracy
"""

from pathlib import Path

from tests.reconstruction import measures

SHARED = Path(__file__).resolve().parents[2] / "shared"
RENDERED = "ballbar-sine ballbar-binary ballbar-gray gamma patchwork groove-xor groove-gray"


def main():
    for name in RENDERED.split():
        cloud, truth = measures.rendered(SHARED, name)
        coverage, wrong, median_um = measures.score(cloud, truth)
        spreads = measures.spread_over_sigma(cloud, truth)
        print(
            f"{name}: coverage {coverage:.1f} %, wrong {wrong:.3f} %, median {median_um:.1f} µm, "
            f"error over sigma {min(spreads):.2f} to {max(spreads):.2f}"
        )
    stage, cast = (measures.photographed(SHARED, name) for name in ("stage", "cast"))
    table = measures.flatness(stage.points[200:900, 150:550])
    print(f"stage: {stage.count:,} points, table flat to {table:.4f} mm; cast: {cast.count:,}")
    before, after, wall = measures.mugs(SHARED)
    print(f"mugs: ripple {before:.2f} px, then {after:.2f}; {wall:.2%} of the left wall is kept")


if __name__ == "__main__":
    main()
