"""People who follow one of two strategies, weighted for those who left theirs or were lost.

A row of the sample is a *record*: one person in one arm, from one of their periods on. A person has
one; or one for each clone, or each trial. Its weight in a later period is its baseline weight over
the chances of having stayed. The records are never expanded into their periods: each sum takes one
period of follow-up at a time.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats, Ints
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.estimate import Derivatives, Direct
from wate_dist.stats.effects.follow_up import CAUSE, CENSORED, LifeTable
from wate_dist.stats.effects.hazards import HazardFit, solve_hazards
from wate_dist.stats.effects.risk_set import from_each_row_on
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.over_time.chances import PeriodModel, capped
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


class Staying(NamedTuple):
    """A model whose chances divide an arm's weights."""

    model: PeriodModel
    skips_first: bool = False  # a record's first period has no such factor
    delay: int = 0  # periods, after which a row's factor applies
    applies: Bools | bool = True  # to which of the model's rows


class Period(NamedTuple):
    """An arm's records that are at risk in one period of follow-up."""

    records: Ints
    rows: Ints  # their person-periods
    gain: Floats  # by which their baseline weights are multiplied


@dataclass(frozen=True, eq=False)
class Strategies:
    weighting: Weights  # at baseline
    kinds: Floats  # by person-period: CENSORED, unless it has an event
    persons: Ints  # by person-period
    starts: Ints  # by record, as the next two are: its first person-period
    lengths: Ints  # its periods at risk
    units: Ints
    n_units: int
    staying: tuple[tuple[Staying, ...], ...]  # by arm
    quantile: float | None = None  # at which each arm's weights are capped in each period
    is_fixed: bool = False  # the chances are taken as known

    @property
    def sample(self) -> Sample:
        return self.weighting.sample

    @cached
    def times(self) -> Floats:
        """An event in period k has the time k + 1."""
        return np.arange(1.0, self.lengths.max() + 1)

    def chances(self, own: Staying) -> Floats:
        """By person-period; 1 where it does not apply."""
        found = np.ones(len(self.kinds))
        found[own.model.rows] = np.where(own.applies, own.model.chance, 1)
        return found

    def periods(self, arm: int) -> Iterator[Period]:
        records = np.arange(self.sample.n)[self.sample.arms[arm]]
        factors = [(own, self.chances(own)) for own in self.staying[arm]]
        gain = np.ones(len(records))
        for k in range(self.lengths[records].max(initial=0)):
            at_risk = self.lengths[records] > k
            records, gain = records[at_risk], gain[at_risk]
            rows = self.starts[records] + k
            for own, chances in factors:
                if k >= own.delay + own.skips_first:
                    gain = gain / chances[rows - own.delay]
            yield Period(records, rows, gain)

    def weights(self, period: Period, estimand: int) -> tuple[Floats, Bools | bool]:
        """Also which of them are below any cap."""
        w = self.weighting.w[estimand, period.records] * period.gain
        return capped(w, self.sample.weights[period.records], self.quantile)

    def _table(self, arm: int) -> LifeTable:
        sums = np.zeros((3, len(self.weighting.w), len(self.times)))
        for k, period in enumerate(self.periods(arm)):
            kinds = self.kinds[period.rows]
            for t in range(len(self.weighting.w)):
                w = self.weights(period, t)[0]
                sums[:, t, k] = w.sum(), w @ (kinds != CENSORED), w @ (kinds == CAUSE)
        return LifeTable.of(self.times, *sums)

    @cached
    def tables(self) -> list[LifeTable]:
        return [self._table(arm) for arm in range(len(self.sample.arms))]

    def event_counts(self) -> Ints:
        """Of the records, by period of follow-up."""
        has_event = (self.lengths > 0) & (self.kinds[self.starts + self.lengths - 1] == CAUSE)
        return np.bincount(self.lengths[has_event] - 1, minlength=len(self.times))

    def _of_arm(self, arm: int, t: int, slopes: Floats, by_unit: Floats) -> Floats:
        """Adds to the units' influences. Returns the derivative in the arm's baseline weights.

        `slopes` has that in a weight at risk, with an event, and with the event, each by period.
        """
        by_w, at_row = np.zeros(self.sample.n), np.zeros(len(self.kinds))
        needed = np.flatnonzero(slopes.any(axis=0)).max(initial=-1) + 1
        for k, period in zip(range(needed), self.periods(arm), strict=False):
            (w, is_free), kinds = self.weights(period, t), self.kinds[period.rows]
            slope = (
                slopes[0, k] + slopes[1, k] * (kinds != CENSORED) + slopes[2, k] * (kinds == CAUSE)
            )
            units = self.units[period.records]
            change, held = (np.bincount(units, x, self.n_units) for x in (w * slope, w))
            left = 1 - held / (w.sum() or 1)
            by_unit[0] += change
            by_unit[1] += change / np.where(left > 1e-12, left, 1)  # a lone unit has no change
            by_w[period.records] += period.gain * slope * is_free
            at_row[period.rows] += w * slope * is_free
        if self.staying[arm] and not self.is_fixed:
            # From a row on, G is that of its person's records that had begun, and of later ones.
            at_start = np.bincount(self.starts, by_w * self.weighting.w[t], len(at_row)).astype(
                float
            )
            onwards, of_later = from_each_row_on(at_row), from_each_row_on(at_start)
            del at_row, at_start  # which are as long as the table
            for own in self.staying[arm]:
                rows = own.model.rows
                totals = onwards[rows + own.delay] - of_later[rows + 1 - own.skips_first]
                by_unit -= own.model.through_chances(totals * own.applies, self.n_units)
        return by_w[self.sample.arms[arm]]

    def derivatives(self, slopes: Mapping[int, Floats]) -> Derivatives:
        """From some arms' slopes, each (3, E, periods)."""
        count = len(self.weighting.w)
        by_unit = np.zeros((count, 2, self.n_units))
        by_w = {
            arm: np.array([self._of_arm(arm, t, own[:, t], by_unit[t]) for t in range(count)])
            for arm, own in slopes.items()
        }
        nothing = Direct(slice(0, 0), np.zeros((count, 0)))
        through = self.weighting.through_models(by_w, None)
        return Derivatives([nothing], through, by_unit=by_unit.swapaxes(0, 1))

    def resampled(self, counts: Counts, refit_scores: bool) -> "Strategies":
        """The measures ask for the same resample in turn, so the latest is remembered."""
        latest = vars(self).get("_latest")
        if latest is None or latest[0] is not counts or latest[1] != refit_scores:
            latest = vars(self)["_latest"] = counts, refit_scores, self._at(counts, refit_scores)
        return latest[2]

    def _at(self, counts: Counts, refit: bool) -> "Strategies":
        staying, drawn = self.staying, counts > 0
        if refit:
            weights = case_weights(self.persons, self.starts, self.sample.weights * counts)
            again = {m: m.refitted(weights) for m in {own.model for arm in staying for own in arm}}
            staying = tuple(tuple(o._replace(model=again[o.model]) for o in arm) for arm in staying)
        return replace(
            self,
            weighting=self.weighting.resampled(counts, refit),
            starts=self.starts[drawn],
            lengths=self.lengths[drawn],
            units=self.units[drawn],
            staying=staying,
            is_fixed=not refit,
        )


