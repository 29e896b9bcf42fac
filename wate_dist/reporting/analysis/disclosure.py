"""A result as it may leave a registry, under `smallest_cell`.

Reports are made from this copy and never see the true counts. Small counts are hidden, and all
others are rounded, so that no subtraction finds a hidden one. Whatever else could reveal one goes
too: a percentage, an estimate, a curve's step, or a number in a warning.
"""

import copy
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from wate_dist.errors import InputError
from wate_dist.reporting.numbers import decimals_for
from wate_dist.results.collection import Results
from wate_dist.results.counts import published
from wate_dist.results.data import ResultData, WeighingData
from wate_dist.results.description import Measure
from wate_dist.results.records import (
    Baseline,
    Crude,
    Curves,
    Distributions,
    KnownOutcomes,
    PersonTime,
    Unadjusted,
    Variable,
)
from wate_dist.stats.caching import Later
from wate_dist.store.location import Location

R = TypeVar("R", bound=WeighingData)
WITHHELD = "withheld"
# Quoted names and the subgroup at the start of a warning are labels, and stay.
_NUMBER = re.compile(
    r"(?P<kept>^Where .*? is .*?: |(?<!\w)'[^']*'|\"[^\"]*\")"
    r"|(?<![\w.(])-?\d(?:[\d,.]*\d)?%?|(?<=\s\()-?\d(?:[\d,.]*\d)?%?"
)
_SINGULAR = re.compile(rf"(?<=\[{WITHHELD}\] )(row|cluster|patient|event|value)\b")
_REPORT_FILES = (
    *("weights.csv", "balance.csv", "curves.csv", "means.csv", "overall_estimates.csv"),
    *("tables.docx", "manuscript.docx"),
)
_FIGURES = (
    "estimate",
    "se",
    "ci_low",
    "ci_high",
    "p_value",
    "statistic",
    "e_value",
    "e_value_limit",
)


def without_numbers(message: str) -> str:
    blanked = _NUMBER.sub(lambda found: found["kept"] or f"[{WITHHELD}]", message)
    return _SINGULAR.sub(r"\1s", blanked)  # a noun in the singular would say that it is 1


def _counts(counts: Mapping[str, int], limit: int) -> dict[str, int]:
    return {key: published(count, limit) for key, count in counts.items()}


def _unsafe(cells: Mapping[str, int], limit: int) -> list[str]:
    """The small ones of cells that add up to a total, and enough others to cover for them."""
    order = sorted(cells, key=cells.__getitem__)
    count = sum(cells[key] < limit for key in order)
    while 0 < count < len(order) and (count < 2 or sum(cells[k] for k in order[:count]) < limit):
        count += 1
    return order[:count]


def _has_few_unusual(figures: pd.Series, known: int, limit: int) -> bool:
    """If nearly all patients share one value, the mean and the SD tell how many do not."""
    ties = sum(figures[quartile] == figures["median"] for quartile in ("q1", "q3"))
    shift = figures["mean"] - figures["median"]
    is_alike = ties == 2 or (ties == 1 and known < 4 * limit)
    # By Cauchy and Schwarz, at least known * shift**2 / (sd**2 + shift**2) of them differ.
    return bool(is_alike and known * shift**2 < limit * (figures["sd"] ** 2 + shift**2))


def _unsafe_rows(
    variable: Variable, before: pd.DataFrame, arm: str, size: int, limit: int
) -> list[str]:
    known = size - variable.missing[arm]
    if not variable.counts:
        return [
            k
            for k in variable.rows
            if known < limit or _has_few_unusual(before.loc[k, arm], known, limit)
        ]
    cells = {row: counts[arm] for row, counts in variable.counts.items()}
    if variable.kind == "binary":
        cells[""] = known - sum(cells.values())
    return _unsafe(cells, limit)


