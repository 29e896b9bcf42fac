"""Performance measures of some cells, each with its Monte Carlo standard error.

Arrays are (cells, replicates). For ratios, all but the relative bias use the logarithm. With
a truth of NaN, those that need it are NaN.
"""

import math
from statistics import NormalDist

import numpy as np

from wate_dist.stats.arrays import Bools, Floats
from wate_dist.stats.scales import Scale

PAPER_MEASURES = ("arbias_pct", "rmse", "coverage_pct", "median_se", "esd", "median_re")
MORE_MEASURES = ("bias", "mean_width", "rejection_pct")
_Z95 = NormalDist().inv_cdf(0.975)
Measures = dict[str, tuple[Floats, Floats]]


def coverage_band(level: float, replicates: float) -> tuple[float, float]:
    """Where 95% of studies would find the coverage of an exact interval, in percent."""
    margin = _Z95 * np.sqrt(level * (1 - level) / max(replicates, 1))
    return 100 * (level - margin), 100 * (level + margin)


def _sd(values: Floats) -> Floats:
    return values.std(axis=1, ddof=1) if values.shape[1] > 1 else np.full(len(values), np.nan)


def _mean(values: Floats) -> tuple[Floats, Floats]:
    return values.mean(axis=1), _sd(values) / np.sqrt(values.shape[1])


def _percent(events: Bools) -> tuple[Floats, Floats]:
    share, n = events.mean(axis=1), events.shape[1]
    return 100 * share, 100 * np.sqrt(share * (1 - share) / (n if n > 1 else np.nan))


def _of_errors(estimate: Floats, truth: Floats, scale: Scale, size: Floats) -> Measures:
    error = scale.for_inference(estimate) - scale.for_inference(truth)
    # A truth of zero, up to quadrature's rounding, has no relative bias.
    divisor = np.where(np.abs(truth) > 1e-12 * size, truth, np.nan)
    relative, mcse = _mean(100 * (estimate - truth) / divisor)
    square, square_mcse = _mean(error**2)
    return {
        "arbias_pct": (np.abs(relative), mcse),
        "bias": _mean(error),
        "rmse": (np.sqrt(square), square_mcse / (2 * np.sqrt(square))),
    }


def _quantile(ordered: Floats, share: float) -> Floats:
    """Of sorted rows, with linear interpolation. It is NaN if any value is."""
    place = share * (ordered.shape[1] - 1)
    low, high = ordered[:, math.floor(place)], ordered[:, math.ceil(place)]
    between = np.where(low == high, low, low + place % 1 * (high - low))
    return np.where(np.isnan(ordered[:, -1]), np.nan, between)


def _of_spread(estimate: Floats, se: Floats) -> Measures:
    n, ordered, esd = se.shape[1], np.sort(se), _sd(estimate)
    median = _quantile(ordered, 0.5)
    if n == 1:
        return {"median_se": (median, np.full(len(se), np.nan))}
    squares = (estimate - estimate.mean(axis=1, keepdims=True)) ** 2
    efficiency = _quantile(np.sort(esd[:, None] ** 2 / se**2), 0.5)
    # The median's error comes from the order statistics that bound its 95% interval.
    half = min(0.5, _Z95 / (2 * np.sqrt(n)))
    median_mcse = (_quantile(ordered, 0.5 + half) - _quantile(ordered, 0.5 - half)) / (2 * _Z95)
    on_log_median = np.sign(se - median[:, None]) * (median_mcse * np.sqrt(n) / median)[:, None]
    _, relative_mcse = _mean(squares / esd[:, None] ** 2 - 2 * on_log_median)
    return {
        "median_se": (median, median_mcse),
        "esd": (esd, _mean(squares)[1] / (2 * esd)),
        "median_re": (efficiency, efficiency * relative_mcse),
    }


def measure(
    estimate: Floats,
    se: Floats,
    low: Floats,
    high: Floats,
    rejected: Bools,
    truth: Floats,
    scale: Scale,
) -> dict[str, Floats]:
    """`truth` is (cells,), as is each of the measures."""
    found: Measures = {}
    if estimate.size:
        truth = truth[:, None]
        with np.errstate(all="ignore"):
            size = np.nan_to_num(se).max(axis=1, keepdims=True)
            found = _of_errors(estimate, truth, scale, size)
            found |= _of_spread(scale.for_inference(estimate), se)
            found["mean_width"] = _mean(scale.for_inference(high) - scale.for_inference(low))
        found["rejection_pct"] = _percent(rejected)
        covered = _percent((low <= truth) & (truth <= high))
        coverage, mcse = np.where(np.isnan(truth.T), np.nan, covered)
        found["coverage_pct"] = coverage, mcse
    unknown = np.full((2, len(estimate)), np.nan)
    return {
        name + suffix: found.get(name, unknown)[part]
        for names in (PAPER_MEASURES, MORE_MEASURES)
        for part, suffix in enumerate(("", "_mcse"))
        for name in names
    }
