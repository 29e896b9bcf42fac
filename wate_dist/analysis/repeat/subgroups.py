"""`by`: a whole analysis within each level of a column, and the test of their difference."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.analysis.assembly import assemble
from wate_dist.analysis.diagnostics.after_treatment import about_subgroups
from wate_dist.analysis.frames import Frames
from wate_dist.analysis.narrative.narrate import narrate
from wate_dist.analysis.record import Analysis
from wate_dist.analysis.repeat.data_sets import DataSets
from wate_dist.analysis.result import Result, Weighing
from wate_dist.errors import Diagnostic, InputError
from wate_dist.results.collection import Results
from wate_dist.results.records import Baseline
from wate_dist.stats import across
from wate_dist.stats.caching import Later
from wate_dist.stats.status import Status
from wate_dist.stats.variance.joint import same_in_all
from wate_dist.tables.categories import MANY_LEVELS, categories


def levels_of(data_sets: DataSets) -> list[str]:
    name = str(data_sets.spec.by)
    factor = categories(data_sets.first.columns[name])
    levels = [factor.levels[i] for i in factor.shown]
    if not 2 <= len(levels) <= MANY_LEVELS:
        raise InputError(
            f"by={name!r} must have 2 to {MANY_LEVELS} values, but has {len(levels):,}"
            f"{data_sets.first.after_exclusions}. Derive groups, as in derive.older='age >= 65'."
        )
    return levels


def _worst(frames: Iterable[pd.DataFrame], size: Callable[[Any], Any] = np.abs) -> pd.DataFrame:
    """Each figure, from the subgroup in which it is furthest from balance."""
    with np.errstate(all="ignore"):
        groups = pd.concat(frames).groupby(level=0, sort=False)
        low, high = groups.min(), groups.max()
        return high.where(size(high) >= size(low), low)


def _baseline(results: Results[Any]) -> Baseline:
    parts = [result.later_baseline.get() for result in results.values()]
    return Baseline(
        parts[0].variables,
        results.stacked("baseline"),
        _worst(part.smd for part in parts),
        _worst((part.variance_ratios for part in parts), lambda ratio: np.abs(np.log(ratio))),
        _worst(part.ks for part in parts),
    )


def _counted(
    overall: Any, parts: list[Any], count: int, by_weights: Collection[str]
) -> dict[str, Any]:
    """The patients behind the subgroups' estimates. Each subgroup's own weights leave some out."""
    arms = {arm: sum(part.arms.get(arm, 0) for part in parts) for arm in overall.arms}
    excluded = {why: n for why, n in overall.excluded.items() if why not in by_weights}
    for why in by_weights:
        if total := sum(part.excluded.get(why, 0) for part in parts):
            excluded[why] = total
    everyone = sum(overall.arms.values()) + sum(overall.excluded.values())
    rest = everyone - sum(arms.values()) - sum(excluded.values())
    if rest and len(parts) < count:
        excluded["in subgroups with no estimate"] = rest
    elif rest:  # counts that are means over imputations were rounded in each subgroup
        arms[max(arms, key=arms.__getitem__)] += rest
    sizes = {"n_treated": arms.get(overall.treated), "n_control": arms[overall.control]}
    repeats = overall.n_patients < sum(overall.arms.values())  # and may span the subgroups
    sizes["n_patients"] = overall.n_patients if repeats else sum(arms.values())
    return sizes | {"arms": arms, "excluded": excluded}


def _weight_sizes(overall: Any, whole: Analysis, analyses: list[Analysis]) -> dict[str, Any]:
    """The effective sizes and largest shares of all subgroups' weights together."""
    summary = [analysis.summary for analysis in analyses]
    totals = np.array([each.totals * each.unit for each in summary])
    squares = totals**2 / [each.effective_sizes for each in summary]
    largest = totals * [each.largest_shares for each in summary]
    figures = {
        "effective_sizes": totals.sum(axis=0) ** 2 / squares.sum(axis=0),
        "largest_shares": largest.max(axis=0) / totals.sum(axis=0),
    }
    model = overall.effective_sizes
    order = [whole.arms.keys.index(key) for key in model.columns]
    return {k: pd.DataFrame(v[order].T, model.index, model.columns) for k, v in figures.items()}


