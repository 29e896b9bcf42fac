"""A result's effects under one estimand, as the sentences, tables and figures all take them."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from wate_dist.reporting import numbers
from wate_dist.reporting.numbers import Figures
from wate_dist.results.data import ResultData
from wate_dist.results.description import Measure
from wate_dist.results.records import Curves
from wate_dist.tables.columns import sort_key


def confidence(result: ResultData) -> str:
    return f"{100 * result.level:g}% CI"


def unit_of_effect(measure: Measure) -> str:
    if measure.logarithmic:
        return ""
    return "percentage points" if measure.unit == "%" else measure.unit


def effect_name(measure: Measure) -> str:
    """In full, as in "difference in the 5-year risk of death"."""
    if measure.bounds is None:
        return measure.noun
    if measure.logarithmic:
        own = f"{measure.effect.partition(' ')[0]} of "  # and not "risk ratio for the risk of"
        subject = (
            measure.noun.removeprefix(own)
            if measure.noun.startswith(own)
            else f"the {measure.noun}"
        )
        return f"{measure.effect} for {subject}"
    return f"difference in the {measure.noun}"


def full_name(result: ResultData, measure: Measure) -> str:
    """With the outcome, which the name of a hazard ratio lacks."""
    outcome = result.narrative.outcome
    subject = f" for {outcome.subject}" if outcome and not measure.bounds else ""
    return effect_name(measure) + subject


def leading_measures(result: ResultData) -> list[Measure]:
    """The first kind that each arm has, at its last horizon; and those that arms do not have."""
    own = [measure for measure in result.measures if measure.bounds]
    first = [measure for measure in own if measure.name == own[0].name][-1:]
    return first + [measure for measure in result.measures if not measure.bounds]


def arms_as_shown(result: Any) -> list[str]:
    """Journals put the treated before the controls. Among several, the reference is first."""
    return list(result.arms) if len(result.arms) > 2 else list(reversed(result.arms))


@dataclass(frozen=True)
class Contrast:
    arm: str
    versus: str
    row: dict[str, Any]  # of `table`
    figures: Figures

    @property
    def cell(self) -> str:
        if self.figures.has_interval:
            return str(self.figures)
        if self.row["status"] == "withheld":
            return "Withheld"
        return f"{self.figures} ({self.row['status'].replace('_', ' ')})"

    @property
    def p_value(self) -> str:
        return numbers.p_value(self.row["p_value"])


def contrasts(
    result: ResultData,
    estimand: str,
    measure: Measure,
    method: str,
    table: pd.DataFrame | None = None,
) -> Iterator[Contrast]:
    """Those of the result's own table, unless another is given."""
    reference, other, *_ = result.arms
    for row in measure.rows_in(
        result.table if table is None else table, estimand=estimand, method=method
    ):
        pair = row.get("arm", other), row.get("versus", reference)
        yield Contrast(*pair, row, numbers.effect_figures(row, measure))


@dataclass(frozen=True)
class Effect:
    """One measure, by the variance methods that a report leads with."""

    measure: Measure
    arms: dict[str, Figures]  # empty if arms have no value of their own
    contrasts: list[Contrast]

    @classmethod
    def of(cls, result: ResultData, estimand: str, measure: Measure) -> "Effect":
        narrative = result.narrative
        found = list(contrasts(result, estimand, measure, narrative.effects_source))
        means = measure.rows_in(result.means, estimand=estimand, method=narrative.means_source)
        errors = [] if measure.logarithmic else [each.row["se"] for each in found]
        errors = [se for se in errors if se > 0] or [row["se"] for row in means if row["se"] > 0]
        error = min(errors, default=math.nan)
        arms = {row["arm"]: numbers.arm_figures(row, measure, error) for row in means}
        return cls(measure, arms, found)


def events_by(result: ResultData, time: float) -> Mapping[str, int] | None:
    """Each arm's events up to a horizon; or in all of follow-up, if `time` is not one."""
    if (curves := result.record(Curves)) and time in curves.events_by.index:
        return {str(arm): int(count) for arm, count in curves.events_by.loc[time].items()}
    return result.events


def interaction(
    result: ResultData, estimand: str, measure: Measure, test: str = "subgroups"
) -> str:
    """The P value that the subgroups' effects, or the sources', are equal."""
    (row,) = measure.rows_in(result.tests, estimand=estimand, test=test)
    return numbers.p_value(row["p_value"])


def in_order_of_size(levels: Iterable[str]) -> list[str]:
    """Ranges such as <=20, 20-50 and >50, which the alphabet has sorted, in their own order."""
    levels = list(levels)
    starts = {
        level: re.match(r"[(\[]?([<\u2264]?)[=>\u2265 ]*(-?\d+\.?\d*)", level) for level in levels
    }
    sizes = {level: (float(own[2]), not own[1]) for level, own in starts.items() if own}
    if len(sizes) < len(levels) or levels != sorted(levels, key=sort_key):
        return levels
    return sorted(levels, key=sizes.__getitem__)


def subgroup_label(result: Any, level: str) -> str:
    if set(result.subgroups.statuses) <= {"0", "1"} and result.labels.is_question(result.by):
        return {"0": "No", "1": "Yes"}[level]
    return result.labels.value(result.by, level)


def effect_title(result: Any) -> str:
    labels, outcome = result.labels, result.narrative.outcome
    treatment = labels.treatment_given or labels.name(labels.treatment)
    if outcome is None:
        return f"Weights and balance for {treatment}"
    return f"The effect of {treatment} on {outcome.subject}"
