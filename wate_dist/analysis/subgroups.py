"""`by`: a whole analysis within each level of a column, and the test of their difference."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.analysis.after_treatment import about_subgroups
from wate_dist.analysis.assembly import assemble
from wate_dist.analysis.frames import Frames
from wate_dist.analysis.imputation.tables import Tables
from wate_dist.analysis.piece import Piece
from wate_dist.analysis.result import Result, Weighing
from wate_dist.errors import InputError, printable
from wate_dist.reporting.parts import Baseline, trimmed_at
from wate_dist.stats.caching import Later
from wate_dist.stats.status import Status
from wate_dist.stats.variance.joint import same_in_all
from wate_dist.tables.categories import MANY_LEVELS, categories

_FIGURES = ("estimate", "se", "ci_low", "ci_high", "p_value", "ess", "e_value", "e_value_limit")


def levels_of(tables: Tables) -> list[str]:
    name = str(tables.options.by)
    factor = categories(tables.first.columns[name])
    levels = [factor.levels[i] for i in factor.shown]
    if not 2 <= len(levels) <= MANY_LEVELS:
        raise InputError(
            f"by={name!r} must have 2 to {MANY_LEVELS} values, but has {len(levels):,}"
            f"{tables.first.after_exclusions}. Derive groups, as in derive.older='age >= 65'."
        )
    return levels


def _joined(parts: Mapping[str, pd.DataFrame], then: Iterable[pd.DataFrame] = ()) -> pd.DataFrame:
    """One table, in which `subgroup` comes after any `estimand`."""
    table = pd.concat([*(v.assign(subgroup=k) for k, v in parts.items()), *then], ignore_index=True)
    table.insert(int("estimand" in table), "subgroup", table.pop("subgroup"))
    if "estimand" in table:
        table = table.iloc[pd.factorize(table["estimand"])[0].argsort(kind="stable")]
    return table.reset_index(drop=True)


def _of_all(
    name: str, results: Mapping[str, Any], statuses: Mapping[str, Status] | None = None
) -> pd.DataFrame:
    """With `statuses`, the subgroups that failed get rows too."""
    parts = {level: getattr(result, name) for level, result in results.items()}
    model = next(iter(parts.values()))
    blank = model.assign(**{column: np.nan for column in _FIGURES if column in model})
    for level, status in (statuses or {}).items():
        parts[level] = parts.pop(level) if status == Status.OK else blank
        if status != Status.OK and "status" in blank:
            parts[level] = blank.assign(status=status.label)
    table = _joined(parts)
    table.attrs = model.attrs
    return table


def _worst(frames: Iterable[pd.DataFrame], size: Callable[[Any], Any] = np.abs) -> pd.DataFrame:
    """Each figure, from the subgroup in which it is furthest from balance."""
    with np.errstate(all="ignore"):
        groups = pd.concat(frames).groupby(level=0, sort=False)
        low, high = groups.min(), groups.max()
        return high.where(size(high) >= size(low), low)


def _baseline(results: Mapping[str, Any]) -> Baseline:
    parts = [result.later_baseline.get() for result in results.values()]
    return Baseline(
        parts[0].variables,
        _of_all("baseline", results),
        _worst(part.smd for part in parts),
        _worst((part.variance_ratios for part in parts), lambda ratio: np.abs(np.log(ratio))),
        _worst(part.ks for part in parts),
    )


def _counted(overall: Any, parts: list[Any], count: int) -> dict[str, Any]:
    """The rows behind the subgroups' estimates. Each subgroup is trimmed by its own scores."""
    arms = {arm: sum(part.arms.get(arm, 0) for part in parts) for arm in overall.arms}
    trimmed = trimmed_at(overall.settings["trim"])
    excluded = {why: n for why, n in overall.excluded.items() if why != trimmed}
    if total := sum(part.excluded.get(trimmed, 0) for part in parts):
        excluded[trimmed] = total
    everyone = sum(overall.arms.values()) + sum(overall.excluded.values())
    rest = everyone - sum(arms.values()) - sum(excluded.values())
    if rest and len(parts) < count:
        excluded["in subgroups with no estimate"] = rest
    elif rest:  # counts that are means over imputations were rounded in each subgroup
        arms[max(arms, key=arms.__getitem__)] += rest
    sizes = {"n_treated": arms.get(overall.treated), "n_control": arms[overall.control]}
    return sizes | {"arms": arms, "excluded": excluded}