def _baseline(result: WeighingData, limit: int) -> Baseline:
    true = result.later_baseline.get()
    table, variables, lost = true.table.copy(), [], set[str]()
    is_weighted = table["estimand"] != "unweighted"
    before = table[~is_weighted].set_index(["covariate", "arm"])
    for variable in true.variables:
        counts = {row: _counts(own, limit) for row, own in variable.counts.items()}
        variables.append(replace(variable, missing=_counts(variable.missing, limit), counts=counts))
        for arm in variable.missing:
            size = result.arms.get(arm, result.narrative.weights.target_size)
            lost.update(rows := _unsafe_rows(variable, before, arm, size, limit))
            # After weighting, the other arms resemble this one.
            cells = table["covariate"].isin(rows) & ((table["arm"] == arm) | is_weighted)
            table.loc[cells, "mean":] = np.nan
    smd = true.smd.copy()
    smd.loc[smd.index.isin(lost)] = np.nan
    return Baseline(variables, table, smd, smd[:0], smd[:0])


def _without(table: pd.DataFrame | None, measures: Collection[Measure]) -> Any:
    if table is None:
        return None
    table = table.drop(columns="ess", errors="ignore")
    for measure in measures:
        rows = measure.marks(table)
        table.loc[rows, [name for name in _FIGURES if name in table]] = np.nan
        if "status" in table:
            table.loc[rows, "status"] = WITHHELD
    return table


def _steps(events: pd.Series, horizons: Collection[float], limit: int) -> list[float]:
    """Times with at least `limit` events between any two. The horizons are chosen first."""
    chosen: list[float] = []
    for time in [*horizons, *events.index]:
        if all(abs(events[time] - count) >= limit for count in [0, *events[chosen]]):
            chosen.append(time)
    return chosen


def _curves(record: Curves, horizons: Collection[float], limit: int) -> pd.DataFrame:
    table = record.table.get()
    table = table[table["time"].isin(record.events_by.index)].copy()
    for arm, events in record.events_by.items():
        is_step = table["time"].isin(_steps(events, horizons, limit)) & (table["at_risk"] >= limit)
        table.loc[(table["arm"] == arm) & ~is_step, "risk":"ci_high"] = np.nan
    table = table[table["risk"].notna() | table["time"].isin(record.axis.ticks)]
    return table.assign(at_risk=[published(count, limit) for count in table["at_risk"]])


def _later_without(table: Later[Any], measures: Collection[Measure]) -> Later[Any]:
    return Later(lambda: _without(table.get(), measures))


def _records(result: ResultData, hidden: list[Measure], limit: int) -> Iterator[object]:
    """A record of any other kind may hold anything, and is left out."""
    # With its interval, a crude difference or ratio of risks or rates gives the exact counts.
    exact = [*hidden, *(each for each in result.measures if each.is_frequency)]
    for record in result.records:
        match record:
            case Crude():
                yield Crude(_later_without(record.table, exact))
            case Unadjusted():
                yield Unadjusted(_without(record.table, exact))
            case KnownOutcomes():
                yield KnownOutcomes(
                    _counts(record.sizes, limit), record.events and _counts(record.events, limit)
                )
            case PersonTime():
                events = [published(count, limit) for count in record.table["events"]]
                yield replace(record, table=record.table.assign(events=pd.array(events, object)))
            case Curves():
                shown = [m.time for m in result.measures if m.bounds and m not in hidden]
                follow_up = record.follow_up.copy()
                for name in ("rows", "events", "competing", "censored"):
                    follow_up[name] = [published(count, limit) for count in follow_up[name]]
                table = Later(_curves, record, shown, limit)
                yield replace(record, table=table, follow_up=follow_up)


def _hidden(result: WeighingData, limit: int) -> list[Measure]:
    measures = result.measures if isinstance(result, ResultData) else ()
    return [each for each in measures if min(each.fewest, *result.arms.values()) < limit]


