"""A rate: each arm's mean number of events, over its mean person-time."""

import re

import numpy as np
import pandas as pd

from wate_dist.analysis import given as parse
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout, Response
from wate_dist.analysis.data.roles import refuse_values, time_unit
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes import outcome_column
from wate_dist.analysis.outcomes.averaged import Averaged, Averages
from wate_dist.analysis.outcomes.base import Effects
from wate_dist.analysis.record import Shown
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, counted
from wate_dist.results.description import Measure, OutcomeDescription, Sentence
from wate_dist.results.labels import DAYS_A_YEAR, capitalized
from wate_dist.results.records import PersonTime
from wate_dist.stats import across
from wate_dist.stats.effects.combined import Quotient
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.models.families import Poisson
from wate_dist.tables.coercion import measured
from wate_dist.tables.columns import Dates


class Rate(Averaged):
    title, chosen_by, family = "a rate", ("person_time",), Poisson()
    works_in_parts = True

    def __init__(self, given: Given) -> None:
        super().__init__(given, ["outcome", "person_time"])
        if given.is_set("family") and given.peek("family") != "poisson":
            raise InputError("With person_time, the outcome models are Poisson. Leave family out.")
        given.record("family", "poisson")
        self._time = self.roles["person_time"]
        self._is_summed = given.peek("frequency_weights") == self._time
        self._unit = given.read("time_unit", parse.optional(parse.text))

    def read_seen(self, table: Table, arms: Arms, diagnostics: list[Diagnostic]) -> Response:
        events = outcome_column.read(table, self.column, self.event, diagnostics)
        outcome_column.check_values(self.column, events.values[0], self.family, arms, varies=False)
        time = measured(table.columns[self._time], f"the time {self._time!r}", table.date_format)
        if isinstance(time, Dates):
            raise InputError(
                f"The person-time {self._time!r} holds dates, and must be a length of time. Derive "
                f"that from two dates, as in derive.days='{self._time} - start'."
            )
        remedy = "Correct those rows, or list a missing code in na_values."
        refuse_values(self._time, "person-time", time.values, time.values < 0, "0 or more", remedy)
        for arm, name in enumerate(arms.names):
            if not across.some(time.values[arms.of_rows == arm] != 0, True):
                raise InputError(f"The {name} arm has no person-time. Check {self._time!r}.")
        if count := across.count((time.values == 0) & (events.values[0] > 0)):
            diagnostics.append(
                Diagnostic(
                    "events_without_time",
                    f"{self._time!r} is 0 in {counted(count, 'row')} with events. Those events "
                    "count, and so raise the rates. If 0 means unknown, list it in na_values.",
                )
            )
        values = [events.values[0], time.values]
        if self._is_summed:  # each row's rate, for which its person-time is the weight
            values = [values[0] / time.values, np.ones(len(time.values))]
        return Response(values, events.meaning, events.event)

    def check(self, spec: Spec) -> None:
        super().check(spec)
        if self._is_summed and (spec.needs.design.has_target or self.columns.may_be_missing):
            raise InputError(
                "A table of total person-time cannot be used with target or censoring_model, which "
                "need patients. Leave those out."
            )

    def _time_unit(self, layout: Layout) -> str:
        return time_unit(layout.table, self._time, self._unit).removesuffix("s")

    def _totals(self, layout: Layout, weights: Weights) -> Shown:
        sample, arms, unit = weights.with_outcomes, layout.arms, self._time_unit(layout)
        known = sample.outcomes[:2] * (sample.weights > 0)
        if self._is_summed:
            known *= layout.table.numbers(self._time)[layout.order]
        events, time = across.total(
            np.transpose([known[:, sample.arms[a]].sum(axis=1) for a in arms.shown])
        )
        columns = {
            "arm": [arms.labels[a] for a in arms.shown],
            "events": events.round().astype(int),
        }
        table = pd.DataFrame(columns | {f"person-{unit}s" if unit else "person-time": time})
        when = ", before weighting" if layout.spec.needs.design.needs_weights else ""
        caption = f"Events and person-time{when}."
        return Shown(
            PersonTime("person_time", "Events and person-time", caption, table, True, unit)
        )

    def averages(self, layout: Layout, weights: Weights) -> Effects:
        columns, labels, scale = (
            layout.outcome_columns,
            layout.labels,
            layout.spec.procedure.scale,
        )
        events, time = across.each(
            lambda j: Averages.fit(layout, weights, j, columns, self.family), (0, 1)
        )
        rates = Quotient(events.estimate, time.estimate)
        self.check_defined(layout, rates)
        name, unit = labels.event(self.column, layout.outcome_event), self._time_unit(layout)
        name = re.sub(r"(?i)^(the )?rate of | rate$", "", name)  # a label may be the rate's own
        is_daily = unit.casefold() == "day"  # in which nobody reports a rate
        per = "1,000 person-years" if is_daily else f"person-{unit}"
        totals = self._totals(layout, weights)
        measure = Measure(
            fewest=totals.exhibit.table["events"].min(),
            noun=f"rate of {name}",
            heading=capitalized(f"rate of {name}"),
            scale=scale,
            bounds=(0, np.inf),
            per=1000 * DAYS_A_YEAR if is_daily else 1,
            unit=f"per {per}" if unit else f"per unit of {labels.name(self._time)}",
            contrast="rate ratio",
            e_value_basis="the rate ratio",
        )
        sentences = [
            Sentence(
                f"The outcome was the rate of {name}: a group's mean number of events, divided by "
                f"its mean person-time, as recorded in {labels.name(self._time)}."
            ),
            *events.sentences("mean number of events"),
            Sentence(
                "Each group's mean person-time was estimated in the same way"
                f"{', and neither model had an offset' if events.models else ''}."
            ),
            Sentence(f"Effects were rate {scale}s."),
        ]
        kind, meaning = layout.spec.estimator, layout.outcome_meaning
        description = OutcomeDescription(
            column=self.column,
            subject=f"the rate of {name}",
            title=f"{self.column} per {self._time}: {kind} estimator, rate {scale}s",
            noun="rate",
            meaning=meaning,
            in_imputation="the number of events and the person-time",
            printed=[f"Outcome: in {self.column}, {meaning}."] if meaning else [],
            sentences=sentences,
        )
        return events.added_to(Effects({measure: rates}, description, evidence=(totals,)))
