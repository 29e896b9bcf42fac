"""Quantiles of a column that lies in the parts of a table."""

import numpy as np

from wate_dist.stats import across
from wate_dist.stats.arrays import Floats, Ints

POINTS = 4096
MOST_BETWEEN = 2 / POINTS
_AT_ONCE = 2**14


def _thinned(tally: across.Tally) -> across.Tally:
    """Evenly spaced values, each of which stands for the rows at or just below it."""
    if len(tally.values) <= POINTS:
        return tally
    so_far = tally.counts.cumsum()
    kept = np.unique(np.searchsorted(so_far, np.arange(1, POINTS + 1) * so_far[-1] / POINTS))
    return across.Tally(tally.values[kept], np.diff(so_far[kept], prepend=0))


def grid(values: Floats) -> Floats:
    """At most `POINTS` of the values, with the greatest. If there are no more, it is all of them.

    Otherwise at most `MOST_BETWEEN` of the rows lie strictly between two neighbours. Thinning
    each part's values accounts for half of that, and thinning them together for the other half.
    """

    def own() -> list[across.Tally]:
        return [_thinned(across.Tally(*np.unique(values[np.isfinite(values)], return_counts=True)))]

    def chosen(parts: list[across.Tally]) -> Floats:
        every = across.Tally(*map(np.concatenate, zip(*parts, strict=True)))
        return _thinned(parts[0].joined(every)).values

    return across.decided(own, chosen)


def places(points: Floats, values: Floats) -> Ints:
    """For each value, the first point that is no less. `searchsorted` takes 4 times as long."""
    padded, found = np.append(points, np.full(POINTS, np.inf)), np.zeros(len(values), np.int64)
    for start in range(0, len(values), _AT_ONCE):
        own, out = values[start : start + _AT_ONCE], found[start : start + _AT_ONCE]
        for step in 2 ** np.arange(max(len(points) - 1, 0).bit_length())[::-1]:
            out += step * (padded[step - 1 :].take(out) < own)
    return found


def exact(values: Floats, shares: Floats) -> Floats:
    """As `np.quantile` gives them. Only the few values about each one leave their parts."""
    if not across.in_parts() or not len(shares):
        return np.quantile(values, shares) if len(shares) else shares
    edges = grid(values)
    bins = places(edges, values)
    so_far = across.total(lambda: np.bincount(bins, minlength=len(edges))).cumsum()
    position = shares * (so_far[-1] - 1)
    ranks = np.array([np.floor(position), np.ceil(position)])
    holding = np.searchsorted(so_far, ranks, "right")
    near = across.tally(values[np.isin(bins, holding)])
    # A rank counts from the end of its bin, among all values as among the near ones.
    among_near = near.up_to(edges[holding]) - (so_far[holding] - ranks)
    below, above = near.values[np.searchsorted(near.counts.cumsum(), among_near, "right")]
    return below + (position - ranks[0]) * (above - below)
