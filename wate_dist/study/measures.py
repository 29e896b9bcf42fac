"""Performance measures of one cell, each with its Monte Carlo standard error."""

from statistics import NormalDist

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.scales import Scale

MEASURES = ("arbias_pct", "rmse", "coverage_pct", "median_se", "esd", "median_re")
_Z95 = NormalDist().inv_cdf(0.975)


def coverage_band(level: float, replicates: float) -> tuple[float, float]:
    """Where 95% of studies would find the coverage of an exact interval, in percent."""
    margin = _Z95 * np.sqrt(level * (1 - level) / max(replicates, 1))
    return 100 * (level - margin), 100 * (level + margin)


def _mcse(values: Floats) -> float:
    return values.std(ddof=1) / np.sqrt(len(values))


def measure(
    estimate: Floats, se: Floats, truth: float, scale: Scale, level: float
) -> dict[str, float]:
    """Measures over the replicates given. For ratios, all but the bias use the logarithm."""
    n = len(estimate)
    values = dict.fromkeys([*MEASURES, *(f"{name}_mcse" for name in MEASURES)], np.nan)
    if n == 0:
        return values
    error = scale.for_inference(estimate) - scale.for_inference(np.array(truth))
    covered = np.mean(np.abs(error) <= NormalDist().inv_cdf(0.5 + level / 2) * se)
    # A truth of zero, up to quadrature's rounding, has no relative bias.
    relative = 100 * (estimate - truth) / (truth if abs(truth) > 1e-12 * se.max() else np.nan)
    with np.errstate(all="ignore"):
        rmse, median = np.sqrt(np.mean(error**2)), np.median(se)
        values |= {
            "arbias_pct": abs(relative.mean()),
            "rmse": rmse,
            "coverage_pct": 100 * covered,
            "median_se": median,
        }
        if n == 1:
            return values
        esd, squares = error.std(ddof=1), (error - error.mean()) ** 2
        efficiency = np.median(esd**2 / se**2)
        # The median's error comes from the order statistics that bound its 95% interval.
        half = min(0.5, _Z95 / (2 * np.sqrt(n)))
        low, high = np.quantile(se, [0.5 - half, 0.5 + half])
        median_mcse = (high - low) / (2 * _Z95)
        on_log_median = np.sign(se - median) * median_mcse * np.sqrt(n) / median
        return values | {
            "esd": esd,
            "median_re": efficiency,
            "arbias_pct_mcse": _mcse(relative),
            "rmse_mcse": _mcse(error**2) / (2 * rmse),
            "coverage_pct_mcse": 100 * np.sqrt(covered * (1 - covered) / n),
            "median_se_mcse": median_mcse,
            "esd_mcse": _mcse(squares) / (2 * esd),
            "median_re_mcse": efficiency * _mcse(squares / esd**2 - 2 * on_log_median),
        }
