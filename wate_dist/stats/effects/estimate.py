"""What the variance code needs from an estimate.

An estimate is a smooth function of the rows' case weights and of some fitted models. So it has
two kinds of derivative, and every standard error but the wild bootstraps' follows from them, or
from computing it again at other case weights.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from wate_dist.stats import across
from wate_dist.stats.arrays import Counts, Floats, flattened
from wate_dist.stats.models.model import Model
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


@dataclass(frozen=True)
class Direct:
    """U: the change for a relative change of each row's case weight, the models held fixed."""

    rows: slice
    change: Floats  # (E, rows)
    # If the term is a weighted mean, the rows' weights in it. Deleting a row shrinks their total.
    # They are all 0 for an estimand whose total a refit restores.
    weights: Floats | None = None
    total: Floats | None = None  # of all parts' `sum`, if the sample is a part of a table
    # For a regression, the changes as the jackknife has them when it deletes this sample's units.
    deleted: Callable[[Sample], Floats] | None = None

    def sum(self) -> Floats:
        """Of the weights, (E, 1)."""
        return np.zeros((1, 1)) if self.weights is None else self.weights.sum(1, keepdims=True)


@dataclass(frozen=True)
class ThroughModel:
    model: Model
    kappa: Floats  # (E, K, n): the derivative in each row's linear predictors
    total: Floats | None = None  # of all parts' `sum`, likewise

    def sum(self) -> Floats:
        """The derivative in the model's coefficients, (E K, p)."""
        return self.model.design.project(flattened(self.kappa), slice(0, self.kappa.shape[-1]))


@dataclass(frozen=True)
class Derivatives:
    direct: list[Direct]  # these add up
    through: list[ThroughModel]
    # For the jackknife, by unit: its exact change, (E,), wherever one step would be too short.
    exact: Callable[[], dict[int, Floats]] = dict
    # What a person's periods add, by the sandwich and by the jackknife: (2, E, units).
    by_unit: Floats | None = None

    def totalled(self) -> "Derivatives":
        """With each term's total over all parts of the table."""
        if not across.in_parts():
            return self
        terms: list[Direct | ThroughModel] = [*self.direct, *self.through]
        totals = iter(across.total(lambda: tuple(term.sum() for term in terms)))
        direct = [replace(term, total=next(totals)) for term in self.direct]
        through = [replace(term, total=next(totals)) for term in self.through]
        return replace(self, direct=direct, through=through)


class Estimate(Protocol):
    @property
    def sample(self) -> Sample: ...

    @property
    def values(self) -> Floats:
        """(Q, E): some quantities, such as each arm's mean, for every estimand."""

    def derivatives(self, quantity: int) -> Derivatives: ...

    def resampled(self, counts: Counts, refit_scores: bool) -> "Estimate":
        """The same estimate, with each row taken so many times. Every arm still has rows.

        For speed it may also have `over(block)`, which gives its values as (Q, E, B).
        """

    @property
    def status(self) -> Status:
        """OK, or why the values mean nothing."""

    @property
    def irregular(self) -> bool:
        """Whether a model was separated, or dropped a column."""
