"""Covariate balance, as standardized mean differences."""

import numpy as np
import pandas as pd

from wate_dist.stats.estimator import Weighting


def balance_table(weighting: Weighting, labels: list[str], estimands: list[str]) -> pd.DataFrame:
    """(treated mean - control mean) / sqrt(mean of the arms' variances), for each design column.

    The variances are those before propensity weighting, so every estimand has one yardstick.
    """
    sample = weighting.score.sample
    means, variances = [], []
    for rows, totals in zip(sample.arms, weighting.arm_total, strict=True):
        x, share = sample.columns[1:, rows], sample.weights[rows] / sample.weights[rows].sum()
        plain = x @ share
        means.append(np.column_stack([plain, x @ weighting.weights[:, rows].T / totals]))
        variances.append((np.einsum("ji,ji,i->j", x, x, share) - plain**2) / (1 - share @ share))
    pooled = (variances[0] + variances[1]) / 2
    varies = pooled > 1e-14  # columns have a range of 1, or are constant
    return pd.DataFrame(
        (means[0] - means[1])[varies] / np.sqrt(pooled[varies, None]),
        index=pd.Index(labels[1:], name="covariate", dtype=str)[varies],
        columns=["unweighted", *estimands],
    )
