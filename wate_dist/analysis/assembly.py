"""An analysis's arrays become what the user gets."""

from typing import Any

import numpy as np
import pandas as pd

from wate_dist.analysis.diagnostics.errors import about_errors, about_imbalance
from wate_dist.analysis.frames import Frames
from wate_dist.analysis.narrative.narrate import narrate
from wate_dist.analysis.record import Analysis, ByRow
from wate_dist.analysis.result import Result, Weighing
from wate_dist.analysis.weights.summary import distributions
from wate_dist.errors import Diagnostic
from wate_dist.results.collection import Results
from wate_dist.results.records import Imputation
from wate_dist.stats.arrays import Floats
from wate_dist.stats.caching import Later


def _on_index(by_row: ByRow, values: Floats, index: pd.Index, names: list[str]) -> pd.DataFrame:
    """From (columns, analysed rows) to all the user's rows, in the user's order."""
    full = np.full((len(values), len(index)), np.nan)
    for target, source in zip(full, values, strict=True):
        target[by_row.rows] = source
    return pd.DataFrame(full.T, index, names, copy=False)


def _scores(analysis: Analysis, index: pd.Index) -> pd.Series | pd.DataFrame:
    arms, by_row = analysis.arms, analysis.by_row
    if not arms.several:
        return _on_index(by_row, by_row.scores, index, ["propensity"])["propensity"]
    return _on_index(by_row, by_row.scores[arms.shown], index, [arms.keys[a] for a in arms.shown])


def _tests(analysis: Analysis, frames: Frames) -> pd.DataFrame:
    tables = [frames.tests()]
    for each in analysis.evidence:
        units = each.units(analysis)
        tables += [frames.other_tests(name, own, units) for name, own in each.tests().items()]
    return pd.concat(tables, ignore_index=True)


def _described(analysis: Analysis, index: pd.Index) -> dict[str, Any]:
    arms, summary, by_row = analysis.arms, analysis.summary, analysis.by_row
    names = [tilt.name for tilt in analysis.spec.procedure.estimands]
    order, treated = (arms.shown, arms.treated) if arms.several else ([0, 1], 0)
    keys, sizes = [arms.keys[a] for a in order], summary.sizes.round().astype(int).tolist()
    inside, outside = summary.score_counts.round().astype(int).tolist()
    return {
        "balance": Later(summary.balance.table),
        "effective_sizes": Later(pd.DataFrame, summary.effective_sizes[order].T, names, keys),
        "largest_shares": Later(pd.DataFrame, summary.largest_shares[order].T, names, keys),
        "estimands": tuple(names),
        "score_counts": {arms.keys[a]: inside[a] for a in order},
        "outside_score_counts": {arms.keys[a]: outside[a] for a in order if arms.several},
        "arms": {arms.labels[a]: sizes[a] for a in arms.shown},
        "treated": None if treated is None else arms.labels[treated],
        "control": arms.labels[-1],
        "n_treated": None if treated is None else sizes[treated],
        "n_control": sizes[-1],
        "n_patients": analysis.n_patients or sum(sizes),
        "n_clusters": analysis.n_clusters,
        "excluded": analysis.excluded,
        "settings": analysis.spec.settings(),
        "labels": analysis.labels,
        "by": analysis.spec.by,
        "level": analysis.spec.level,
        "medians": analysis.spec.medians,
        "columns_read": analysis.columns_read,
        "records": tuple(each.record(analysis) for each in analysis.evidence),
        "later_narrative": Later(narrate, analysis),
        "imputation": _imputation(analysis),
        "later_baseline": summary.baseline,
        "later_coefficients": summary.coefficients,
        "later_distributions": analysis.distributions or Later(distributions, by_row, arms),
        "subgroups": Results("subgroup"),
        "overall": None,
        "propensity": Later(_scores, analysis, index),
        "weights": Later(_on_index, by_row, by_row.weights, index, names),
    }


def _imputation(analysis: Analysis) -> Imputation | None:
    if not analysis.imputations:
        return None
    information = pd.DataFrame()
    if estimated := analysis.estimated:
        frames = Frames(analysis, estimated)
        information = frames.by_contrast(fraction_missing=estimated.missing_information)
    supplied = analysis.spec.imputation_column is not None
    return Imputation(analysis.imputations, supplied, analysis.imputed, information)


def assemble(
    analysis: Analysis, index: pd.Index, diagnostics: list[Diagnostic]
) -> Weighing | Result:
    """`diagnostics` are about the whole table, and come before the analysis's own."""
    described, estimated = _described(analysis, index), analysis.estimated
    diagnostics = [*diagnostics, *analysis.diagnostics, *about_imbalance(analysis)]
    if estimated is None:
        return Weighing(diagnostic_records=tuple(dict.fromkeys(diagnostics)), **described)
    frames, arms = Frames(analysis, estimated), analysis.arms
    diagnostics += about_errors(analysis, estimated)
    defined = np.isfinite(estimated.joint.effects).all(axis=-1).T.ravel()
    if arms.several and frames.tests()["p_value"][defined].isna().any():
        message = (
            "The arms cannot be tested jointly, as their covariance is singular. That happens with "
            "no more clusters than arms, or with a constant outcome in two arms."
        )
        diagnostics.append(Diagnostic("no_joint_test", message))
    events = None
    if estimated.events is not None:
        events = {arms.labels[arm]: round(estimated.events[arm]) for arm in arms.shown}
    return Result(
        table=frames.effects(),
        means=Later(frames.means),
        tests=Later(_tests, analysis, frames),
        fewest_resamples=frames.fewest_resamples(),
        measures=estimated.measures,
        events=events,
        later_scales={scale: Later(frames.on_scale, scale) for scale in ("difference", "ratio")},
        later_sensitivity=Later(frames.sensitivity),
        diagnostic_records=tuple(dict.fromkeys(diagnostics)),
        **described,
    )
