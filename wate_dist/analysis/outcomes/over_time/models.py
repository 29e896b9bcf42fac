"""The models of adherence and of loss, and the rows to which each is fitted."""

from dataclasses import dataclass, field, replace

import numpy as np

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.outcomes.over_time.endings import Followed
from wate_dist.analysis.outcomes.over_time.periods import values_of
from wate_dist.analysis.outcomes.over_time.records import Records, rows_within
from wate_dist.errors import Diagnostic
from wate_dist.stats.arrays import Bools, Ints
from wate_dist.stats.effects.follow_up import CENSORED
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.over_time.chances import PeriodModel
from wate_dist.stats.over_time.strategies import Staying, Strategies, case_weights
from wate_dist.tables.expressions.formulas import Formula

ByArm = tuple[tuple[Staying, ...], ...]


@dataclass(frozen=True)
class TargetTrial:
    """What was asked for, and the whole table's person-periods."""

    followed: Followed
    treated: Bools
    grace: int | None
    is_sequential: bool
    adherence_model: Formula  # under a grace period, the model of starting
    censoring_model: Formula | None
    end: float | None
    quantile: float | None


@dataclass(frozen=True)
class Models:
    """Of the records of one analysis, which are in the order of its sample."""

    trial: TargetTrial
    layout: Layout
    records: Records
    diagnostics: list[Diagnostic] = field(default_factory=list)
    terms: dict[str, list[str]] = field(default_factory=dict)  # of each model that was fitted
    column_names: dict[PeriodModel, list[str]] = field(default_factory=dict)

    @property
    def _units(self) -> Ints:
        sample = self.layout.sample
        return np.arange(sample.n) if sample.clusters is None else sample.clusters

    def _fit(self, what: str, formula: Formula, marked: Bools, y: Bools) -> PeriodModel | None:
        """None if nobody there left."""
        periods, rows, starts = (
            self.trial.followed.periods,
            np.flatnonzero(marked),
            self.records.starts,
        )
        if y[rows].all() or not y[rows].any():
            return None
        design, places = periods.design(formula, rows, self.diagnostics)
        weights = case_weights(periods.persons, starts, self.layout.sample.weights)
        units = case_weights(periods.persons, starts, self._units).astype(np.int64)
        model = PeriodModel.fit(rows, values_of(design, places), y, weights, units)
        self.terms[what] = list(dict.fromkeys(design.terms[place] for place in places))
        self.column_names[model] = [design.labels[place] for place in places]
        return model

    def _within(self, starts: Ints, stops: Ints) -> Bools:
        return rows_within(starts, np.maximum(starts, stops), len(self.trial.treated))

    def _by_arm(self) -> list[tuple[Records, Ints]]:
        """With one past the last row of each one's person."""
        ends = self.trial.followed.periods.ends
        return [(own := self.records[rows], ends[own.starts]) for rows in self.layout.sample.arms]

    def _everyone(self) -> Bools:
        starts = self.records.starts
        return self._within(starts, self.trial.followed.periods.ends[starts])

    def adherence(self) -> ByArm:
        trial, found = self.trial, []
        if trial.grace is not None:
            return self._starting()
        for arm, (own, ends) in enumerate(self._by_arm()):
            could_depart = self._within(own.starts + 1, np.minimum(own.departures + 1, ends))
            model = self._fit(
                "adherence", trial.adherence_model, could_depart, trial.treated == (arm == 0)
            )
            found.append((Staying(model, skips_first=True),) if model else ())
        return tuple(found)

    def _starting(self) -> ByArm:
        trial, periods = self.trial, self.trial.followed.periods
        could_start = self._everyone() & ~periods.earlier(trial.treated)
        if not (model := self._fit("starting", trial.adherence_model, could_start, trial.treated)):
            return (), ()
        return (Staying(model, applies=periods.steps[model.rows] == trial.grace),), (
            Staying(model),
        )

    def loss(self, adhering: bool = True) -> ByArm:
        """In each arm, if every person has one record. Otherwise one model serves all."""
        trial, (periods, endings, lost) = self.trial, self.trial.followed
        if trial.censoring_model is None:
            return (), ()
        formula, delay = trial.censoring_model, periods.columns.delay

        def staying(rows: Bools) -> tuple[Staying, ...]:
            model = self._fit(
                "loss", formula, rows & (endings.kinds == CENSORED) if delay else rows, ~lost
            )
            return (Staying(model, delay=delay),) if model else ()

        if trial.is_sequential or trial.grace is not None:
            return (staying(self._everyone()),) * 2
        arms = ((own.starts, own.departures if adhering else ends) for own, ends in self._by_arm())
        return tuple(staying(self._within(*own)) for own in arms)

    def unweighted(self, weights: Weights) -> Strategies:
        """Under the baseline weights alone."""
        periods, endings, _ = self.trial.followed
        records, count = self.records, self.layout.sample.n_units
        lengths = records.lengths(self.trial.end)
        return Strategies(
            weights,
            endings.kinds,
            periods.persons,
            records.starts,
            lengths,
            self._units,
            count,
            ((), ()),
        )

    def per_protocol(self, weights: Weights) -> Strategies:
        staying = tuple(a + b for a, b in zip(self.adherence(), self.loss(), strict=True))
        return replace(self.unweighted(weights), staying=staying, quantile=self.trial.quantile)

    def intention_to_treat(self, weights: Weights) -> Strategies:
        lengths = self.records.lengths(self.trial.end, adhering=False)
        own = replace(self, diagnostics=[], terms={})  # the methods text is of the other analysis
        return replace(self.unweighted(weights), lengths=lengths, staying=own.loss(adhering=False))
