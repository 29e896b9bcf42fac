"""Weighted summaries of a covariate in each arm. With v the weights, scaled to sum to 1 there:

variance = sum v (x - mean)^2 / (1 - sum v^2)
a quantile is the least x at which the weighted distribution reaches it
KS is the largest gap between two arms' distributions
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.stats.quantiles import grid, places

_QUANTILES = np.array([0.5, 0.25, 0.75]) - 1e-12
_ROWS_AT_ONCE = 2**14
_MOST_SORTED = 100_000
_ROWS_PER_BIN = 64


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


def _sums(x: Floats, weights: Sequence[Floats]) -> Floats:
    """Of an arm's known values, (4, W): the sums of w and w^2, the mean, and its squares."""
    found, known = np.zeros((4, len(weights))), np.isfinite(x)
    rows = slice(None) if known.all() else known
    if len(x := x[rows]):
        shifted = x - x[0]  # so that a constant has no variance at all
        for out, w in zip(found.T, weights, strict=True):
            v = w[rows]
            if (total := v.sum()) != 0:
                deviations = shifted - (mean := v @ shifted / total)
                out[:] = total, v @ v, x[0] + mean, v @ np.square(deviations, out=deviations)
    return found


def _joined(first: Floats, second: Floats) -> Floats:
    """Two parts' `_sums`."""
    both, gap = first + second, second[2] - first[2]
    with np.errstate(all="ignore"):
        share = np.where(second[0] == 0, 0, second[0] / both[0])
    both[2], both[3] = first[2] + share * gap, both[3] + first[0] * share * gap**2
    return both


def _moments(
    x: Floats, weights: Sequence[Floats], arms: tuple[slice, ...], is_known: bool
) -> list[Floats]:
    """The total weight, the mean and the SD, each (A, W)."""

    def own() -> Floats:
        return np.stack([_sums(x[rows], [w[rows] for w in weights]) for rows in arms], axis=1)

    sums = across.total(own, join=_joined)
    total, of_squares, mean, squares = np.where(sums[0] == 0, np.nan, sums)
    if is_known:  # a population's own variance; or none, if only its mean is known
        of_squares[-1] = 0
        squares[-1, squares[-1] <= 1e-20 * total[-1] * mean[-1] ** 2] = np.nan
    return [total, mean, np.sqrt(squares / (total - of_squares / total))]


def _distributions(
    x: Floats, weights: Sequence[Floats], arms: tuple[slice, ...], totals: Floats
) -> tuple[Floats, Floats]:
    """The quantiles (W, A, 3) and KS (W,), in one pass through the sorted values."""
    known = np.isfinite(x)
    order = np.argsort(x) if known.all() else np.flatnonzero(known)[np.argsort(x[known])]
    quantiles, ks = np.full((*totals.shape, 3), np.nan), np.zeros(len(weights))
    so_far = np.zeros((*totals.shape, 1))
    for start in range(0, len(order), _ROWS_AT_ONCE):
        rows = order[start : start + _ROWS_AT_ONCE]
        values = x[order[start : start + _ROWS_AT_ONCE + 1]]
        inside = np.array([(rows >= arm.start) & (rows < arm.stop) for arm in arms])
        reached = (np.array([w.take(rows) for w in weights])[:, None] * inside).cumsum(axis=-1)
        reached /= totals[..., None]
        reached += so_far
        so_far = reached[..., -1:]
        for w, a, q in np.argwhere(np.isnan(quantiles) & (so_far >= _QUANTILES)):
            quantiles[w, a, q] = values[reached[w, a].searchsorted(_QUANTILES[q])]
        last_of_ties = np.diff(values, append=np.inf)[: len(rows)] > 0
        ks = np.maximum(ks, (np.ptp(reached, axis=1) * last_of_ties).max(axis=1))
    return quantiles, np.where(np.isnan(totals).any(axis=1), np.nan, ks)


def _deciding_bins(shares: Floats) -> Bools:
    """The bins in which a quantile or the largest gap can lie. `shares` is (W, A, bins)."""
    after = shares.cumsum(axis=-1)
    before = after - shares
    least_ks = np.ptp(after, axis=1).max(axis=1, keepdims=True)
    deciding = (after.max(axis=1) - before.min(axis=1) > least_ks).any(axis=0)
    for q in _QUANTILES:
        deciding |= ((before < q + 1e-9) & (after > q - 1e-9)).any(axis=(0, 1))
    return deciding


