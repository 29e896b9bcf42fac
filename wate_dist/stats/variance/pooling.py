"""One result from several: of imputed tables, or of repeated splits. These run along axis 0."""

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.variance.intervals import Interval
from wate_dist.stats.variance.joint import Joint


def _barnard_rubin(share: Floats, between_df: int, complete_df: Floats | float) -> Floats:
    """`share` is the part of the variance that is between the tables."""
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
    return 1 / (share**2 / between_df + 1 / observed)


def rubin(parts: Interval, units: int) -> tuple[Interval, Floats]:
    """variance = mean(se^2) + (1 + 1/M) var(estimates). Then the missing information's share."""
    count, within = len(parts.estimate), (parts.se**2).mean(axis=0)
    total = within + (1 + 1 / count) * parts.estimate.var(axis=0, ddof=1)
    share = np.where(total > 0, 1 - within / total, 0)
    df = _barnard_rubin(share, count - 1, np.minimum(np.mean(parts.df, axis=0), units - 1))
    skewness = np.mean(parts.skewness, axis=0) * (1 - share) ** 1.5  # the rest is symmetric
    pooled = Interval(parts.estimate.mean(axis=0), np.sqrt(total), skewness, df)
    return pooled, share + (1 - share) * 2 / (df + 3)


def median_of_splits(parts: Interval) -> Interval:
    """variance = median(se^2 + (estimate - the median estimate)^2)."""
    estimate = np.median(parts.estimate, axis=0)
    se = np.sqrt(np.median(parts.se**2 + (parts.estimate - estimate) ** 2, axis=0))
    return Interval(estimate, se, np.zeros(se.shape), np.full(se.shape, np.inf))


def _mean_by_cluster(parts: list[Joint]) -> Floats | None:
    own = [part.by_cluster for part in parts if part.by_cluster is not None]
    return np.mean(own, axis=0) if own else None


def rubin_jointly(parts: list[Joint], units: int) -> Joint:
    """As Li, Raghunathan and Rubin do, this takes one share of missing information for all."""
    effects, count = np.array([part.effects for part in parts]), len(parts)
    within, gaps = np.mean([part.covariance for part in parts], axis=0), effects - effects.mean(0)
    inverse = np.linalg.pinv(np.nan_to_num(within), hermitian=True)
    size = effects.shape[-1]
    between = np.einsum("m...i,...ij,m...j->...", gaps, inverse, gaps) / (size * (count - 1))
    growth = 1 + (1 + 1 / count) * between
    df = _barnard_rubin(1 - 1 / growth, size * (count - 1), units - 1)
    return Joint(effects.mean(0), within * growth[..., None, None], _mean_by_cluster(parts), df)


def median_jointly(parts: list[Joint]) -> Joint:
    """For two arms, and so one contrast."""
    effects = np.array([part.effects for part in parts])
    se = np.sqrt([part.covariance[..., 0] for part in parts])
    pooled = median_of_splits(Interval(effects, se))
    if (by_cluster := _mean_by_cluster(parts)) is not None:
        # Longer than the median standard error, they would give subgroups a correlation above 1.
        by_cluster *= (np.median(se, axis=0) / np.linalg.norm(by_cluster, axis=-1))[..., None]
    return Joint(pooled.estimate, pooled.se[..., None] ** 2, by_cluster, parts[0].df)