def _weight_sizes(overall: Any, whole: Piece, pieces: list[Piece]) -> dict[str, Any]:
    """The effective sizes and largest shares of all subgroups' weights together."""
    weighed = [piece.weighed for piece in pieces]
    totals = np.array([each.totals * each.unit for each in weighed])
    squares = totals**2 / [each.effective_sizes for each in weighed]
    largest = totals * [each.largest_shares for each in weighed]
    figures = {
        "effective_sizes": totals.sum(axis=0) ** 2 / squares.sum(axis=0),
        "largest_shares": largest.max(axis=0) / totals.sum(axis=0),
    }
    model = overall.effective_sizes
    order = [whole.arms.keys.index(key) for key in model.columns]
    return {k: pd.DataFrame(v[order].T, model.index, model.columns) for k, v in figures.items()}


def _described(
    overall: Any, results: Mapping[str, Any], whole: Piece, pieces: list[Piece]
) -> dict[str, Any]:
    """Rows have their own subgroup's scores and weights, with the sample weights on one scale."""
    parts = list(results.values())
    scales = [piece.weighed.unit / whole.weighed.unit for piece in pieces]
    by_row = {
        "propensity": [part.propensity.to_numpy() for part in parts],
        "weights": [part.weights.to_numpy() * k for part, k in zip(parts, scales, strict=True)],
    }
    merged = _weight_sizes(overall, whole, pieces)
    for name, values in by_row.items():
        merged[name] = getattr(overall, name).copy()
        merged[name].iloc[:] = np.fmax.reduce(values)
    changes = merged | {
        "balance": _worst(part.balance for part in parts),
        "later_baseline": Later(_baseline, results),
        "later_coefficients": Later(_of_all, "coefficients", results),
    }
    return changes | {"subgroups": dict(results), "overall": overall}


def _estimated(
    pieces: Mapping[str, Piece],
    results: Mapping[str, Any],
    statuses: dict[str, Status],
    whole: Piece,
) -> dict[str, Any]:
    assert whole.estimated
    frames = Frames(whole, whole.estimated)
    joints = [piece.estimated.joint for piece in pieces.values() if piece.estimated]
    tests = [same_in_all(joints, cell, whole.n_clusters) for cell in frames.cells()]
    within = {level: result.tests for level, result in results.items()}
    return {
        "table": _of_all("table", results, statuses),
        "means": _of_all("means", results, statuses),
        "tests": _joined(within, [frames.tests_frame("subgroups", tests)]),
        "later_sensitivity": Later(_of_all, "sensitivity", results, statuses),
        "later_curves": Later(_of_all, "curves", results) if whole.followed else None,
    }


def with_subgroups(
    tables: Tables, analyse: Callable[[Tables], Piece], notes: list[str]
) -> Weighing | Result:
    index, name, levels = tables.first.index, tables.options.by, levels_of(tables)
    if from_outcome := about_subgroups(tables.first, tables.options):
        notes.append(from_outcome)
    whole = analyse(tables if from_outcome else tables.adjusted_for_subgroups())
    pieces, results = {}, {}
    statuses, warnings = dict.fromkeys(levels, Status.OK), dict[str, list[str]]()
    for level in levels:
        own = tables.within(level)
        try:
            pieces[level] = analyse(own)
        except InputError as error:
            empty = own.lacks_an_arm()
            statuses[level] = Status.EMPTY_ARM if empty else Status.NOT_ESTIMABLE
            reason = "An arm has no rows there. Merge it with another subgroup." if empty else error
            warnings.setdefault(f"There is no estimate. {reason}", []).append(level)
            continue
        results[level] = assemble(pieces[level], index, [])
        for warning in results[level].warnings:
            warnings.setdefault(warning, []).append(level)
    if not results:
        raise InputError(
            f"No subgroup of {name!r} can be estimated. In {levels[0]}: {next(iter(warnings))}"
        )
    overall = assemble(whole, index, notes)
    shared = [text for text in overall.warnings if text in notes or warnings.get(text) == levels]
    told = [
        *shared,
        *(f"Where {name} is {' or '.join(v)}: {k}" for k, v in warnings.items() if k not in shared),
        *(f"In all rows together: {text}" for text in overall.warnings if text not in shared),
    ]
    changes = _described(overall, results, whole, list(pieces.values()))
    changes |= _counted(overall, list(results.values()), len(levels))
    changes["warnings"] = tuple(map(printable, told))
    if whole.estimated:
        changes |= _estimated(pieces, results, statuses, whole)
    if overall.imputation and whole.estimated:
        information = {k: v.imputation.information for k, v in results.items() if v.imputation}
        if information:  # or else the only subgroups with missing values have failed
            changes["imputation"] = replace(overall.imputation, information=_joined(information))
    return replace(overall, **changes)