def _described(
    overall: Any, results: Results[Any], whole: Analysis, analyses: list[Analysis]
) -> dict[str, Any]:
    """Rows have their own subgroup's scores and weights, with the sample weights on one scale."""
    parts = list(results.values())
    scales = [analysis.summary.unit / whole.summary.unit for analysis in analyses]
    by_row = {
        "propensity": [part.propensity.to_numpy() for part in parts],
        "weights": [part.weights.to_numpy() * k for part, k in zip(parts, scales, strict=True)],
    }
    merged = _weight_sizes(overall, whole, analyses)
    for name, values in by_row.items():
        merged[name] = getattr(overall, name).copy()
        merged[name].iloc[:] = np.fmax.reduce(values)
    changes = merged | {
        "balance": _worst(part.balance for part in parts),
        "later_baseline": Later(_baseline, results),
        "later_coefficients": Later(results.stacked, "coefficients"),
    }
    return changes | {"subgroups": results, "overall": overall}


def _estimated(
    analyses: Mapping[str, Analysis], results: Results[Any], whole: Analysis
) -> dict[str, Any]:
    assert whole.estimated
    frames = Frames(whole, whole.estimated)
    joints = [analysis.estimated.joint for analysis in analyses.values() if analysis.estimated]
    tests = across.each(lambda cell: same_in_all(joints, cell, whole.few_units), frames.cells())
    within = {level: result.tests for level, result in results.items()}
    return {
        "table": results.stacked("table", with_failures=True),
        "means": results.stacked("means", with_failures=True),
        "tests": results.joined(within, frames.tests_frame("subgroups", tests)),
        "later_sensitivity": Later(results.stacked, "sensitivity", True),
    }


def _located(
    by: str,
    levels: list[str],
    within: Mapping[Diagnostic, list[str]],
    overall: tuple[Diagnostic, ...],
    of_table: list[Diagnostic],
) -> Iterator[Diagnostic]:
    """Each diagnostic says where it arose, unless that is everywhere."""
    shared = [
        diagnostic
        for diagnostic in overall
        if diagnostic in of_table or within.get(diagnostic) == levels
    ]
    yield from shared
    for diagnostic, own in within.items():
        if diagnostic not in shared:
            yield replace(
                diagnostic, message=f"Where {by} is {' or '.join(own)}: {diagnostic.message}"
            )
    for diagnostic in overall:
        if diagnostic not in shared:
            yield replace(diagnostic, message=f"In all rows together: {diagnostic.message}")


def _within(
    own: DataSets, analyse: Callable[[DataSets], Analysis]
) -> Analysis | tuple[Status, str]:
    """Or why there is none."""
    try:
        return analyse(own)
    except InputError as error:
        if own.lacks_an_arm():
            return Status.EMPTY_ARM, "An arm has no rows there. Merge it with another subgroup."
        return Status.NOT_ESTIMABLE, str(error)


def with_subgroups(
    data_sets: DataSets, analyse: Callable[[DataSets], Analysis], diagnostics: list[Diagnostic]
) -> Weighing | Result:
    index, name, levels = data_sets.first.index, data_sets.spec.by, levels_of(data_sets)
    if from_outcome := about_subgroups(data_sets.first, data_sets.spec):
        diagnostics.append(from_outcome)
    whole, within = across.together(
        lambda: analyse(data_sets if from_outcome else data_sets.adjusted_for_subgroups()),
        lambda: across.each(lambda level: _within(data_sets.within(level), analyse), levels),
    )
    analyses, found, warnings = {}, dict[str, Any](), dict[Diagnostic, list[str]]()
    for level, own in zip(levels, within, strict=True):
        if not isinstance(own, Analysis):
            found[level], reason = own
            failure = Diagnostic("subgroup_not_estimated", f"There is no estimate. {reason}")
            warnings.setdefault(failure, []).append(level)
            continue
        analyses[level], found[level] = own, assemble(own, index, [])
        for warning in found[level].diagnostic_records:
            warnings.setdefault(warning, []).append(level)
    if not (results := Results[Any]("subgroup", found)):
        raise InputError(
            f"No subgroup of {name!r} can be estimated. "
            f"In {levels[0]}: {next(iter(warnings)).message}"
        )
    overall = assemble(whole, index, diagnostics)
    changes = _described(overall, results, whole, list(analyses.values()))
    changes |= _counted(overall, list(results.values()), len(levels), whole.weights.exclusions)
    changes["diagnostic_records"] = tuple(
        _located(str(name), levels, warnings, overall.diagnostic_records, diagnostics)
    )
    changes["later_narrative"] = Later(narrate, whole, {k: k in results for k in levels})
    if whole.estimated:
        changes |= _estimated(analyses, results, whole)
    if overall.imputation and whole.estimated:
        information = {k: v.imputation.information for k, v in results.items() if v.imputation}
        if information:  # or else the only subgroups with missing values have failed
            changes["imputation"] = replace(
                overall.imputation, information=results.joined(information)
            )
    return replace(overall, **changes)
