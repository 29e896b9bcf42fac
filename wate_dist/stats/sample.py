"""One data set, laid out for the estimator."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wate_dist.errors import InputError, counted
from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Counts, Floats, Ints
from wate_dist.stats.caching import Summed, cached
from wate_dist.stats.variance.sampling import INDEPENDENT, Sampling


@dataclass(frozen=True)
class Sample(Summed):
    """Rows sorted by arm, so that an arm is a slice. The last arm is the control or reference.

    Any rows after the arms belong to a target population, and have covariates only.
    """

    columns: Floats  # (columns, n): the intercept, then standardized covariates
    outcomes: Floats  # (outcomes, n)
    sizes: tuple[int, ...]  # (A,) the rows of each arm
    weights: Floats  # (n,) case weights: sampling weights, times counts in a resample
    order: Ints  # (n,) where each row stood in the input
    clusters: Ints | None  # (n,) numbered from 0
    known_scores: Floats | None  # (n,) of the first of two arms
    units: Floats  # (columns, 2): the centre and the range that each column had
    sampling: Sampling = INDEPENDENT
    # If it is a part of a table: each arm's rows in all parts, and how many clusters have rows in
    # several parts. Those have the lowest numbers, and the same ones in every part.
    sizes_in_all: tuple[int, ...] | None = None
    spanning: int = 0

    @property
    def n(self) -> int:
        return len(self.weights)

    @property
    def table_sizes(self) -> tuple[int, ...]:
        """Each arm's rows in the whole table."""
        return self.sizes_in_all or self.sizes

    @property
    def table_size(self) -> int:
        return sum(self.sizes_in_all) if self.sizes_in_all else self.n

    @property
    def everyone(self) -> slice:
        return slice(0, self.n)

    @cached
    def arms(self) -> tuple[slice, ...]:
        edges = itertools.accumulate(self.sizes, initial=0)
        return tuple(itertools.starmap(slice, itertools.pairwise(edges)))

    @cached
    def z(self) -> Bools:
        """(A, n): whether each row is in each arm."""
        arms, outside = len(self.sizes), self.n - sum(self.sizes)
        return np.repeat(np.eye(arms, arms + 1, dtype=bool), [*self.sizes, outside], axis=1)

    @property
    def in_an_arm(self) -> Bools:
        return np.arange(self.n) < sum(self.sizes)

    @cached
    def effective_sizes(self) -> Floats:
        """Kish's, of each arm under its case weights."""
        arms = [self.weights[rows] for rows in self.arms]
        totals, squares = across.total(lambda: np.transpose([(w.sum(), w @ w) for w in arms]))
        return totals**2 / squares

    @cached
    def reach(self) -> Floats:
        """Each column's largest absolute value."""
        return np.maximum(self.columns.max(axis=1), -self.columns.min(axis=1))

    @cached
    def n_units(self) -> int:
        """The number of independent units: clusters if there are any, else rows."""
        return (
            self.n
            if self.clusters is None
            else int(self.clusters.max(initial=self.spanning - 1)) + 1
        )

    def by_unit(self, values: Floats, rows: slice = slice(None)) -> Floats:
        """Sum (E, rows) within clusters. Without clusters, the values as they are."""
        if self.clusters is None:
            return values
        sums = [np.bincount(self.clusters[rows], row, self.n_units) for row in values]
        return np.array(sums, float)

    def completed(self, by_unit: Floats) -> Floats:
        """Sums by unit, with what other parts add to the clusters that span parts."""
        if not self.spanning:
            return by_unit
        whole = across.total(by_unit[..., : self.spanning])
        return np.concatenate([whole, by_unit[..., self.spanning :]], axis=-1)

    @property
    def first_counted(self) -> int:
        """The driver's part counts the clusters that span parts, and each other part its own."""
        return self.spanning if across.part_number() else 0

    def count_units(self) -> int:
        """Of the whole table."""
        return across.total(self.n_units - self.first_counted)

    def counted(self, by_unit: Floats) -> Floats:
        """Completed sums, of which each unit's stands in one part only."""
        return self.completed(by_unit)[..., self.first_counted :] if self.spanning else by_unit

    def units_of(self, rows: slice) -> slice:
        """Where among all the units the result of `by_unit` for these rows belongs."""
        return rows if self.clusters is None else slice(None)

    def resampled(self, counts: Counts) -> "Sample":
        """The rows that were drawn, each once, with its count multiplied into its weight."""
        drawn = counts > 0
        sizes = tuple(int(drawn[rows].sum()) for rows in self.arms)
        return Sample(
            columns=self.columns.compress(drawn, axis=1),
            outcomes=self.outcomes.compress(drawn, axis=1),
            sizes=sizes,
            weights=(self.weights * counts)[drawn],
            order=self.order[drawn],
            clusters=None,
            known_scores=None if self.known_scores is None else self.known_scores[drawn],
            units=self.units,
            sizes_in_all=self.sizes_in_all and across.total(sizes),
        )


