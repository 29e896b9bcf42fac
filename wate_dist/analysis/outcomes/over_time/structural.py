"""A marginal structural model, from a table of person-periods to its result."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from wate_dist import checks
from wate_dist.analysis import given as parse
from wate_dist.analysis.data import roles
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes.base import NoOutcome, Stages
from wate_dist.analysis.outcomes.mean import family_of
from wate_dist.analysis.outcomes.over_time.endings import followed
from wate_dist.analysis.outcomes.over_time.periods import (
    REFUSED,
    PeriodColumns,
    Periods,
    up_to_the_first,
    values_of,
)
from wate_dist.analysis.outcomes.time_to_event.settings import Survival
from wate_dist.analysis.spec import OutcomeColumns, Spec, quantile
from wate_dist.errors import Diagnostic, InputError
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.effects.follow_up import CAUSE
from wate_dist.stats.models.families import FAMILIES, Family
from wate_dist.stats.over_time.chances import PeriodModel
from wate_dist.stats.over_time.structural import Chances, StabilizedWeights, Structural
from wate_dist.stats.sample import make_sample
from wate_dist.tables.columns import Factor, as_numbers, usable
from wate_dist.tables.expressions.formulas import Formula
from wate_dist.tables.expressions.nodes import Name, as_typed, names_in
from wate_dist.tables.loading import Loaded


@dataclass(frozen=True)
class _Histories:
    periods: Periods
    treated: Bools
    lost: Bools
    y: Floats  # NaN in the rows that the outcome's model does not take
    had_event: Bools


@dataclass
class Fit:
    estimate: Structural
    periods: Periods  # of the people who were analysed
    column_names: list[str]  # of the coefficients
    terms: dict[str, list[str]] = field(default_factory=dict)  # of each model


def _follows_from_treatment(periods: Periods, treated: Bools, values: Floats) -> bool:
    """Whether rows with the same history of treatment, or the same period, have the same value."""
    bits = np.random.default_rng(0).integers(2**40, size=(2, periods.steps.max() + 1))
    so_far = np.append(0, bits[1 * treated, periods.steps].cumsum())
    history = so_far[1:] - so_far[np.arange(len(treated)) - periods.steps]
    groupings = history, periods.table.numbers(periods.columns.period)
    return any(pd.Series(values).groupby(own).nunique().max() == 1 for own in groupings)


def _check_coding(periods: Periods, treatment: str) -> None:
    column = periods.table.columns[treatment]
    numbers = column.numbers() if isinstance(column, Factor) else column
    if numbers is None or not np.isin(as_numbers(numbers)[usable(column)], (0, 1)).all():
        raise InputError(
            f"A marginal structural model takes {treatment!r} as a number, which must be 1 for "
            "treated and otherwise 0. Derive such a column."
        )


class MarginalStructural(NoOutcome):
    title, chosen_by = "a marginal structural model", ("model",)
    refuses: ClassVar[dict[str, str]] = REFUSED | {
        "by": "its effects are the terms of model. Interact those with that column, or use subset",
        **dict.fromkeys(["strata", "randomization"], "its units are people or clusters"),
        "treated": "its formulas take the treatment as a number. Derive one that is 0 or 1",
        "trim": "it has no score at baseline. Use truncate",
        "scale": "its coefficients are on the scale of the model's link",
        "smallest_cell": "its table of periods has small counts",
    }
    _histories: _Histories  # once it has its table

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        self.periods = own = PeriodColumns.read(given)
        self.outcome = given.read("outcome", parse.column)
        self.end_of_study = given.read("end_of_study", checks.boolean)
        self.family: Family = FAMILIES["binomial"]
        if self.end_of_study:
            self.family = family_of(given.peek("family"))
            given.record("family", self.family.name)
        self.quantile = given.read("truncate", quantile)
        treatment = given.read("treatment", parse.column)
        last = f"lag({as_typed(treatment)})"
        numerator = given.peek("numerator") or f"{as_typed(own.period)} + {last}"
        given.record("numerator", numerator)
        self.formulas: dict[str, Formula] = {
            "model": given.read("model", Formula.parse),
            "numerator": Formula.parse("numerator", numerator),
            "propensity": own.formula(given, "propensity", last),
        }
        if own.lost:
            self.formulas["censoring_model"] = own.formula(
                given, "censoring_model", as_typed(treatment)
            )
        names = (name for formula in self.formulas.values() for name in formula.source.names)
        self.columns = OutcomeColumns(
            at_baseline=[treatment], over_time=[self.outcome, *own.names, *names]
        )

    def _at_the_end(
        self, periods: Periods, spec: Spec, diagnostics: list[Diagnostic]
    ) -> _Histories:
        periods = periods.only(up_to_the_first(periods, periods.lost(), "loss", diagnostics))
        lost, is_final = periods.lost(), periods.steps == periods.steps.max()
        is_last = periods.ends == np.arange(len(lost)) + 1
        remedy = "Mark that row with lost. Everybody else must reach the last period."
        periods.refuse(is_last & ~is_final & ~lost, "A person's rows end early", remedy)
        y, is_known = (
            periods.table.numbers(self.outcome, "outcome"),
            is_final & ~(lost & (not self.periods.delay)),
        )
        remedy = f"It must be {self.family.rule} in the last period, unless the person is lost."
        periods.refuse(
            is_known & ~(np.isfinite(y) & self.family.allows(y)),
            "The outcome cannot be used",
            remedy,
        )
        return _Histories(
            periods,
            periods.treated(spec),
            lost,
            np.where(is_known, y, np.nan),
            np.zeros(len(y), bool),
        )

    def _of_hazard(self, periods: Periods, spec: Spec, diagnostics: list[Diagnostic]) -> _Histories:
        periods, endings, lost = followed(periods, Survival.of_event(self.outcome), diagnostics)
        had_event = endings.kinds == CAUSE
        y = np.where(lost & (not self.periods.delay), np.nan, had_event)
        return _Histories(periods, periods.treated(spec), lost, y, had_event)

    def _check_terms(self, own: _Histories, spec: Spec) -> None:
        """Weights remove confounding only by what neither the model nor the numerator has."""
        covariates: dict[str, set[str]] = {}
        for key in ("model", "numerator"):
            covariates[key] = set()
            for name in sorted(spec.stored(self.formulas[key].source.names)):
                values = as_numbers(own.periods.table.columns[name])
                if not _follows_from_treatment(own.periods, own.treated, values):
                    remedy = f"{key} may have only the period, treatments and baseline covariates."
                    own.periods.refuse(
                        own.periods.changes(values), f"{name!r} changes within a person", remedy
                    )
                    covariates[key].add(name)
        for name in sorted(covariates["numerator"] - covariates["model"]):
            raise InputError(
                f"{name!r} is in numerator, so it stays a confounder. Put it in model too."
            )
        if any(
            Name(spec.treatment) in self.formulas[k].variables for k in ("propensity", "numerator")
        ):
            raise InputError(
                f"A period's treatment cannot predict itself. Use lag({spec.treatment})."
            )

    def with_periods(
        self, data: Loaded, spec: Spec, diagnostics: list[Diagnostic]
    ) -> tuple[Self, Loaded]:
        """Itself with the person-periods, and the table of each person's first."""
        read = self._at_the_end if self.end_of_study else self._of_hazard
        ready = copy.copy(self)
        periods = Periods.read(data, self.periods, spec, diagnostics)
        _check_coding(periods, spec.treatment)
        ready._histories = own = read(periods, spec, diagnostics)
        own.periods.check_constant([spec.sample_weights, spec.cluster])
        self._check_terms(own, spec)
        diagnostics += own.periods.about_the_calendar(spec, self.formulas.values())
        return ready, own.periods.at(own.periods.firsts, data, {})

    def settle(self, tables: Stages, spec: Spec, diagnostics: list[Diagnostic]) -> Table:
        return tables.complete

    def fit(self, people: Table, spec: Spec, diagnostics: list[Diagnostic]) -> Fit:
        """`people` has the first rows of those who are analysed."""
        every, terms = self._histories, dict[str, list[str]]()
        kept = np.isin(every.periods.persons, people.rows)
        periods, y, delay = every.periods.only(kept), every.y[kept], self.periods.delay
        clusters = people.enrolment.groups.renumbered()[0].of_rows if people.enrolment else None
        one_arm, weights = np.zeros(len(people.rows), np.int64), roles.read_weights(people, spec)
        sample = make_sample(one_arm, [], [], weights=weights, clusters=clusters, arms=1)
        bare = StabilizedWeights(sample, periods.persons, periods.steps, (), None)

        def chances(
            key: str, rows: Ints, shown: Bools, power: int, delay: int = 0
        ) -> Iterator[Chances]:
            design, places = periods.design(self.formulas[key], rows, diagnostics)
            by_power = {power: places}
            # The censoring model's numerator has its terms in the treatment and the period.
            if key == "censoring_model":
                allowed = {spec.treatment, self.periods.period}
                parts = (design.term_parts[design.terms[place]] for place in places)
                is_allowed = (
                    spec.stored(n for part in own for n in names_in(part)) <= allowed
                    for own in parts
                )
                by_power[1] = [place for place, own in zip(places, is_allowed, strict=True) if own]
            for sign, own in by_power.items():
                terms[key if sign == power else "loss_numerator"] = list(
                    dict.fromkeys(design.terms[j] for j in own)
                )
                yield Chances(
                    PeriodModel.fit(rows, values_of(design, own), shown, bare.cases, bare.units),
                    sign,
                    delay,
                )

        rows, treated, lost = np.arange(len(y)), every.treated[kept], every.lost[kept]
        found = [*chances("propensity", rows, treated, -1), *chances("numerator", rows, treated, 1)]
        if lost.any():
            found += chances(
                "censoring_model", rows[~every.had_event[kept]] if delay else rows, ~lost, -1, delay
            )
        stabilized = StabilizedWeights(
            sample, periods.persons, periods.steps, tuple(found), self.quantile
        )
        design, places = periods.design(
            self.formulas["model"], rows := rows[np.isfinite(y)], diagnostics
        )
        estimate = Structural.fit(stabilized, rows, values_of(design, places), y, self.family)
        terms["model"] = list(dict.fromkeys(design.terms[j] for j in places))
        return Fit(estimate, periods, ["intercept", *(design.labels[j] for j in places)], terms)
