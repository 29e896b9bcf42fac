"""Wald tests: that several contrasts are all zero, or are the same in every subgroup."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc, fdtrc

from wate_dist.stats import across
from wate_dist.stats.arrays import Floats


@dataclass(frozen=True)
class Joint:
    """K contrasts, for each cell of the leading axes."""

    effects: Floats  # (..., K)
    covariance: Floats  # (..., K, K)
    by_cluster: Floats | None  # (..., K, clusters): the influences, if subgroups share clusters
    df: Floats  # (...): of the covariance; infinite unless imputations were pooled


class Test(NamedTuple):
    statistic: float
    df: int
    p_value: float


def wald_test(effects: Floats, covariance: Floats, df: float, clusters: int | None) -> Test:
    """NaN where the covariance is singular, as it is with fewer clusters than contrasts.

    Few clusters estimate a large covariance so badly that chi-square would reject far too often.
    So several contrasts of clustered data take Hotelling's F.
    """
    size = len(effects)
    with np.errstate(all="ignore"):
        se = np.sqrt(covariance.diagonal())
        correlation, z = covariance / np.outer(se, se), effects / se
    usable = size and np.isfinite(correlation).all() and np.isfinite(z).all()
    if not usable or (size > 1 and np.linalg.eigvalsh(correlation)[0] <= 1e-12):
        return Test(np.nan, size, np.nan)
    statistic = float(z @ (np.linalg.solve(correlation, z) if size > 1 else z))
    scaled = statistic / size
    if clusters is not None and size > 1:
        scaled, df = scaled * (clusters - size) / (clusters - 1), min(df, clusters - size)
    p = chdtrc(size, statistic) if np.isinf(df) else fdtrc(size, df, scaled)
    return Test(statistic, size, float(p))


def same_in_all(groups: list[Joint], cell: tuple[int, ...], clusters: int | None) -> Test:
    """Over the groups that have this cell. They are independent, unless clusters span them."""
    groups = [g for g in groups if np.isfinite(g.effects[cell] + g.covariance[cell]).all()]
    if len(groups) < 2:
        return Test(np.nan, 0, np.nan)
    covariance = block_diag(*(group.covariance[cell] for group in groups))
    size = len(covariance) // len(groups)
    if shared := [group.by_cluster[cell] for group in groups if group.by_cluster is not None]:
        between = np.kron(1 - np.eye(len(groups)), np.ones((size, size)))
        covariance += between * across.total(lambda: np.vstack(shared) @ np.vstack(shared).T)
    differences = np.kron(np.diff(np.eye(len(groups)), axis=0), np.eye(size))
    effects = differences @ np.concatenate([group.effects[cell] for group in groups])
    df = min(group.df[cell] for group in groups)
    return wald_test(effects, differences @ covariance @ differences.T, df, clusters)
