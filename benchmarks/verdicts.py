"""How a decoder's result on a drawn capture is judged."""

from dataclasses import dataclass

import numpy as np

import structlight as sl

from . import plain

RIGHT, SPARSE = "right", "sparse"
RIGHTLY_REFUSED, FALSELY_REFUSED = "rightly refused", "falsely refused"
SILENTLY_WRONG, WARNED_WRONG, CRASHED = "silently wrong", "wrong, warned", "crashed"
VERDICTS = (RIGHT, SPARSE, RIGHTLY_REFUSED, FALSELY_REFUSED, SILENTLY_WRONG, WARNED_WRONG, CRASHED)

MOST_WRONG_PERCENT = 0.2
HONEST_SIGMA = (0.5, 2.0)
LEAST_SHARE_OF_PLAIN = 0.8


@dataclass(frozen=True)
class Judgement:
    verdict: str
    coverage: float = np.nan  # per cent of the lit pixels that have a point within the tolerance
    wrong: float = np.nan  # per cent of the points
    error_over_sigma: float = np.nan
    share_of_plain: float = np.nan  # of the pixels that the plain decoder covers
    said: str = ""  # the warnings' codes, or the refusal


def judge(draw, cloud=None, filters=None) -> Judgement:
    """Judge `cloud`, or else reconstruct the draw and judge that."""
    if cloud is None:
        try:
            cloud = sl.Reconstructor(draw.sequence, draw.rig, filters)(draw.frames)
        except sl.StructlightError as error:
            return _refused(draw, str(error))
        except Exception as error:  # one crash must not end a run of hundreds
            return Judgement(CRASHED, said=repr(error))
    said = " ".join(warning.code for warning in cloud.warnings)
    return _judged(
        draw, cloud.points[..., 2], plain_depth(draw), error_over_sigma(draw, cloud), said
    )


def judge_plain(draw) -> Judgement:
    """The plain decoder states no sigma, so only its wrong points count against it."""
    depth = plain_depth(draw)
    return _judged(draw, depth, depth, None, "")


def wrong_points(draw, depth):
    """Where z is beyond the tolerance from the truth at its own pixel and all eight around it."""
    height, width = depth.shape
    wrong = np.isfinite(depth)
    for truth in _truths(draw):
        padded = np.pad(truth[..., 2], 1, mode="edge")
        for row, column in np.ndindex(3, 3):
            wrong &= (
                abs(padded[row : row + height, column : column + width] - depth) > draw.tolerance
            )
    return wrong


def covered(draw, depth):
    near = [abs(depth - truth[..., 2]) <= draw.tolerance for truth in _truths(draw)]
    return draw.lit & np.any(near, axis=0)


def error_over_sigma(draw, cloud):
    """`(H, W)`: the size of the error along each ray, in stated deviations; NaN where unlit."""
    ranges = np.linalg.norm(np.float64(cloud.points), axis=-1)
    errors = np.min([abs(ranges - np.linalg.norm(t, axis=-1)) for t in _truths(draw)], axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(draw.lit, errors / cloud.sigma, np.nan)


def plain_depth(draw):
    """The plain decoder's z, from the axis along the baseline."""
    bench, axis = draw.bench, "xy".index(draw.bench.axis)
    wanted = plain.decode(draw.frames, draw.sequence, draw.full_scale)[axis].ravel()
    truth = draw.points.reshape(-1, 3).T
    # A projector coordinate is nearly linear in inverse depth, so a fixed slope converges.
    seen = bench.projected(truth)[axis]
    slope = (bench.projected(truth / 1.001)[axis] - seen) / 0.001
    nearness = np.clip(1 + (wanted - seen) / slope, 0.5, 2)
    for _ in range(2):
        miss = wanted - bench.projected(truth / nearness)[axis]
        nearness = np.clip(nearness + miss / slope, 0.5, 2)
    return (truth[2] / nearness).reshape(draw.lit.shape)


def _truths(draw):
    return [draw.points] if draw.points_before is None else [draw.points, draw.points_before]


def _refused(draw, said):
    return Judgement(RIGHTLY_REFUSED if draw.refusable else FALSELY_REFUSED, said=said)


def _judged(draw, depth, plain_z, ratios, said):
    delivered = np.isfinite(depth)
    if not delivered.any():
        return _refused(draw, "no points")
    wrong = 100 * wrong_points(draw, depth).sum() / delivered.sum()
    good, plain_good = covered(draw, depth), covered(draw, plain_z)
    share = good[plain_good].mean() if plain_good.any() else 1.0
    spread, honest = np.nan, True
    if ratios is not None:
        usable = ratios[delivered & draw.lit]
        spread = 1.4826 * np.median(usable) if usable.size else np.nan
        honest = HONEST_SIGMA[0] <= spread <= HONEST_SIGMA[1]
    if wrong > MOST_WRONG_PERCENT or not honest:
        verdict = WARNED_WRONG if said else SILENTLY_WRONG
    else:
        # Where a refusal would be right, so is dropping much.
        verdict = SPARSE if share < LEAST_SHARE_OF_PLAIN and not draw.refusable else RIGHT
    return Judgement(verdict, 100 * good.sum() / draw.lit.sum(), wrong, spread, share, said)
