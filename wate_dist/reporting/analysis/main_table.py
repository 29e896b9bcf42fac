"""The main results table: the arms and their contrast side by side."""

import re
from collections.abc import Iterator

import pandas as pd

from wate_dist.reporting import numbers
from wate_dist.reporting.analysis.effects import (
    Effect,
    arms_as_shown,
    confidence,
    effect_title,
)
from wate_dist.reporting.render.table import INDENT, ReportTable
from wate_dist.results.data import ResultData
from wate_dist.results.description import Measure
from wate_dist.results.labels import series

_EVENTS = "Events, No. (%)"


def _heading(result: ResultData, measure: Measure) -> str:
    if measure.bounds is None:
        return measure.heading
    unit = f", {measure.unit}" if measure.unit not in measure.heading else ""
    return f"{measure.heading}{unit} ({confidence(result)})"


def _events(result: ResultData, arm: str) -> str:
    assert result.events
    return numbers.count_and_percent(result.events[arm], result.arms[arm], result.labels)


def arm_head(result: ResultData, arm: str) -> str:
    return f"{result.labels.arm(arm)} ({result.labels.size(result.arms[arm])})"


def _of_two_arms(result: ResultData, effects: list[Effect]) -> pd.DataFrame:
    arms, rows = arms_as_shown(result), []
    if result.events:
        rows.append([_EVENTS, *(_events(result, arm) for arm in arms), "", ""])
    for effect in effects:
        (contrast,), own = effect.contrasts, [str(effect.arms.get(arm, "")) for arm in arms]
        rows.append([_heading(result, effect.measure), *own, contrast.cell, contrast.p_value])
    heads = [arm_head(result, arm) for arm in arms]
    return pd.DataFrame(
        rows, columns=["Outcome", *heads, f"Effect ({confidence(result)})", "P value"]
    )


def _block(result: ResultData, effect: Effect, estimand: str) -> Iterator[list[str]]:
    """A measure's heading, each arm against the reference, and then any other pairs."""
    labels, reference = result.labels, result.control
    (test,) = effect.measure.rows_in(result.tests, estimand=estimand, test="arms")
    yield [_heading(result, effect.measure), "", "", "", numbers.p_value(test["p_value"])]
    against = {each.arm: each for each in effect.contrasts if each.versus == reference}
    for arm in result.arms:
        compared = (
            [against[arm].cell, against[arm].p_value] if arm in against else ["Reference", ""]
        )
        events = _events(result, arm) if result.events else ""
        yield [INDENT + arm_head(result, arm), events, str(effect.arms.get(arm, "")), *compared]
    for each in effect.contrasts:
        if each.versus != reference:
            pair = f"{INDENT}{labels.arm(each.arm)} vs {labels.arm(each.versus)}"
            yield [pair, "", "", each.cell, each.p_value]


def _of_several_arms(result: ResultData, effects: list[Effect], estimand: str) -> pd.DataFrame:
    rows = [row for effect in effects for row in _block(result, effect, estimand)]
    columns = ["Outcome", _EVENTS, "Estimate", f"Effect ({confidence(result)})", "P value"]
    table = pd.DataFrame(rows, columns=columns)
    return table if result.events else table.drop(columns=_EVENTS)


def _kinds(measures: tuple[Measure, ...]) -> str:
    kinds = dict.fromkeys(re.sub(r"( of |$)", r"s\1", each.effect, count=1) for each in measures)
    in_points = any(each.is_proportion and not each.logarithmic for each in measures)
    unit = " (for risks, in percentage points)" if in_points else ""
    return series([kind + unit if kind == "differences" else kind for kind in kinds])


def weighting_note(result: ResultData, estimand: str) -> str:
    narrative = result.narrative
    note = (
        f"Estimates are after {narrative.adjustments[estimand]}, and describe "
        f"{narrative.populations[estimand]} ({estimand})."
    )
    if any(measure.is_unadjusted for measure in result.measures):
        note += " The hazard ratio is the exception: it is not adjusted."
    return note


def _footnote(result: ResultData, estimand: str) -> str:
    narrative, names = result.narrative, result.narrative.variance_names
    notes = [weighting_note(result, estimand)]
    notes += ["Counts are before weighting."] if result.events and narrative.is_weighted else []
    if result.events and result.labels.smallest_cell:
        notes.append("Percentages beside counts are from the rounded counts.")
    notes.append(f"Effects are {_kinds(result.measures)}.")
    notes += dict.fromkeys(filter(None, (measure.footnote for measure in result.measures)))
    source = f"from {names[narrative.effects_source]}"
    if narrative.means_source == narrative.effects_source or result.means.empty:
        notes.append(f"Confidence intervals (CI) and P values are {source}.")
    else:
        notes.append(
            f"The effects' confidence intervals (CI) and P values are {source}, and each group's "
            f"own interval is from {names[narrative.means_source]}."
        )
    if len(result.arms) > 2:
        notes.append(
            "The P value beside a heading tests that no groups differ, and is from "
            f"{names[narrative.test_source]}."
        )
    if result.imputation:
        notes.append(f"Results are pooled over {result.imputation.count} imputed data sets.")
    return " ".join([*notes, *numbers.about_small_cells(result.labels)])


def main_table(result: ResultData, estimand: str, name: str = "effects") -> ReportTable:
    effects = [Effect.of(result, estimand, measure) for measure in result.measures]
    several = len(result.arms) > 2
    text = _of_several_arms(result, effects, estimand) if several else _of_two_arms(result, effects)
    narrative, table = result.narrative, result.table
    caption = f"{effect_title(result)}, after {narrative.adjustments[estimand]}."
    if any(measure.is_unadjusted for measure in result.measures):
        caption = f"{effect_title(result)}."
    data = table[(table["estimand"] == estimand) & (table["method"] == narrative.effects_source)]
    return ReportTable(name, caption, data, text, 1, _footnote(result, estimand))
