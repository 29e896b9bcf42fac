"""Covariate balance, as standardized mean differences."""

import numpy as np
import pandas as pd

from wate_dist.stats.effects.weights import Weights


def balance_table(weighting: Weights, labels: list[str], estimands: list[str]) -> pd.DataFrame:
    """(treated mean - control mean) / sqrt(mean of the arms' variances), for each design column.

    Among several arms, the difference is that of the two furthest apart. The variances are those
    before propensity weighting, so every estimand has one yardstick.
    """
    sample = weighting.sample
    means, variances = [], []
    for rows, totals in zip(sample.arms, weighting.arm_totals, strict=True):
        x, share = sample.columns[1:, rows], sample.weights[rows] / sample.weights[rows].sum()
        plain = x @ share
        means.append(np.column_stack([plain, x @ weighting.w[:, rows].T / totals]))
        variances.append((np.einsum("ji,ji,i->j", x, x, share) - plain**2) / (1 - share @ share))
    difference = means[0] - means[1] if len(means) == 2 else np.ptp(means, axis=0)
    pooled = np.mean(variances, axis=0)
    varies = pooled > 1e-14  # columns have a range of 1, or are constant
    return pd.DataFrame(
        difference[varies] / np.sqrt(pooled[varies, None]),
        index=pd.Index(labels[1:], name="covariate", dtype=str)[varies],
        columns=["unweighted", *estimands],
    )
