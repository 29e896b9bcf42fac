"""Weighted summaries of a covariate in each arm. With v the weights, scaled to sum to 1 there:

variance = sum v (x - mean)^2 / (1 - sum v^2)
a quantile is the least x at which the weighted distribution reaches it
KS is the largest gap between two arms' distributions
"""

from dataclasses import dataclass

import numpy as np

from wate_dist.stats.arrays import Floats

_QUANTILES = np.array([0.5, 0.25, 0.75])


@dataclass(frozen=True)
class Summaries:
    """Under W sets of weights, of which the first is the one before propensity weighting."""

    by_arm: Floats  # (W, A, 5): mean, sd, median, q1, q3
    smd: Floats  # (W,). These three are of the arms furthest apart, if there are several
    variance_ratio: Floats
    ks: Floats


def largest_difference(means: Floats, with_target: bool) -> Floats:
    """Between the groups along axis 0; or between an arm and the target, which is the last."""
    if with_target:
        gaps = means[:-1] - means[-1]
        return np.take_along_axis(gaps, np.abs(gaps).argmax(axis=0)[None], axis=0)[0]
    return means[0] - means[1] if len(means) == 2 else np.ptp(means, axis=0)


def summarize(
    x: Floats, weights: Floats, arms: tuple[slice, ...], with_target: bool = False
) -> Summaries:
    """`x` is (n,), and its gaps are passed over. `weights` are (W, n)."""
    by_arm, grid = np.full((len(weights), len(arms), 5), np.nan), np.unique(x[np.isfinite(x)])
    highest, lowest = np.zeros((len(weights), len(grid))), np.ones((len(weights), len(grid)))
    with np.errstate(all="ignore"):
        for a, rows in enumerate(arms):
            seen = rows.start + np.flatnonzero(np.isfinite(x[rows]))
            if not len(seen):
                highest[:] = np.nan
                continue
            order = seen[np.argsort(x[seen])]
            own, v = x[order], weights.take(order, axis=1)
            v /= v.sum(axis=1, keepdims=True)
            mean, reached = own[0] + v @ (own - own[0]), v.cumsum(axis=1)
            variance = np.vecdot(v, (own - mean[:, None]) ** 2) / (1 - np.vecdot(v, v))
            places = [np.searchsorted(each, _QUANTILES - 1e-12) for each in reached]
            by_arm[:, a] = np.column_stack([mean, np.sqrt(variance), own.take(places, mode="clip")])
            below = np.searchsorted(own, grid, "right")
            distribution = reached.take(below - 1, axis=1) * (below > 0)
            np.maximum(highest, distribution, out=highest)
            np.minimum(lowest, distribution, out=lowest)
        means, variances = by_arm[..., 0].T, by_arm[..., 1].T ** 2
        two = len(arms) == 2
        difference = largest_difference(means, with_target)
        ratio = variances[0] / variances[1] if two else variances.max(0) / variances.min(0)
        smd = difference / np.sqrt(variances[:, 0].mean())
    return Summaries(by_arm, smd, ratio, (highest - lowest).max(axis=1, initial=0))
