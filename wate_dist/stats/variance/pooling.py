"""One result from several: of imputed tables, or of repeated splits. These run along axis 0."""

from dataclasses import replace

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.variance.intervals import Interval
from wate_dist.stats.variance.joint import Joint


def _barnard_rubin(share: Floats, between_df: int, complete_df: Floats | float) -> Floats:
    """`share` is the part of the variance that is between the tables."""
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
    return np.where(share == 0, complete_df, 1 / (share**2 / between_df + 1 / observed))


def _between_share(parts: Interval) -> tuple[Floats, Floats]:
    """The total variance, and the part of it that is between the data sets."""
    count, within = len(parts.estimate), (parts.se**2).mean(axis=0)
    total = within + (1 + 1 / count) * parts.estimate.var(axis=0, ddof=1)
    return total, np.where(total > 0, 1 - within / total, 0)


def rubin(parts: Interval, units: int) -> Interval:
    """variance = mean(se^2) + (1 + 1/M) var(estimates)."""
    total, share = _between_share(parts)
    complete_df = np.minimum(np.mean(parts.df, axis=0), units - 1)
    df = _barnard_rubin(share, len(parts.estimate) - 1, complete_df)
    skewness = np.mean(parts.skewness, axis=0) * (1 - share) ** 1.5  # the rest is symmetric
    return Interval(parts.estimate.mean(axis=0), np.sqrt(total), skewness, df)


def missing_information(parts: Interval, rows: int) -> Floats:
    """The fraction that R's mice reports.

    Its degrees of freedom start from the rows. Few clusters or a skewed estimate lower those of an
    interval, but complete data would have them too.
    """
    _, share = _between_share(parts)
    df = _barnard_rubin(share, len(parts.estimate) - 1, rows - 1)
    return np.where(share == 0, 0, share + (1 - share) * 2 / (df + 3))


def median_of_splits(parts: Interval) -> Interval:
    """variance = median(se^2 + (estimate - the median estimate)^2)."""
    estimate = np.median(parts.estimate, axis=0)
    se = np.sqrt(np.median(parts.se**2 + (parts.estimate - estimate) ** 2, axis=0))
    df = np.broadcast_to(parts.df, parts.se.shape).min(axis=0)  # a survey's design limits them
    return Interval(estimate, se, np.zeros(se.shape), df)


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
    effects = np.array([part.effects for part in parts])
    se = np.sqrt([part.covariance.diagonal(0, -2, -1) for part in parts])
    pooled = median_of_splits(Interval(effects, se))
    if (by_cluster := _mean_by_cluster(parts)) is not None:
        # Longer than the median standard error, they would give subgroups a correlation above 1.
        by_cluster *= (np.median(se, axis=0) / np.linalg.norm(by_cluster, axis=-1))[..., None]
    if effects.shape[-1] > 1:
        return replace(median_of_several(parts), by_cluster=by_cluster)
    return Joint(pooled.estimate, pooled.se[..., None] ** 2, by_cluster, parts[0].df)


def median_of_several(parts: list[Joint]) -> Joint:
    """For several contrasts. A median of matrices need be no covariance, so theirs is the mean."""
    effects = np.array([part.effects for part in parts])
    gaps = (effects - np.median(effects, axis=0))[..., None]
    covariance = np.mean([part.covariance for part in parts] + gaps @ gaps.mT, axis=0)
    return Joint(np.median(effects, axis=0), covariance, None, parts[0].df)
