"""The per-protocol effect of sustained strategies, with a grace period or in sequential trials.

The analysis's own table has a row for each record, with the values of its first period. So subsets,
subgroups, clusters, baseline weights and Table 1 are those of any other analysis.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from wate_dist import checks
from wate_dist.analysis import given as parse
from wate_dist.analysis.data.arms import read_arms
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes.base import Effects, Outcome, Stages
from wate_dist.analysis.outcomes.over_time import evidence
from wate_dist.analysis.outcomes.over_time.endings import followed
from wate_dist.analysis.outcomes.over_time.models import Models, TargetTrial
from wate_dist.analysis.outcomes.over_time.periods import REFUSED, PeriodColumns, Periods
from wate_dist.analysis.outcomes.over_time.records import Records
from wate_dist.analysis.outcomes.over_time.wording import StrategyWording
from wate_dist.analysis.outcomes.time_to_event import columns, curves
from wate_dist.analysis.outcomes.time_to_event.diagnostics import about_horizons
from wate_dist.analysis.outcomes.time_to_event.outcome import TimeToEvent, reasons_for_none
from wate_dist.analysis.outcomes.time_to_event.settings import Survival
from wate_dist.analysis.spec import OutcomeColumns, Spec, quantile
from wate_dist.errors import Diagnostic, InputError
from wate_dist.results.records import TimeAxis
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.follow_up import CENSORED, FollowUp
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.over_time.strategies import Strategies
from wate_dist.tables.columns import Numbers, usable
from wate_dist.tables.expressions.nodes import as_typed
from wate_dist.tables.expressions.parser import Source
from wate_dist.tables.loading import Loaded

_MOST_TIMES = 40  # at which the curves have intervals, each of which costs as much as a horizon


class Sustained(TimeToEvent):
    title, chosen_by = "a treatment that changes over time", ("period",)
    refuses: ClassVar[dict[str, str]] = (
        TimeToEvent.refuses | REFUSED | {"outcome": "event takes its place"}
    )
    _trial: TargetTrial  # these two once it has its table
    _records: Records

    def __init__(self, given: Given) -> None:
        Outcome.__init__(self, given)
        self._periods = own = PeriodColumns.read(given)
        self._survival = Survival.in_periods(given, own.period)
        self._grace = given.read("grace", parse.optional(lambda k, v: checks.whole_number(k, v, 0)))
        self._eligible = given.read("eligible", parse.optional(Source.parse))
        self._quantile = given.read("truncate", quantile)
        if self._grace is not None and self._eligible:
            raise InputError(
                "grace and eligible each say when people enter. Leave one out. For a grace period, "
                "start each person's rows when they become eligible."
            )
        for key in ("eligible", "truncate"):
            if given.is_set(key) and given.is_set("randomization"):
                raise InputError(
                    f"With period, {key} cannot be used with randomization. Leave one out."
                )
        treatment = given.read("treatment", parse.column)
        is_pooled = self._grace is not None or self._eligible
        if is_pooled and given.is_set("smallest_cell"):
            raise InputError(
                "smallest_cell cannot be used with grace or eligible: their counts are of clones "
                "or trials, so a large one may stand for few people. Leave one out."
            )
        self._adherence = own.formula(
            given, "adherence_model" if self._grace is None else "propensity"
        )
        self._censoring = None
        if own.lost:
            self._censoring = own.formula(
                given, "censoring_model", *[as_typed(treatment)] * bool(is_pooled)
            )
        given.record("estimator", "hajek")
        if given.is_set("estimator") and given.peek("estimator") != "hajek":
            raise InputError("With period, the curves are weighted alone. Leave estimator out.")
        formulas = filter(None, [self._adherence, self._censoring])
        sources = filter(None, [self._eligible, *(formula.source for formula in formulas)])
        self.roles = {"event": self._survival.event}
        self.columns = OutcomeColumns(
            coded=[self._survival.event],
            at_baseline=[treatment],  # from whose earlier values a covariate may be derived
            over_time=[*own.names, *(name for source in sources for name in source.names)],
        )

    def with_periods(
        self, data: Loaded, spec: Spec, diagnostics: list[Diagnostic]
    ) -> tuple[Self, Loaded]:
        """Itself with the person-periods, and the table of the records."""
        survival = self._survival
        own = followed(Periods.read(data, self._periods, spec, diagnostics), survival, diagnostics)
        periods, kinds, treated = own.periods, own.endings.kinds, own.periods.treated(spec)
        periods.check_constant([spec.sample_weights, spec.cluster, *spec.strata])
        formulas = filter(None, [self._adherence, self._censoring])
        diagnostics += periods.about_the_calendar(spec, formulas)
        records = Records.of(own, treated, self._grace, self._eligible, diagnostics)
        lengths = records.lengths(survival.end)
        last = records.starts + np.maximum(lengths - 1, 0)
        ended = np.where(lengths > 0, kinds[last], CENSORED)
        # A clone's arm, and a record's ending, are spelt as some row of the table spells them.
        event, treatment = (
            periods.table.columns[name] for name in (survival.event, spec.treatment)
        )
        without_event = np.argmax(usable(event) & (kinds == CENSORED))
        more = {
            spec.treatment: treatment[
                np.where(records.is_treated, treated.argmax(), treated.argmin())
            ],
            survival.event: event[np.where(ended == CENSORED, without_event, last)],
            columns.TIME: Numbers(lengths.astype(float)),
            columns.KIND: Numbers(ended),
        }
        ready = copy.copy(self)
        ready._records = records
        ready._trial = TargetTrial(
            own,
            treated,
            self._grace,
            bool(self._eligible),
            self._adherence,
            self._censoring,
            survival.end,
            self._quantile,
        )
        return ready, periods.at(records.starts, data, more)

    def _about_late_trials(self, table: Table) -> Iterator[Diagnostic]:
        periods, horizon = self._trial.followed.periods, self._survival.last_horizon
        longest = periods.steps.max() + 1
        late = np.mean(periods.steps[self._records.starts[table.rows]] + horizon > longest)
        if self._eligible and late:
            yield Diagnostic(
                "late_trials",
                f"Nobody is followed for more than {longest} periods, so {late:.0%} of the records "
                f"begin too late to reach the horizon {horizon:g}. Late risks rest on the early "
                "trials alone, whose people may differ. Make only early periods eligible.",
            )

    def settle(self, tables: Stages, spec: Spec, diagnostics: list[Diagnostic]) -> Table:
        table, endings = tables.complete, self._trial.followed.endings
        columns.check_horizons(
            table, replace(self._survival, time="periods"), read_arms(table, spec)
        )
        diagnostics += self._about_late_trials(table)
        return replace(
            table,
            outcome_meaning=endings.meaning,
            outcome_event=" or ".join(endings.causes),
            competing_events=endings.competing,
        )

    def _curves(
        self, layout: Layout, strategies: Strategies, follow_up: FollowUp, wording: StrategyWording
    ) -> curves.CurveEvidence:
        own = self._evidence(layout, follow_up, wording, layout.table)
        count = len(strategies.times)
        step = next(k for k in (1, 2, 5, 10, 20, 50, 100, count) if count <= k * _MOST_TIMES)
        grid = np.arange(0.0, count + 1, step)
        times, axis = (
            np.union1d(grid, self._survival.horizons),
            TimeAxis(grid, grid[:: -(-len(grid) // 8)]),
        )
        risks = Later(
            evidence.risks_at, strategies, follow_up, times, layout.spec.procedure.closed_form
        )
        events = pd.DataFrame(curves.events_by(follow_up, times), times, layout.arms.labels)
        return replace(own, risks=risks, shown=times, axis=axis, events_by=events)

    def effects(self, layout: Layout, weights: Weights, reference: Table) -> Effects:
        models = Models(self._trial, layout, self._records[layout.table.rows[layout.order]])
        follow_up, survival = FollowUp(weights), self._survival
        with np.errstate(all="ignore"):
            strategies = (
                models.unweighted(weights) if layout.is_crude else models.per_protocol(weights)
            )
            wording = StrategyWording(models, survival, follow_up)
            plain = dict(self._estimates(layout, follow_up, wording))
        effects = Effects(
            evidence.estimates_of(
                strategies, list(plain), layout.spec.procedure.scale, survival.ties
            ),
            wording.description(),
            events=np.array([own.exits.causes.counts.sum() for own in follow_up.risk_sets]),
            missing=np.array([reasons_for_none(*each) for each in plain.items()]),
            advice_on_zero_error="By then nobody, or everybody, has had the event.",
        )
        if layout.is_crude:
            return effects
        periods, arms = evidence.by_period(strategies, models), layout.arms
        until = survival.last_horizon if "hazard_ratio" not in survival.measures else np.inf
        found = [*models.diagnostics, *about_horizons(layout, follow_up, survival.horizons)]
        found += evidence.about_periods(
            periods, until, dict(zip(arms.labels, arms.names, strict=True))
        )
        beside = evidence.Beside(
            strategies,
            models,
            periods,
            list(plain),
            effects.description,
            wording.protocol(),
            survival.ties,
        )
        shown = self._curves(layout, strategies, follow_up, wording), beside
        return replace(effects, diagnostics=found, evidence=shown)
