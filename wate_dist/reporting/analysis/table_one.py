"""Table 1: the covariates by arm, before and after weighting."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wate_dist import checks
from wate_dist.errors import unknown
from wate_dist.reporting import numbers
from wate_dist.reporting.analysis.effects import arms_as_shown, in_order_of_size
from wate_dist.reporting.render.table import INDENT, ReportTable
from wate_dist.results.data import WeighingData
from wate_dist.results.labels import to_precision
from wate_dist.results.records import TARGET, Variable
from wate_dist.tables import dates

_YES = ("1", "yes", "y", "true")
_MOST_ARMS_TOGETHER = 4


class BalanceRow(NamedTuple):
    key: str  # in the baseline tables
    label: str  # which can stand alone
    level: str | None  # if it stands under its variable's heading


def rows_of(result: WeighingData, variable: Variable) -> Iterator[BalanceRow]:
    """A category with two levels takes one row, since the other says the same."""
    labels, name = result.labels, variable.name
    title = labels.heading(name)
    keys = {level: key for key, level in variable.rows.items()}
    levels = {keys[level]: labels.value(name, level) for level in in_order_of_size(keys)}
    if variable.kind != "category":
        one = labels.value(name, "1")
        if variable.kind == "binary" and not labels.is_question(name):
            title += " = 1" if one == "1" else "" if one.lower() in _YES else f": {one}"
        yield BalanceRow(next(iter(levels)), title, None)
    elif len(levels) > 2:
        yield from (BalanceRow(key, f"{title}: {level}", level) for key, level in levels.items())
    else:
        says_yes = [pair for pair in levels.items() if pair[1].lower() in _YES]
        is_question = bool(says_yes) and "2" not in levels.values()
        key, level = says_yes[0] if is_question else list(levels.items())[-1]
        is_plain = labels.is_question(name) if level == "1" else name in labels.titles
        yield BalanceRow(key, title if is_question and is_plain else f"{title}: {level}", None)


def by_label(result: WeighingData, table: pd.DataFrame) -> pd.DataFrame:
    """One of the baseline tables, with those rows."""
    variables = result.later_baseline.get().variables
    rows = [row for variable in variables for row in rows_of(result, variable)]
    labels = pd.Index([row.label for row in rows], name="Characteristic")
    return table.reindex([row.key for row in rows]).set_axis(labels)


def standardized_differences(result: WeighingData) -> pd.DataFrame:
    table = by_label(result, result.later_baseline.get().smd)
    return table[table.abs().lt(float("inf")).all(axis=1)]


def _groups(result: WeighingData) -> list[str]:
    return [*arms_as_shown(result), *([TARGET] if result.narrative.weights.target_size else [])]


class _Lines:
    def __init__(self, result: WeighingData, estimand: str) -> None:
        self._result, self._estimand, self._arms = result, estimand, _groups(result)
        self.baseline = result.later_baseline.get()
        table = self.baseline.table
        keys = zip(table["estimand"], table["covariate"], table["arm"], strict=True)
        self._figures = dict(zip(keys, table.to_dict("records"), strict=True))

    def _is_known(self, arm: str) -> bool:
        return arm == TARGET and self._result.narrative.weights.target_is_known

    def _measurement(
        self, row: BalanceRow, variable: Variable, own: dict[str, Any], median: bool
    ) -> str:
        # Digits go by the spread before weighting, so that a row's cells are alike.
        before = [self._figures["unweighted", row.key, arm] for arm in self._arms]
        spread = float(np.nan_to_num([each["sd"] for each in before]).max())
        if median:  # outliers inflate the SD, and would round the quartiles away
            ranges = [each["q3"] - each["q1"] for each in before if each["q3"] > each["q1"]]
            spread = min([*ranges, spread])
        spread *= 10 if 2 <= spread < 10 else 1

        # Quartiles are values of the data, and need no more decimals than those have.
        quartiles = [each[k] for each in before for k in ("q1", "median", "q3") if median]
        exact = (
            d for d in range(3) if all(round(q, d) == q for q in quartiles if not math.isnan(q))
        )
        decimals = next(exact, None) if median else None

        def place(value: float) -> str:
            if variable.kind == "date":
                return dates.as_text(np.array([round(value)], float))[0]
            text = to_precision(value, spread)
            if decimals is not None and round(value, decimals) == value:
                return min(f"{value:.{decimals}f}", text, key=len)
            return text

        if self._is_known(own["arm"]) and math.isnan(own["sd"]):  # only its mean is known
            return f"Mean {place(own['mean'])}"
        if median:
            return f"{place(own['median'])} ({place(own['q1'])} to {place(own['q3'])})"
        return f"{place(own['mean'])} ({to_precision(own['sd'], spread)})"

    def _cell(self, row: BalanceRow, variable: Variable, stage: str, arm: str, median: bool) -> str:
        own = self._figures[stage, row.key, arm]
        labels, is_counted = self._result.labels, variable.counts and stage == "unweighted"
        is_counted = is_counted and not self._is_known(arm)
        if math.isnan(own["mean"]):
            return (
                labels.number(variable.counts[row.key][arm])
                if is_counted
                else numbers.NOT_AVAILABLE
            )
        if not variable.counts:
            return self._measurement(row, variable, own, median)
        share = numbers.share_for(own["mean"], labels)
        return f"{labels.number(variable.counts[row.key][arm])} ({share})" if is_counted else share

    def _cells(self, row: BalanceRow, variable: Variable, median: bool) -> Iterator[str]:
        for stage in ("unweighted", self._estimand):
            shown = self._arms if stage == "unweighted" else arms_as_shown(self._result)
            yield from (self._cell(row, variable, stage, arm, median) for arm in shown)
            yield numbers.standardized(self.baseline.smd.loc[row.key, stage])

    def of(self, variable: Variable, median: bool) -> Iterator[list[str]]:
        blank, rows = [""] * (len(self._result.arms) + 1), list(rows_of(self._result, variable))
        statistic = "median (IQR)" if median else "mean (SD)"
        if variable.counts:
            statistic = "No. (%)"
        elif variable.kind == "date":
            statistic = statistic.replace("SD", "SD in days")
        if rows[0].level is not None:
            heading = f"{self._result.labels.heading(variable.name)}, {statistic}"
            yield [heading, *("" for _ in self._arms), "", *blank]
        for row in rows:
            label = f"{row.label}, {statistic}" if row.level is None else INDENT + row.level
            yield [label, *self._cells(row, variable, median)]
        if any(variable.missing.values()):
            counts = [self._result.labels.number(variable.missing[arm]) for arm in self._arms]
            yield [f"{INDENT}Missing, No.", *counts, "", *blank]


def effective_size(result: WeighingData, estimand: str, arm: str) -> float:
    key = arm if len(result.arms) > 2 else "control" if arm == result.control else "treated"
    return float(result.effective_sizes.loc[estimand, key])


def _heads(result: WeighingData, estimand: str) -> pd.MultiIndex:
    arms, name = arms_as_shown(result), result.labels.arm
    before = [f"{name(arm)} ({result.labels.size(result.arms[arm])})" for arm in arms]
    if size := result.narrative.weights.target_size:
        is_known = result.narrative.weights.target_is_known
        before.append(TARGET if is_known else f"{TARGET} ({result.labels.size(size)})")
    after = [
        f"{name(arm)} (ESS{result.labels.size(effective_size(result, estimand, arm))[1:]})"
        for arm in arms
    ]
    heads = [("", "Characteristic"), *(("Before weighting", head) for head in [*before, "SMD"])]
    heads += [
        (f"After {result.narrative.weights.names[estimand]}", head) for head in [*after, "SMD"]
    ]
    return pd.MultiIndex.from_tuples(heads)


def _footnote(result: WeighingData, variables: list[Variable], has_medians: bool) -> str:
    between = "between the two groups that are furthest apart"
    if len(result.arms) == 2:
        between = "{} minus {}".format(*map(result.labels.group, arms_as_shown(result)))
    weights = result.narrative.weights
    if weights.target_size:
        between = "the group that is furthest from the target population, minus that population"
    notes = ["ESS, effective sample size (Kish's)."] if result.narrative.is_weighted else []
    notes += ["IQR, interquartile range."] if has_medians else []
    notes.append(
        f"SMD, standardized mean difference: {between}, over the pooled standard deviation (SD)"
        f"{' before weighting' if result.narrative.is_weighted else ''}."
    )
    notes += ["It compares means even where medians are shown."] if has_medians else []
    if result.narrative.is_weighted and any(variable.counts for variable in variables):
        notes.append("After weighting, categories show percentages.")
    imputed = result.imputation.imputed if result.imputation else {}
    if any(any(own.missing.values()) for own in variables if own.name not in imputed):
        notes.append("Missing values that were not imputed are left out of their own row only.")
    return " ".join(
        [*notes, *result.narrative.table_one_notes, *numbers.about_small_cells(result.labels)]
    )


def table_one(
    result: WeighingData, estimand: str, medians: object, name: str = "table_one"
) -> ReportTable:
    lines = _Lines(result, estimand)
    variables = lines.baseline.variables
    names = [variable.name for variable in variables]
    chosen = (names if medians else []) if isinstance(medians, bool) else checks.as_list(medians)
    for each in chosen:
        if each not in names:
            raise unknown("covariate in medians", each, names)
    rows = [line for own in variables for line in lines.of(own, own.name in chosen)]
    caption = (
        f"Characteristics of the {result.labels.unit}, before and after "
        f"{result.narrative.weights.names[estimand]}."
    )
    text = pd.DataFrame(rows, columns=_heads(result, estimand))
    if not result.narrative.is_weighted:
        caption = f"Baseline characteristics of the {result.labels.unit}."
        text = text.iloc[:, : len(result.arms) + 2].droplevel(0, axis=1)
    table = ReportTable(name, caption, text, text, 1, _footnote(result, variables, bool(chosen)))
    return replace(table, data=table.flat())


def for_the_page(table: ReportTable, arms: int) -> list[ReportTable]:
    """With many arms, before and after are separate tables."""
    if arms <= _MOST_ARMS_TOGETHER:
        return [table]
    before, after = table.halves()
    return [
        replace(before, caption=table.caption.partition(" and after ")[0] + " weighting."),
        replace(
            after, name=f"{table.name}_after", caption=table.caption.replace("before and ", "")
        ),
    ]
