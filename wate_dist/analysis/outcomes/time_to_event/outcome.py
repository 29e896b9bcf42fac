"""A time to event: risks and restricted means from weighted curves, and the hazard ratio."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar

import numpy as np
import pandas as pd

from wate_dist.analysis import given as parse
from wate_dist.analysis.data.arms import Arms, read_arms
from wate_dist.analysis.data.layout import Layout, Response
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.diagnostics.repeats import about_repeats
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes.base import ESTIMATORS, Effects, Outcome, Stages
from wate_dist.analysis.outcomes.time_to_event import columns, curves, entry, unnamed_entry
from wate_dist.analysis.outcomes.time_to_event import diagnostics as checks
from wate_dist.analysis.outcomes.time_to_event.curves import compute_risks
from wate_dist.analysis.outcomes.time_to_event.entry import about_unjoined
from wate_dist.analysis.outcomes.time_to_event.settings import FINE_GRAY, OF_A_TRIAL, Survival
from wate_dist.analysis.outcomes.time_to_event.unnamed_entry import about_periods
from wate_dist.analysis.outcomes.time_to_event.wording import Wording
from wate_dist.analysis.spec import OutcomeColumns, Spec
from wate_dist.errors import Diagnostic, InputError
from wate_dist.results.description import Measure
from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.stats.effects.adjusted_hazards import AdjustedHazards
from wate_dist.stats.effects.augmented_survival import AugmentedIncidence, incidence
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.effects.follow_up import CAUSE, CENSORED, COMPETING, FollowUp
from wate_dist.stats.effects.hazards import Hazards
from wate_dist.stats.effects.learned_curves import LearnedIncidence, WithHazards
from wate_dist.stats.effects.subdistribution import SubdistributionHazards
from wate_dist.stats.effects.survival import Incidence
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.methods import WILD
from wate_dist.stats.sensitivity import RARE
from wate_dist.stats.status import Status

Measured = Incidence | AugmentedIncidence | LearnedIncidence | Hazards | AdjustedHazards


def _nelson_aalen(values: Sequence[Floats], event: Bools) -> Floats:
    """The cumulative hazard to which each row was exposed."""
    risk_set, order = columns.risk_set_of(values, -np.inf)
    times, found = np.sort(values[0][event]), np.empty(len(order))
    found[order] = risk_set.while_at_risk(1 / risk_set.count(times), times)
    return found


def reasons_for_none(measure: Measure, estimate: Measured) -> list[Status]:
    """For each arm, why its contrasts cannot be had."""
    follow_up, reasons = estimate.follow_up, []
    for arm, risk_set in enumerate(follow_up.risk_sets):
        events = risk_set.exits.causes.values
        if isinstance(estimate, Hazards | AdjustedHazards):
            apart = Status.SEPARATED if len(events) else Status.NO_EVENTS
            reasons.append(Status.OK if arm in estimate.comparable else apart)
        elif risk_set.known_until < measure.time:
            reasons.append(Status.NO_FOLLOW_UP)
        else:
            zero = (
                measure.logarithmic and measure.name == "risk" and not any(events <= measure.time)
            )
            reasons.append(Status.NO_EVENTS if zero else Status.OK)
    return reasons


def _status_of(estimate: Estimate) -> Status:
    curve = estimate.plain if isinstance(estimate, AugmentedIncidence) else estimate
    if isinstance(curve, Incidence) and estimate.status == Status.OK:
        known_until = min(own.known_until for own in curve.follow_up.risk_sets)
        return Status.NO_FOLLOW_UP if known_until < curve.horizons.max() else Status.OK
    return estimate.status


def _adjusts_a_trial(given: Given, survival: Survival) -> bool:
    """There, any covariates serve the outcome model alone."""
    if not given.read("covariates", parse.columns):
        return False
    is_adjustable = survival.horizons or set(survival.measures) & set(OF_A_TRIAL)
    if is_adjustable and not (survival.has_entry or survival.censoring_model):
        return given.peek("estimator") != "hajek"
    reason = (
        "they adjust only risks and restricted means at horizons, and the measure "
        "adjusted_hazard_ratio, with no late entry. Beside a censoring model, they must be given "
        "as outcome_model. The effects are unadjusted"
    )
    given.warn_if_set("covariates", reason)
    return False


class TimeToEvent(Outcome):
    title = "a time to event"
    chosen_by: ClassVar[tuple[str, ...]] = ("time", "event")
    works_in_parts = True
    refuses: ClassVar[dict[str, str]] = {
        "outcome": "time and event take its place",
        "family": "its outcome model is always a Cox model",
        "outcome_event": "censored and cause say which value is the event",
    }

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        self._survival = survival = Survival.read(given)
        estimator = given.read("estimator", parse.one_of(*ESTIMATORS))
        augmented = survival.outcome_model is not None
        if estimator == "hajek" and augmented:
            raise InputError("outcome_model cannot be used with estimator='hajek'. Leave one out.")
        self.roles = {"time": survival.time, "event": survival.event}
        self.roles |= {"entry": survival.entry} if survival.entry else {}
        formulas = {
            "censoring_model": survival.censoring_model,
            "outcome_model": survival.outcome_model,
        }
        self.models = {key: formula for key, formula in formulas.items() if formula}
        is_trial = not given.design.needs_weights
        if not augmented and (
            estimator == "standardized"
            or given.learns
            or (is_trial and _adjusts_a_trial(given, survival))
        ):
            augmented, self.models["outcome_model"] = True, None
        if "adjusted_hazard_ratio" in survival.measures and not augmented:
            raise InputError(
                "adjusted_hazard_ratio needs covariates, and the default estimator. Give some, or "
                "use hazard_ratio."
            )
        given.record("estimator", estimator if augmented else "hajek")
        self.refusals = dict.fromkeys(
            WILD, "it is defined for an augmented mean, and not for curves"
        )
        self.columns = OutcomeColumns(
            coded=[survival.event],
            durations=[survival.time],
            at_baseline=[survival.entry] if survival.entry else [],
            advice_on_dropping={
                survival.time: "if rows lack a time as they had no event, the effects are biased: "
                "give those the time of their last follow-up",
                survival.event: "if a blank means that there was no event, the effects are biased: "
                "derive the event with is.na",
            },
        )

    def check(self, spec: Spec) -> None:
        if spec.procedure.scale == "odds_ratio":
            raise InputError("A time to event has no scale='odds_ratio'. Use 'ratio'.")
        if spec.augmented:
            spec.require_one_population("leave outcome_model out")

    def settle(self, tables: Stages, spec: Spec, diagnostics: list[Diagnostic]) -> Table:
        table = columns.with_follow_up(tables, spec, self._survival, diagnostics)
        if self._survival.has_entry:
            table = entry.from_the_start(table, tables, spec, self._survival, diagnostics)
        # Before `end`, which would blur the clues.
        about_rows = across.clues(
            len(table.rows), self._about_rows, table, spec, Clues(table, spec)
        )
        table = columns.up_to_the_end(table, self._survival)
        columns.check_horizons(table, self._survival, read_arms(table, spec))
        diagnostics += about_rows
        return table

    def _about_rows(self, table: Table, spec: Spec, clues: Clues) -> Iterable[Diagnostic]:
        if self._survival.entry:
            return list(about_unjoined(table, spec, clues)) or about_repeats(table, spec, clues)
        # Periods and intervals repeat their patients and enter late, so one warning says it all.
        searches = (
            about_periods(table, spec, clues, numbered=True),
            unnamed_entry.about_intervals(table, spec, clues),
            about_periods(table, spec, clues, numbered=False),
        )
        if found := next(itertools.chain(*searches), None):
            return [found]
        return [
            *about_repeats(table, spec, clues),
            *unnamed_entry.about_late_entry(table, spec, clues),
        ]

    def read(self, table: Table, spec: Spec, arms: Arms, diagnostics: list[Diagnostic]) -> Response:
        values = columns.follow_up_of(table)
        order = [values[0], 1.0 * (values[1] == CENSORED)]
        return Response(values, table.outcome_meaning, table.outcome_event, order)

    def as_predictors(self, values: Sequence[Floats]) -> tuple[list[Floats], Floats | None]:
        found = []
        for event in (values[1] == CAUSE, values[1] == COMPETING):
            found += [1.0 * event, _nelson_aalen(values, event)]
        if self._survival.censoring_model:  # being followed for long then tells of the covariates
            found.append(_nelson_aalen(values, values[1] == CENSORED))
        return [*found, *values[2:]], None

    def _hazards(self, name: str, layout: Layout, follow_up: FollowUp) -> Hazards | AdjustedHazards:
        kind = SubdistributionHazards if name == FINE_GRAY else Hazards
        efron, scale = self._survival.ties == "efron", layout.spec.procedure.scale
        hazards = kind(follow_up, efron, logarithm=scale != "ratio")
        if name not in OF_A_TRIAL:
            return hazards
        strata = layout.spec.strata if name == "stratified_hazard_ratio" else []
        return AdjustedHazards(hazards, layout.table.combinations(strata)[layout.order])

    def _estimates(
        self, layout: Layout, follow_up: FollowUp, wording: Wording
    ) -> Iterator[tuple[Measure, Measured]]:
        survival, scale = self._survival, layout.spec.procedure.scale
        for name in survival.measures:
            if name in survival.ratios:
                counted = layout.sample.weights * layout.sample.in_an_arm
                share = across.mean(follow_up.kind == CAUSE, counted)
                measure = wording.hazard_ratio(bool(share >= RARE), name)
                yield measure, self._hazards(name, layout, follow_up)
                continue
            for time in survival.horizons:
                measure = wording.rmst(time, scale) if name == "rmst" else wording.risk(time, scale)
                yield measure, incidence(follow_up, np.array([time]), name == "rmst")

    def _evidence(
        self, layout: Layout, follow_up: FollowUp, wording: Wording, reference: Table
    ) -> curves.CurveEvidence:
        survival, spec = self._survival, layout.spec
        time, kind, *_ = columns.follow_up_of(reference)
        every, causes = across.each(across.tally, [time, time[kind == CAUSE]])
        axis = curves.time_axis(every, follow_up.start, survival.curves_end, survival.start is None)
        events = causes.values[causes.values <= survival.curves_end]
        times = np.union1d(axis.grid, survival.horizons)
        events_by = pd.DataFrame(curves.events_by(follow_up, times), times, layout.arms.labels)
        if not layout.table.is_imputed:  # whose curves are always computed, in every data set
            own = np.intersect1d(
                events, np.concatenate([own.exits.causes.values for own in follow_up.risk_sets])
            )
            times = np.union1d(times, curves.thinned(own, layout.sample.table_size))
        needed = np.union1d(times, curves.between(times, events))
        method = spec.procedure.closed_form
        return curves.CurveEvidence(
            risks=across.later(
                compute_risks, follow_up, needed, events, method, survival.last_horizon
            ),
            shown=times,
            follow_up=curves.follow_up_table(follow_up, layout.arms),
            arms=layout.arms.without_rows(),
            estimands=spec.estimands,
            level=spec.level,
            axis=axis,
            horizons=survival.horizons,
            time_label=wording.axis,
            time_unit=wording.unit,
            event_label=wording.event,
            without_median=wording.without_median(),
            events_by=events_by,
            competing=wording.competing,
        )

    def _about(
        self, layout: Layout, follow_up: FollowUp, estimates: Iterable[Measured]
    ) -> Iterator[Diagnostic]:
        yield from checks.about_horizons(layout, follow_up, self._survival.horizons)
        yield from checks.about_censoring(layout, follow_up, self._survival.last_horizon)
        yield from checks.about_learned_censoring(layout, follow_up)
        yield from checks.about_outcome_models(layout, follow_up)
        yield from checks.about_breaks(layout, follow_up)
        for estimate in estimates:
            if isinstance(estimate, Hazards):
                yield from checks.about_hazards(layout, estimate)
            elif isinstance(estimate, AdjustedHazards):
                yield from checks.about_adjusted_hazards(layout, estimate)

    def effects(self, layout: Layout, weights: Weights, reference: Table) -> Effects:
        survival, models = self._survival, layout.models
        follow_up = FollowUp(
            weights,
            censoring_columns=models.get("censoring_model", ()),
            outcome_columns=layout.outcome_columns,
            start=columns.start_of(layout.table),
            standardized=layout.spec.standardized,
        )
        if isinstance(weights, WithHazards):
            follow_up = FollowUp(weights)
        wording = Wording(layout, survival, follow_up)
        with np.errstate(all="ignore"):
            estimates = dict(self._estimates(layout, follow_up, wording))
            missing = np.array([reasons_for_none(*each) for each in estimates.items()])
            found = (
                []
                if layout.is_crude
                else across.findings(self._about, layout, follow_up, estimates.values())
            )
        evidence = (
            () if layout.is_crude else (self._evidence(layout, follow_up, wording, reference),)
        )
        return Effects(
            estimates,
            wording.description(),
            found,
            events=np.array([own.exits.causes.counts.sum() for own in follow_up.risk_sets]),
            missing=missing,
            evidence=evidence,
            advice_on_zero_error="By then nobody, or everybody, has had the event.",
            status_of=_status_of,
        )
