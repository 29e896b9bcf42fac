"""Performance measures of one cell, each with its Monte Carlo standard error.

They are over the replicates given. For ratios, all but the relative bias use the logarithm. With
a truth of NaN, those that need it are NaN.
"""

from statistics import NormalDist

import numpy as np

from wate_dist.stats.arrays import Bools, Floats
from wate_dist.stats.scales import Scale

PAPER_MEASURES = ("arbias_pct", "rmse", "coverage_pct", "median_se", "esd", "median_re")
MORE_MEASURES = ("bias", "mean_width", "rejection_pct")
_Z95 = NormalDist().inv_cdf(0.975)
Measures = dict[str, tuple[float, float]]


def coverage_band(level: float, replicates: float) -> tuple[float, float]:
    """Where 95% of studies would find the coverage of an exact interval, in percent."""
    margin = _Z95 * np.sqrt(level * (1 - level) / max(replicates, 1))
    return 100 * (level - margin), 100 * (level + margin)


def _mean(values: Floats) -> tuple[float, float]:
    n = len(values)
    return values.mean(), values.std(ddof=1) / np.sqrt(n) if n > 1 else np.nan


def _percent(events: Bools) -> tuple[float, float]:
    share, n = events.mean(), len(events)
    return 100 * share, 100 * np.sqrt(share * (1 - share) / n) if n > 1 else np.nan


def _of_errors(estimate: Floats, truth: float, scale: Scale, size: float) -> Measures:
    error = scale.for_inference(estimate) - scale.for_inference(np.array(truth))
    # A truth of zero, up to quadrature's rounding, has no relative bias.
    relative, mcse = _mean(
        100 * (estimate - truth) / (truth if abs(truth) > 1e-12 * size else np.nan)
    )
    square, square_mcse = _mean(error**2)
    return {
        "arbias_pct": (abs(relative), mcse),
        "bias": _mean(error),
        "rmse": (np.sqrt(square), square_mcse / (2 * np.sqrt(square))),
    }


def _of_spread(estimate: Floats, se: Floats) -> Measures:
    n, median = len(se), np.median(se)
    if n == 1:
        return {"median_se": (median, np.nan)}
    esd, squares = estimate.std(ddof=1), (estimate - estimate.mean()) ** 2
    efficiency = np.median(esd**2 / se**2)
    # The median's error comes from the order statistics that bound its 95% interval.
    half = min(0.5, _Z95 / (2 * np.sqrt(n)))
    low, high = np.quantile(se, [0.5 - half, 0.5 + half])
    median_mcse = (high - low) / (2 * _Z95)
    on_log_median = np.sign(se - median) * median_mcse * np.sqrt(n) / median
    return {
        "median_se": (median, median_mcse),
        "esd": (esd, _mean(squares)[1] / (2 * esd)),
        "median_re": (efficiency, efficiency * _mean(squares / esd**2 - 2 * on_log_median)[1]),
    }


def measure(
    estimate: Floats,
    se: Floats,
    low: Floats,
    high: Floats,
    rejected: Bools,
    truth: float,
    scale: Scale,
) -> dict[str, float]:
    found: Measures = {}
    if len(estimate):
        with np.errstate(all="ignore"):
            found = _of_errors(estimate, truth, scale, np.nan_to_num(se).max())
            found |= _of_spread(scale.for_inference(estimate), se)
            found["mean_width"] = _mean(scale.for_inference(high) - scale.for_inference(low))
        found["rejection_pct"] = _percent(rejected)
        if not np.isnan(truth):
            found["coverage_pct"] = _percent((low <= truth) & (truth <= high))
    return {
        name + suffix: found.get(name, (np.nan, np.nan))[part]
        for names in (PAPER_MEASURES, MORE_MEASURES)
        for part, suffix in enumerate(("", "_mcse"))
        for name in names
    }