def case_weights(persons: Ints, starts: Ints, of_records: Floats | Ints) -> Floats:
    """For each person-period, the value that its person's records have; or 0 if they have none."""
    by_person = np.zeros(persons[-1] + 1, of_records.dtype)
    by_person[persons[starts]] = of_records
    return by_person[persons]


@dataclass(frozen=True, eq=False)
class _OfStrategies:
    strategies: Strategies

    @property
    def sample(self) -> Sample:
        return self.strategies.sample

    def resampled(self, counts: Counts, refit_scores: bool) -> Self:
        return replace(self, strategies=self.strategies.resampled(counts, refit_scores))

    @property
    def status(self) -> Status:
        return self.strategies.weighting.status

    @property
    def irregular(self) -> bool:
        return self.strategies.weighting.irregular


@dataclass(frozen=True, eq=False)
class StrategyRisk(_OfStrategies):
    """An `Estimate` of each arm's risk, or restricted mean, at one horizon."""

    horizon: float
    restricted_mean: bool = False

    @cached
    def _counted(self) -> Floats:
        left = self.horizon - self.strategies.times
        return -np.maximum(left, 0) if self.restricted_mean else (left >= 0).astype(float)

    @cached
    def values(self) -> Floats:
        sums = np.array([table.steps @ self._counted for table in self.strategies.tables])
        return sums + self.horizon * self.restricted_mean

    def derivatives(self, quantity: int) -> Derivatives:
        expected, as_event, as_cause = self.strategies.tables[quantity].slopes(self._counted)
        return self.strategies.derivatives({quantity: np.array([-expected, as_event, as_cause])})


@dataclass(frozen=True, eq=False)
class StrategyHazards(_OfStrategies):
    """An `Estimate` of each arm's relative hazard, or its logarithm."""

    efron: bool
    logarithm: bool

    @cached
    def _fits(self) -> list[HazardFit]:
        tables = self.strategies.tables
        counts = np.maximum(self.strategies.event_counts(), 1)  # so that every period has a step
        at_risk, causes = (
            np.stack([getattr(t, k) for t in tables], 1) for k in ("at_risk", "causes")
        )
        return [
            solve_hazards(*own, counts, self.efron) for own in zip(at_risk, causes, strict=True)
        ]

    @cached
    def values(self) -> Floats:
        beta = np.transpose([fit.beta for fit in self._fits])
        return beta if self.logarithm else np.exp(beta)

    def derivatives(self, quantity: int) -> Derivatives:
        slopes = np.zeros((2, 3, len(self._fits), len(self.strategies.times)))
        for t, fit in enumerate(self._fits if quantity == 0 else ()):  # the other arm's is fixed
            if np.isfinite(fit.beta).all():
                direction = (1 if self.logarithm else self.values[0, t]) / fit.information()[0]
                for arm in (0, 1):
                    expected, slopes[arm, 2, t] = fit.slopes(arm, direction)
                    slopes[arm, 0, t] = -expected
        return self.strategies.derivatives(dict(enumerate(slopes)))