def _of_subgroups(result: WeighingData, limit: int) -> Results[Any]:
    """Unweighted risks give exact counts, so there a small subgroup takes the others with it."""
    subgroups, parts = copy.copy(result.subgroups), result.subgroups.values()
    is_any_small = len(parts) < len(subgroups.statuses) or any(_hidden(p, limit) for p in parts)
    for level, part in result.subgroups.items():
        subgroups[level] = disclosed(part, is_any_small and not result.narrative.is_weighted)
    return subgroups


def _of_effects(result: ResultData, hidden: list[Measure], limit: int) -> dict[str, Any]:
    return {
        **{name: _without(getattr(result, name), hidden) for name in ("table", "means", "tests")},
        "later_sensitivity": _later_without(result.later_sensitivity, hidden),
        "later_scales": {k: _later_without(v, hidden) for k, v in result.later_scales.items()},
        "events": result.events and _counts(result.events, limit),
        "records": tuple(_records(result, hidden, limit)),
    }


def disclosed(result: R, withhold_all: bool = False) -> R:
    if not (limit := result.labels.smallest_cell):
        return result
    warnings = (replace(d, message=without_numbers(d.message)) for d in result.diagnostic_records)
    changes: dict[str, Any] = {
        "arms": _counts(result.arms, limit),
        "excluded": _counts(result.excluded, limit),
        "score_counts": _histograms(result.score_counts, limit),
        "outside_score_counts": _histograms(result.outside_score_counts, limit),
        "later_baseline": Later(_baseline, result, limit),
        "later_distributions": Later(_distributions, result, limit),
        "diagnostic_records": tuple(warnings),
        "records": (),
        "subgroups": (subgroups := _of_subgroups(result, limit)),
        "overall": result.overall and disclosed(result.overall),
    }
    if done := result.imputation:
        changes["imputation"] = replace(done, imputed=_counts(done.imputed, limit))
    if isinstance(result, ResultData):
        hidden = list(result.measures) if withhold_all else _hidden(result, limit)
        changes |= _of_effects(result, hidden, limit)
        if subgroups:
            changes["table"] = subgroups.stacked("table", with_failures=True)
            changes["means"] = changes["overall"].means
            changes["later_sensitivity"] = changes["overall"].later_sensitivity
            tests = changes["tests"][changes["tests"]["test"] == "subgroups"]
            lost = [each for part in result.subgroups.values() for each in _hidden(part, limit)]
            changes["tests"] = _without(tests, lost)
    return result.changed(**changes)


def _histograms(counts: Mapping[str, list[int]], limit: int) -> dict[str, list[int]]:
    return {arm: [published(count, limit) for count in own] for arm, own in counts.items()}


def _distributions(result: WeighingData, limit: int) -> Distributions:
    true = result.later_distributions.get()
    scores = {
        arm: [
            weight * (count >= limit)
            for weight, count in zip(own, result.score_counts[arm], strict=True)
        ]
        for arm, own in true.scores.items()
    }
    return Distributions(_histograms(true.weights, limit), scores)


def coarse(table: pd.DataFrame) -> pd.DataFrame:
    """For a file. With all its digits, a risk would give away its numerator and denominator."""
    table = table.copy()
    for name in table.columns.intersection([*_FIGURES, "risk"]):
        errors = table["se"] if "se" in table and name != "p_value" else table[name]
        pairs = zip(table[name], errors, strict=True)
        table[name] = [round(value, decimals_for(error, value)) for value, error in pairs]
    return table


def _check_no_other_report(location: Location, files: Collection[str]) -> None:
    """An earlier one may have left its exact counts there."""
    present = [name for name in location.names("") if name in _REPORT_FILES]
    present += (
        f"{own}/{name}" for own in ("tables", "figures", "weights") for name in location.names(own)
    )
    if stale := next((name for name in present if name not in files), None):
        raise InputError(
            f"{location} holds {stale}, which an earlier report may have written with its small "
            "counts. With smallest_cell, save to an empty folder."
        )


def write_files(location: Location, files: Mapping[str, bytes], is_guarded: bool) -> None:
    if is_guarded:
        _check_no_other_report(location, files)
    for name, content in files.items():
        location.write(name, content)