def _condensed(
    x: Floats, weights: Sequence[Floats], arms: tuple[slice, ...], totals: Floats
) -> tuple[Floats, list[Floats], tuple[slice, ...]]:
    """Far fewer rows with the same quantiles and KS, since sorting is slow.

    A histogram shows the few bins in which those can lie. In each other bin, an arm's rows become
    one. So do its rows that are tied at the value which stands for their bin.
    """
    known, count = np.isfinite(x), len(x) // _ROWS_PER_BIN
    some = x[known][:: max(1, int(known.sum()) // 10_000)]
    low, high = np.quantile(some, [0.001, 0.999], method="nearest") if len(some) else (0, 0)
    width = high / count - low / count
    bins = (x / (width or 1) - low / (width or 1)).clip(0, count - 1).astype(np.intp)
    bins[~known] = count  # a last bin, for missing values
    values = np.full(count + 1, np.nan)
    values[bins] = x
    sums = np.array([[np.bincount(bins[a], w[a], count + 1) for a in arms] for w in weights])

    matters = np.append(_deciding_bins(np.nan_to_num(sums[..., :-1] / totals[..., None])), False)
    apart, parts = matters[bins] & (x != values[bins]), []
    for a, rows in enumerate(arms):
        kept = rows.start + np.flatnonzero(apart[rows])
        own = np.array([w[kept] for w in weights])
        rest = sums[:, a] - [np.bincount(bins[kept], w, count + 1) for w in own]
        parts.append(np.block([[values, x[kept]], [rest, own]]))
    edges, table = accumulate((part.shape[1] for part in parts), initial=0), np.hstack(parts)
    return table[0], list(table[1:]), tuple(slice(*ends) for ends in pairwise(edges))


def _on_a_grid(
    x: Floats, weights: Sequence[Floats], arms: tuple[slice, ...]
) -> tuple[Floats, list[Floats], tuple[slice, ...]]:
    """For a table in parts: each value is moved up to the next point of a grid of its quantiles."""
    points = grid(x)
    size = len(points)

    def own() -> Floats:
        bins = np.where(np.isfinite(x), places(points, x), size)
        sums = [[np.bincount(bins[a], w[a], size + 1)[:size] for a in arms] for w in weights]
        return np.array(sums, float).reshape(len(weights), -1)

    rows = tuple(slice(a * size, (a + 1) * size) for a in range(len(arms)))
    return np.tile(points, len(arms)), list(across.total(own)), rows


def summarize(
    x: Floats,
    weights: Sequence[Floats],
    arms: tuple[slice, ...],
    with_target: bool = False,
    is_known: bool = False,
) -> Summaries:
    """`x` is (n,), and its missing values are passed over. Each of the `weights` is (n,) too."""
    with np.errstate(all="ignore"):
        (totals, means, sds), condensed = across.together(
            lambda: _moments(x, weights, arms, is_known),
            lambda: _on_a_grid(x, weights, arms) if across.in_parts() else None,
        )
        if condensed or len(x) > _MOST_SORTED:
            x, weights, arms = condensed or _condensed(x, weights, arms, totals.T)
        quantiles, ks = _distributions(x, weights, arms, totals.T)
        sds[np.isinf(sds)] = np.nan  # an overflow must not read as perfect balance
        variances, two = sds**2, len(arms) == 2
        ratio = variances[0] / variances[1] if two else variances.max(0) / variances.min(0)
        before = (
            variances[:-1, 0] if with_target and np.isnan(variances[-1, 0]) else variances[:, 0]
        )
        smd = largest_difference(means, with_target) / np.sqrt(before.mean())
    return Summaries(np.dstack([means.T, sds.T, quantiles]), smd, ratio, ks)


def spread_by_chance(effective_sizes: Floats) -> Floats:
    """The SD of a standardized difference between the two smallest arms, from sizes (A, E)."""
    return np.sqrt((1 / np.sort(effective_sizes, axis=0)[:2]).sum(axis=0))
