"""A time to event: risks and restricted means from weighted curves, and the hazard ratio."""

from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar

import numpy as np

from wate_dist.analysis import given as parse
from wate_dist.analysis.data.arms import Arms, read_arms
from wate_dist.analysis.data.layout import Layout, Response
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.diagnostics.repeats import about_repeats
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes.base import Effects, Outcome, Stages
from wate_dist.analysis.outcomes.time_to_event import columns, curves, diagnostics, entry
from wate_dist.analysis.outcomes.time_to_event.event_words import meaning_of, names_censoring
from wate_dist.analysis.outcomes.time_to_event.settings import Survival
from wate_dist.analysis.outcomes.time_to_event.wording import Wording
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError
from wate_dist.results.description import Measure
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.follow_up import CAUSE, CENSORED, COMPETING, FollowUp, known_until
from wate_dist.stats.effects.hazards import Hazards
from wate_dist.stats.effects.survival import Incidence
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.methods import WILD
from wate_dist.stats.sensitivity import RARE
from wate_dist.stats.status import Status
from wate_dist.tables.expressions.nodes import as_typed

_NO_MODEL = "the weighted curves have no outcome model"


def _nelson_aalen(time: Floats, event: Bools) -> Floats:
    """The cumulative hazard at each row's own time."""
    _, places = np.unique(time, return_inverse=True)
    at_risk = np.bincount(places)[::-1].cumsum()[::-1]
    return (np.bincount(places, event) / at_risk).cumsum()[places]


def _missing(layout: Layout, measure: Measure, estimate: Incidence | Hazards) -> list[Status]:
    """For each arm, why its contrasts cannot be had."""
    follow_up, reasons = estimate.follow_up, []
    for arm, rows in enumerate(layout.sample.arms):
        events = follow_up.time[rows][follow_up.kind[rows] == CAUSE]
        if isinstance(estimate, Hazards):
            apart = Status.SEPARATED if len(events) else Status.NO_EVENTS
            reasons.append(Status.OK if arm in estimate.comparable else apart)
        elif known_until(follow_up.time[rows], follow_up.kind[rows]) < measure.time:
            reasons.append(Status.NO_FOLLOW_UP)
        else:
            zero = (
                measure.logarithmic and measure.name == "risk" and not any(events <= measure.time)
            )
            reasons.append(Status.NO_EVENTS if zero else Status.OK)
    return reasons


def _curves(
    follow_up: FollowUp, grid: Floats, method: str, until: float, horizon: float
) -> curves.Risks:
    times = np.union1d(grid, curves.event_times(follow_up, until))
    return curves.compute_curves(follow_up, times, method, horizon)