def require_finite(values: Floats, subject: str) -> None:
    """Every model's values pass through here. A NaN would make its column seem constant."""
    if count := across.total(lambda: int(np.count_nonzero(~np.isfinite(values))), 0):
        raise InputError(
            f"{subject} has {counted(count, 'missing or infinite value')}, which no model can "
            "take. Correct them, or leave those rows out with subset."
        )


class _Totals(NamedTuple):
    sizes: Ints  # of the arms
    weight: float
    sums: Floats  # of the covariates, as the next two are
    lows: Floats
    highs: Floats

    @classmethod
    def of(cls, sizes: Ints, weights: Floats | None, x: Floats) -> "_Totals":
        weight = sizes.sum() if weights is None else weights.sum()
        return cls(sizes, weight, x.sum(1), x.min(1, initial=np.inf), x.max(1, initial=-np.inf))

    def joined(self, other: "_Totals") -> "_Totals":
        sums = self.sizes + other.sizes, self.weight + other.weight, self.sums + other.sums
        return _Totals(
            *sums, np.minimum(self.lows, other.lows), np.maximum(self.highs, other.highs)
        )


def _standardize(x: Floats, totals: _Totals) -> Floats:
    """Centre and scale in place, so that units and offsets cannot hurt the conditioning."""
    low, high = totals.lows, totals.highs
    varies = high - low > 1e-14 * np.maximum(high, -low)  # by more than rounding
    centres, ranges = (
        np.where(varies, totals.sums / totals.sizes.sum(), low),
        np.where(varies, high - low, 1),
    )
    x -= centres[:, None]
    x *= (varies / ranges)[:, None]
    x[~varies] = 0
    return np.column_stack([np.append(0, centres), np.append(1, ranges)])


def make_sample(
    arm: Ints | Bools,
    covariates: Sequence[NDArray[Any]] | Floats,
    outcomes: Sequence[Floats] | Floats,
    *,
    weights: Floats | None = None,
    clusters: Ints | None = None,
    known_scores: Floats | None = None,
    then_by: Sequence[Floats] = (),
    names: Sequence[str] = (),
    arms: int = 2,
) -> Sample:
    """Lay out a data set. Covariate j becomes column j + 1, after the intercept.

    `arm` numbers the arms from 0. For two arms it may say instead who is treated. Within an arm,
    rows keep their order, unless they are sorted by the keys `then_by`. Errors call the covariates
    by their `names`. A part of a table may lack some of its `arms`.
    """
    for role, values in (("A weight", weights), ("A propensity score", known_scores)):
        if values is not None:
            require_finite(values, role)
    for values in outcomes:
        require_finite(values, "The outcome")
    numbers = (~arm if arm.dtype == bool else arm).astype(np.uint8)
    keys: list[NDArray[Any]] = [*reversed(then_by), numbers]
    order = np.lexsort(keys)
    columns = np.empty((len(covariates) + 1, len(order)))
    columns[0] = 1
    for j, column in enumerate(columns[1:]):
        np.take(np.asarray(covariates[j], dtype=float), order, out=column, mode="clip")
        require_finite(column, f"The covariate {names[j]!r}" if names else "A covariate")
    sizes = np.bincount(numbers, minlength=arms)
    totals = across.total(lambda: _Totals.of(sizes, weights, columns[1:]), join=_Totals.joined)
    units, mean_weight = _standardize(columns[1:], totals), totals.weight / totals.sizes.sum()
    return Sample(
        columns=columns,
        outcomes=np.array([y[order] for y in outcomes], dtype=float),
        sizes=tuple(sizes.tolist()),
        weights=np.ones(len(order)) if weights is None else weights[order] / mean_weight,
        order=order,
        clusters=None if clusters is None else clusters[order],
        known_scores=None if known_scores is None else known_scores[order],
        units=units,
        sizes_in_all=tuple(totals.sizes.tolist()) if across.in_parts() else None,
    )
