"""How good a map of projector coordinates is, judged without truth, by its own smoothness."""

import cv2
import numpy as np

WINDOW = 9
OUTLIER_SHARE = 0.02


def _mean(image, side=WINDOW):
    return cv2.blur(np.float64(image), (side, side), borderType=cv2.BORDER_CONSTANT)


def local_planes(values, mask):
    """Fit a plane to the masked pixels around each: its residual, and slopes across and down."""
    share = np.maximum(_mean(mask), 1e-9)

    def mean(image):
        return _mean(np.where(mask, image, 0)) / share

    v, u = np.indices(mask.shape, float)
    mean_u, mean_v, level = mean(u), mean(v), mean(values)
    uu, vv = mean(u * u) - mean_u**2, mean(v * v) - mean_v**2
    uv = mean(u * v) - mean_u * mean_v
    with_u, with_v = mean(u * values) - mean_u * level, mean(v * values) - mean_v * level
    determinant = np.where(mask & (share > 0.4), uu * vv - uv**2, np.nan)
    across = (with_u * vv - with_v * uv) / determinant
    down = (with_v * uu - with_u * uv) / determinant
    return values - level - across * (u - mean_u) - down * (v - mean_v), across, down


def looks_right(values, tolerance):
    """Pixels that agree with their neighbours, on a smooth surface where the pattern runs as usual.

    The last condition rules out reflections, which are smooth but mirrored or stuck on one stripe.
    """
    median = cv2.medianBlur(np.float32(np.nan_to_num(values, nan=-1e6)), 5)
    agrees = abs(values - median) <= tolerance
    residual, across, down = local_planes(values, agrees)
    fitted = np.isfinite(residual)
    rough = _mean(np.where(fitted, residual, 0) ** 2) > tolerance**2 / 2 * _mean(fitted)
    smooth = fitted & ~rough & (_mean(agrees) > 0.8)
    if not smooth.any():
        return smooth
    usual = np.array([np.median(slope[smooth]) for slope in (across, down)])
    pace = np.where(smooth, (across * usual[0] + down * usual[1]) / (usual @ usual), 0)
    # Over a wider window, so that the treads of a coarse code count as sloping.
    wide = 3 * WINDOW
    return smooth & (_mean(pace, wide) > 0.25 * _mean(smooth, wide))


def polynomial_residuals(values, mask, degree):
    """At the masked pixels: what a polynomial surface leaves, outliers set aside."""
    rows, columns = np.nonzero(mask)
    v, u = 2 * rows / mask.shape[0] - 1, 2 * columns / mask.shape[1] - 1
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    design = np.polynomial.polynomial.polyvander2d(u, v, (degree, degree))
    design = design[:, [i * (degree + 1) + j for i, j in powers]]
    wanted = np.float64(values[mask])
    used = np.ones(len(wanted), bool)
    for _ in range(3):
        part = design[used]
        residuals = wanted - design @ np.linalg.lstsq(part.T @ part, part.T @ wanted[used])[0]
        used = abs(residuals) <= 4 * robust_spread(residuals) + 1e-9
    return residuals


def robust_spread(values) -> float:
    return float(1.4826 * np.median(abs(values)))


def trimmed_rms(values) -> float:
    """Unlike a median, it does not flatter the staircase that a code alone gives."""
    squares = np.sort(np.square(values))
    return float(np.sqrt(squares[: round(len(squares) * (1 - OUTLIER_SHARE))].mean()))
