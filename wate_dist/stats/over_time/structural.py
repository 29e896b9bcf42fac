"""A marginal structural model: a regression on the history of treatment, under stabilized weights.

W_k = c times the product over j <= k of the numerators' chances over the denominators'
sum W x (y - mu) = 0                    G = W (y - mu) H^-1 x
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from wate_dist.stats.arrays import Bools, Counts, Floats, Ints
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.estimate import Derivatives, Direct
from wate_dist.stats.effects.regression import unscaling
from wate_dist.stats.effects.risk_set import from_each_row_on
from wate_dist.stats.models.families import Family
from wate_dist.stats.over_time.chances import PeriodModel, capped
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


class Chances(NamedTuple):
    model: PeriodModel
    power: int  # 1 for a numerator, and -1 for a denominator
    delay: int = 0  # periods, after which a row's factor applies


@dataclass(frozen=True, eq=False)
class StabilizedWeights:
    sample: Sample  # of the people, in one arm
    persons: Ints  # by person-period, counted from 0 in the sample's order
    steps: Ints  # each one's place among its person's
    chances: tuple[Chances, ...]
    quantile: float | None

    @property
    def cases(self) -> Floats:
        return self.sample.weights[self.persons]

    @property
    def units(self) -> Ints:
        return self.persons if self.sample.clusters is None else self.sample.clusters[self.persons]

    @cached
    def uncapped(self) -> Floats:
        logs = np.zeros(len(self.steps) + 1)
        for own in self.chances:
            is_reached = np.append(self.steps, 0)[own.model.rows + own.delay] >= own.delay
            logs[own.model.rows + own.delay] += own.power * np.log(own.model.chance) * is_reached
        so_far = np.append(0, logs[:-1].cumsum())
        return self.cases * np.exp(so_far[1:] - so_far[np.arange(len(self.steps)) - self.steps])

    def of(self, rows: Ints) -> tuple[Floats, Bools]:
        """These rows' weights, capped within each period; and which of them are below the cap."""
        w, is_free, cases = self.uncapped[rows], np.ones(len(rows), bool), self.cases[rows]
        for step in np.unique(self.steps[rows]) if self.quantile else ():
            own = self.steps[rows] == step
            w[own], is_free[own] = capped(w[own], cases[own], self.quantile)
        return w, is_free


@dataclass(frozen=True, eq=False)
class Structural:
    """An `Estimate` of the coefficients, in their columns' own units; and then of a constant 0."""

    weights: StabilizedWeights
    outcome: PeriodModel
    is_fixed: bool = False  # the weights are taken as known

    @classmethod
    def fit(
        cls,
        weights: StabilizedWeights,
        rows: Ints,
        columns: list[NDArray[Any]],
        y: Floats,
        family: Family,
    ) -> Self:
        w = np.zeros(len(y))
        w[rows] = weights.of(rows)[0]
        return cls(weights, PeriodModel.fit(rows, columns, y, w, weights.units, family))

    @property
    def sample(self) -> Sample:
        return self.weights.sample

    @cached
    def _unscaling(self) -> Floats:
        model = self.outcome.model
        matrix = unscaling(model.sample, model.design.index.tolist())
        return np.vstack([matrix, np.zeros(len(matrix))])

    @cached
    def values(self) -> Floats:
        return (self._unscaling @ self.outcome.model.coef)[:, None]

    def derivatives(self, quantity: int) -> Derivatives:
        model, rows, gradient = self.outcome.model, self.outcome.rows, self._unscaling[quantity]
        count, weights = int(self.weights.units.max()) + 1, self.weights
        by_unit = self.outcome.influences(np.zeros(len(rows)), count, gradient)
        direction = gradient @ model.whitener.T @ model.whitener
        by_row = np.zeros(len(weights.steps))
        by_row[rows] = model.residuals[0] * model.design.predict(direction, model.rows)
        by_row[rows] *= weights.of(rows)[1]
        onwards, ends = from_each_row_on(by_row), np.bincount(weights.persons).cumsum()
        for own in () if self.is_fixed else weights.chances:
            fitted = own.model.rows
            totals = onwards[fitted + own.delay] - onwards[ends[weights.persons[fitted]]]
            by_unit += own.power * own.model.through_chances(totals, count)
        return Derivatives([Direct(slice(0, 0), np.zeros((1, 0)))], [], by_unit=by_unit[:, None])

    def resampled(self, counts: Counts, refit_scores: bool) -> "Structural":
        sample = replace(self.sample, weights=self.sample.weights * counts)
        weights = replace(self.weights, sample=sample)
        if refit_scores:
            again = (
                own._replace(model=own.model.refitted(weights.cases)) for own in weights.chances
            )
            weights = replace(weights, chances=tuple(again))
        w = np.zeros(len(weights.steps))
        w[self.outcome.rows] = weights.of(self.outcome.rows)[0]
        return Structural(weights, self.outcome.refitted(w), not refit_scores)

    @property
    def status(self) -> Status:
        return Status.NO_EVENTS if self.outcome.model.unfitted else Status.OK

    @property
    def irregular(self) -> bool:
        return self.outcome.model.separated
