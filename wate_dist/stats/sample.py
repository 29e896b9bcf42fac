"""One data set, laid out for the estimator."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wate_dist.errors import InputError, counted
from wate_dist.stats.arrays import Bools, Counts, Floats, Ints
from wate_dist.stats.caching import cached
from wate_dist.stats.variance.sampling import INDEPENDENT, Sampling


@dataclass(frozen=True)
class Sample:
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

    @property
    def n(self) -> int:
        return len(self.weights)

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
    def reach(self) -> Floats:
        """Each column's largest absolute value."""
        return np.maximum(self.columns.max(axis=1), -self.columns.min(axis=1))

    @cached
    def n_units(self) -> int:
        """The number of independent units: clusters if there are any, else rows."""
        return self.n if self.clusters is None else int(self.clusters.max()) + 1

    def by_unit(self, values: Floats, rows: slice = slice(None)) -> Floats:
        """Sum (E, rows) within clusters. Without clusters, the values as they are."""
        if self.clusters is None:
            return values
        return np.array([np.bincount(self.clusters[rows], row, self.n_units) for row in values])

    def units_of(self, rows: slice) -> slice:
        """Where among all the units the result of `by_unit` for these rows belongs."""
        return rows if self.clusters is None else slice(None)

    def resampled(self, counts: Counts) -> "Sample":
        """The rows that were drawn, each once, with its count multiplied into its weight."""
        drawn = counts > 0
        return Sample(
            columns=self.columns.compress(drawn, axis=1),
            outcomes=self.outcomes.compress(drawn, axis=1),
            sizes=tuple(int(drawn[rows].sum()) for rows in self.arms),
            weights=(self.weights * counts)[drawn],
            order=self.order[drawn],
            clusters=None,
            known_scores=None if self.known_scores is None else self.known_scores[drawn],
            units=self.units,
        )


def require_finite(values: Floats, subject: str) -> None:
    """Every model's values pass through here. A NaN would make its column seem constant."""
    if count := int(np.count_nonzero(~np.isfinite(values))):
        raise InputError(
            f"{subject} has {counted(count, 'missing or infinite value')}, which no model can "
            "take. Correct them, or leave those rows out with subset."
        )


def _standardize(column: Floats) -> tuple[float, float]:
    """Centre and scale in place, so that units and offsets cannot hurt the conditioning."""
    low, high = column.min(), column.max()
    if high - low <= 1e-14 * max(abs(low), abs(high)):  # constant, but for rounding
        column[:] = 0
        return low, 1
    column -= (centre := column.sum() / len(column))
    column *= 1 / (high - low)
    return centre, high - low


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
) -> Sample:
    """Lay out a data set. Covariate j becomes column j + 1, after the intercept.

    `arm` numbers the arms from 0. For two arms it may say instead who is treated. Within an arm,
    rows keep their order, unless they are sorted by the keys `then_by`. Errors call the covariates
    by their `names`.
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
    units = np.array([[0.0, 1.0]] * len(columns))
    for j, column in enumerate(columns[1:]):
        np.take(np.asarray(covariates[j], dtype=float), order, out=column, mode="clip")
        require_finite(column, f"The covariate {names[j]!r}" if names else "A covariate")
        units[j + 1] = _standardize(column)
    return Sample(
        columns=columns,
        outcomes=np.array([y[order] for y in outcomes], dtype=float),
        sizes=tuple(np.bincount(numbers, minlength=2).tolist()),
        weights=np.ones(len(order)) if weights is None else weights[order] / weights.mean(),
        order=order,
        clusters=None if clusters is None else clusters[order],
        known_scores=None if known_scores is None else known_scores[order],
        units=units,
    )
