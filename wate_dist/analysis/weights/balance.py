"""Covariate balance, as standardized mean differences."""

import numpy as np
import pandas as pd

from wate_dist.analysis.data.layout import Layout
from wate_dist.stats.arrays import Floats
from wate_dist.stats.baseline import largest_difference
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.weights import Weights


def _frame(values: Floats, rows: list[str], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(values, pd.Index(rows, name="covariate", dtype=str), columns)


def balance_table(layout: Layout, weighting: Weights) -> Later[pd.DataFrame]:
    """(treated mean - control mean) / sqrt(mean of the arms' variances), for each design column.

    Among several arms, the difference is that of the two furthest apart; and with a target, that of
    the arm furthest from it. The variances are those before weighting, so every estimand has one
    yardstick.
    """
    sample, labels, estimands = layout.sample, layout.column_names, layout.spec.estimands
    groups = [(rows, weighting.w) for rows in sample.arms]
    if layout.outside:
        groups.append((layout.target_rows, weighting.g))
    means, variances = [], []
    for rows, w in groups:
        x, share = sample.columns[1:, rows], sample.weights[rows] / sample.weights[rows].sum()
        plain = x @ share
        means.append(np.column_stack([plain, x @ w[:, rows].T / w[:, rows].sum(axis=1)]))
        if len(share) > 1:  # a target may be one row of means
            squares = np.einsum("ji,ji,i->j", x, x, share)
            variances.append((squares - plain**2) / (1 - share @ share))
    difference = largest_difference(np.array(means), bool(layout.outside))
    pooled = np.mean(variances, axis=0)
    varies = pooled > 1e-14  # columns have a range of 1, or are constant
    if layout.outside:
        varies &= [term != layout.outside.source for term in layout.terms[1:]]
    names = [label for label, kept in zip(labels[1:], varies, strict=True) if kept]
    standardized = difference[varies] / np.sqrt(pooled[varies, None])
    return Later(_frame, standardized, names, ["unweighted", *estimands])
