"""What one table's weights show, with no outcome."""

import numpy as np
import pandas as pd

from wate_dist.analysis.data import roles
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.record import ByRow, WeightSummary
from wate_dist.analysis.weights.balance import balance_table
from wate_dist.analysis.weights.baseline import baseline_later
from wate_dist.results.records import Baseline
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.sample import Sample

SCORE_BINS = 40


def _score_counts(sample: Sample, e: Floats | None) -> Floats:
    """Two arms share one score. Among several, each arm has its own."""
    arms = len(sample.arms)
    bins = SCORE_BINS * max(1, arms // 4)  # many arms have small scores
    counts = np.zeros((2, arms, bins))
    if e is None:
        return counts
    for arm, rows in enumerate(sample.arms):
        sides = [e[arm, rows], np.delete(e[arm], rows)] if arms > 2 else [e[0, rows]]
        for side, scores in enumerate(sides):
            counts[side, arm] = np.bincount((scores * bins).astype(np.int64), minlength=bins)
    return counts


def _coefficients_frame(coefficients: Floats, terms: list[str], arms: list[str]) -> pd.DataFrame:
    table = pd.DataFrame({"term": terms * len(arms), "coefficient": coefficients.ravel()})
    if len(arms) > 1:
        table.insert(0, "arm", np.repeat(arms, len(terms)))
    with np.errstate(over="ignore"):
        return table.assign(odds_ratio=np.exp(table["coefficient"]))


def coefficients(layout: Layout, fitted: Floats, columns: Ints) -> Later[pd.DataFrame]:
    """The log odds of each arm against the reference, with the columns' scaling undone."""
    centre, spread = layout.sample.units[columns].T
    values = np.atleast_2d(fitted) / spread
    values[:, 0] -= values @ centre
    compared = layout.arms.shown[1:]
    terms = [layout.column_names[j] for j in columns]
    arms = [layout.arms.labels[arm] for arm in compared]
    return Later(_coefficients_frame, values[compared], terms, arms)


def by_row(layout: Layout, weights: Weights, scores: Floats | None) -> ByRow:
    rows = layout.table.rows[layout.order]
    if scores is None:
        scores = np.broadcast_to(np.nan, (len(layout.sample.arms), len(rows)))
    return ByRow(rows, scores if layout.arms.several else scores[:1], weights.w[:, : len(rows)])


def _with_others(balance: pd.DataFrame, known: Baseline, names: tuple[str, ...]) -> pd.DataFrame:
    """With the covariates that are in no model."""
    asked = [variable for variable in known.variables if variable.name in names]
    extra = known.smd.loc[[row for each in asked for row in each.rows if row not in balance.index]]
    return pd.concat([balance, extra[np.isfinite(extra).all(axis=1)]])


def summarize(
    layout: Layout,
    weights: Weights,
    scores: Floats | None,
    coefficients: Later[pd.DataFrame] | None,
) -> WeightSummary:
    sample, spec = layout.sample, layout.spec
    balance = balance_table(layout, weights)
    baseline = baseline_later(layout, weights)
    if spec.balance_covariates:
        balance = Later(_with_others, balance.get(), baseline.get(), spec.balance_covariates)
    largest = np.array([weights.w[:, rows].max(axis=1) for rows in sample.arms])
    sample_weights = roles.read_weights(layout.table, spec)
    unit = 1.0 if sample_weights is None else float(sample_weights.mean())
    return WeightSummary(
        sizes=np.array(sample.sizes),
        effective_sizes=weights.effective_sizes,
        largest_shares=largest / weights.arm_totals,
        score_counts=_score_counts(sample, scores),
        totals=weights.arm_totals,
        unit=layout.outside.unit if layout.outside else unit,
        balance=balance,
        baseline=baseline,
        coefficients=coefficients or Later(_coefficients_frame, np.empty(0), [], []),
    )