class TimeToEvent(Outcome):
    title = "a time to event"
    chosen_by = ("time", "event")
    refuses: ClassVar[dict[str, str]] = {
        "outcome": "time and event take its place",
        "outcome_model": f"{_NO_MODEL}. The covariates enter through propensity",
        "family": _NO_MODEL,
        "outcome_event": "censored and cause say which value is the event",
        "learner": "cross-fitting needs an outcome model, and the weighted curves have none. For a "
        "flexible score, give propensity a formula with splines",
    }

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        given.read("estimator", parse.one_of("augmented", "hajek"))
        given.record("estimator", "hajek")
        self._survival = survival = Survival.read(given)
        self.roles = {"time": survival.time, "event": survival.event}
        self.coded, self.durations = [survival.event], [survival.time]
        if survival.censoring_model:
            self.models = {"censoring_model": survival.censoring_model}
        reason = "it needs an outcome model, and the weighted curves have none"
        self.refusals = dict.fromkeys(WILD, reason)
        self.advice_on_dropping = {
            survival.time: "if rows lack a time as they had no event, the effects are biased: give "
            "those the time of their last follow-up",
            survival.event: "if a blank means that there was no event, the effects are biased: "
            "derive the event with is.na",
        }

    def check(self, spec: Spec) -> None:
        if spec.procedure.scale == "odds_ratio":
            raise InputError("A time to event has no scale='odds_ratio'. Use 'ratio'.")

    def advice_on_flag(self, column: str, mark: str, spec: Spec) -> str | None:
        marks_censoring = names_censoring(column, "") or meaning_of(mark) == "no event"
        if not (marks_censoring and column in spec.underlying([self._survival.event])):
            return None
        event = f"is.na({as_typed(column)})"
        return f"If a blank means that there was an event, derive the event as {event}."

    def settle(self, tables: Stages, spec: Spec, notes: list[Diagnostic]) -> Table:
        table = columns.with_follow_up(tables, spec, self._survival, notes)
        columns.check_horizons(table, self._survival, read_arms(table, spec))
        return table

    def about_rows(self, table: Table, spec: Spec, clues: Clues) -> Iterable[Diagnostic]:
        # Intervals repeat their patients and enter late, so one warning says it all.
        return list(entry.about_intervals(table, spec, clues)) or [
            *about_repeats(table, spec, clues),
            *entry.about_late_entry(table, spec, clues),
        ]

    def read(self, table: Table, spec: Spec, arms: Arms, notes: list[Diagnostic]) -> Response:
        time, kind = columns.follow_up_of(table)
        return Response([time, kind], table.outcome_meaning, [time, 1.0 * (kind == CENSORED)])

    def as_predictors(self, values: Sequence[Floats]) -> tuple[list[Floats], Floats | None]:
        (time, kind), found = values, []
        for event in (kind == CAUSE, kind == COMPETING):
            found += [1.0 * event, _nelson_aalen(time, event)]
        return found, None

    def _estimates(
        self, layout: Layout, follow_up: FollowUp, wording: Wording
    ) -> Iterator[tuple[Measure, Incidence | Hazards]]:
        survival, scale = self._survival, layout.spec.procedure.scale
        for name in survival.measures:
            if name == "hazard_ratio":
                share = np.average(follow_up.kind == CAUSE, weights=layout.sample.weights)
                hazards = Hazards(follow_up, survival.ties == "efron", logarithm=scale != "ratio")
                yield wording.hazard_ratio(is_common=bool(share >= RARE)), hazards
                continue
            for time in survival.horizons:
                measure = wording.rmst(time, scale) if name == "rmst" else wording.risk(time, scale)
                yield measure, Incidence(follow_up, np.array([time]), name == "rmst")

    def _evidence(
        self, layout: Layout, follow_up: FollowUp, wording: Wording, reference: Table
    ) -> curves.CurveEvidence:
        survival, spec = self._survival, layout.spec
        axis = curves.time_axis(columns.follow_up_of(reference)[0], survival.curves_end)
        grid = np.union1d(axis.grid, survival.horizons)
        method = "jack" if {"jack", "jack_skew"} & set(spec.procedure.methods) else "sand"
        # Imputed data sets must share their times, and their curves are always computed.
        until = -np.inf if layout.table.is_imputed else survival.curves_end
        return curves.CurveEvidence(
            risks=Later(_curves, follow_up, grid, method, until, survival.last_horizon),
            follow_up=curves.follow_up_table(follow_up, layout.arms),
            arms=layout.arms.without_rows(),
            estimands=spec.estimands,
            level=spec.level,
            axis=axis,
            horizons=survival.horizons,
            time_label=wording.axis,
            time_unit=wording.unit,
            event_label=wording.event,
        )

    def effects(self, layout: Layout, weights: Weights, reference: Table) -> Effects:
        survival, follow_up = (
            self._survival,
            FollowUp(weights, layout.models.get("censoring_model", ())),
        )
        wording = Wording(layout, survival, competing=bool((follow_up.kind == COMPETING).any()))
        with np.errstate(all="ignore"):
            estimates = dict(self._estimates(layout, follow_up, wording))
            missing = np.array([_missing(layout, *each) for each in estimates.items()])
            found = list(diagnostics.about_horizons(layout, follow_up, survival.horizons))
            found += diagnostics.about_censoring(layout, follow_up, survival.last_horizon)
            for estimate in estimates.values():
                if isinstance(estimate, Hazards):
                    found += diagnostics.about_hazards(layout, estimate)
        return Effects(
            estimates,
            wording.description(),
            found,
            events=np.array([(follow_up.kind[rows] == CAUSE).sum() for rows in layout.sample.arms]),
            missing=missing,
            evidence=(self._evidence(layout, follow_up, wording, reference),),
            advice_on_zero_error="By then nobody, or everybody, has had the event.",
        )
