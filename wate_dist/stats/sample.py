"""One data set, laid out for the estimator, and the models to fit to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wate_dist.stats.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class OutcomeModel:
    """A row of `Sample.outcomes`, and the columns that it is regressed on in each arm."""

    outcome: int
    columns: tuple[int, ...]


@dataclass(frozen=True)
class Models:
    """Every pairing of a score model with an outcome model is estimated, from shared fits.

    Columns index `Sample.columns`, and start with 0, the intercept. A score model with no
    columns takes `Sample.known_scores`. An outcome model with none gives the Hajek estimator.
    """

    scores: tuple[tuple[int, ...], ...]
    outcomes: tuple[OutcomeModel, ...]
    family: str = "gaussian"


@dataclass(frozen=True)
class Sample:
    """Rows sorted with the treated first, so that an arm is a slice."""

    columns: Floats  # (columns, n): the intercept, then standardized covariates
    outcomes: Floats  # (outcomes, n)
    n_treated: int
    weights: Floats  # (n,) sampling weights
    order: Ints  # (n,) where each row stood in the input
    clusters: Ints | None  # (n,) numbered from 0
    known_scores: Floats | None

    @property
    def n(self) -> int:
        return len(self.weights)

    @property
    def arms(self) -> tuple[slice, slice]:
        """The treated rows and the control rows."""
        return slice(0, self.n_treated), slice(self.n_treated, self.n)

    @property
    def z(self) -> Floats:
        z = np.zeros(self.n)
        z[: self.n_treated] = 1
        return z

    @property
    def n_units(self) -> int:
        """The number of independent units: clusters if there are any, else rows."""
        return self.n if self.clusters is None else int(self.clusters.max()) + 1

    def by_unit(self, values: Floats, rows: slice = slice(None)) -> Floats:
        """Sum (E, rows) within clusters. Without clusters, the values as they are."""
        if self.clusters is None:
            return values
        units = self.n_units
        return np.array([np.bincount(self.clusters[rows], row, units) for row in values])


def _standardize(column: Floats) -> None:
    """Centre and scale in place, so that units and offsets cannot hurt the conditioning."""
    low, high = column.min(), column.max()
    if high - low <= 1e-14 * max(abs(low), abs(high)):  # constant, but for rounding
        column[:] = 0
        return
    column -= column.mean()
    column *= 1 / (high - low)


def make_sample(
    treated: Bools,
    covariates: Sequence[NDArray[Any]] | Floats,
    outcomes: Sequence[Floats] | Floats,
    *,
    weights: Floats | None = None,
    clusters: Ints | None = None,
    known_scores: Floats | None = None,
) -> Sample:
    """Lay out a data set. Covariate j becomes column j + 1, after the intercept."""
    order = np.concatenate([np.flatnonzero(treated), np.flatnonzero(~treated)])
    columns = np.empty((len(covariates) + 1, len(order)))
    columns[0] = 1
    for column, values in zip(columns[1:], covariates, strict=True):
        np.take(np.asarray(values, dtype=float), order, out=column, mode="clip")
        _standardize(column)
    return Sample(
        columns=columns,
        outcomes=np.array([y[order] for y in outcomes], dtype=float),
        n_treated=int(treated.sum()),
        weights=np.ones(len(order)) if weights is None else weights[order] / weights.mean(),
        order=order,
        clusters=None if clusters is None else clusters[order],
        known_scores=None if known_scores is None else known_scores[order],
    )
