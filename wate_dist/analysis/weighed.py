"""What one table's weights show, with no outcome."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wate_dist.analysis import diagnostics, roles
from wate_dist.analysis.account import account_of
from wate_dist.analysis.balance import balance_table
from wate_dist.analysis.baseline import baseline_later
from wate_dist.analysis.piece import ByRow, Piece, Weighed
from wate_dist.analysis.prepare import Layout
from wate_dist.stats.arrays import Floats
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.models.glm import GLM

SCORE_BINS = 40


def _score_counts(weighting: Weighting) -> Floats:
    """Two arms share one score. Among several, each arm has its own."""
    e, z = weighting.scores.e, weighting.sample.z
    several, bins = len(e) > 2, SCORE_BINS * max(1, len(e) // 4)  # many arms have small scores
    counts = np.zeros((2, len(e), bins))
    for side, arm in np.ndindex(1 + several, len(e)):
        scores = e[arm * several, ~z[arm] if side else weighting.sample.arms[arm]]
        counts[side, arm] = np.bincount((scores * bins).astype(np.int64), minlength=bins)
    return counts


def _coefficients_frame(coefficients: Floats, terms: list[str], arms: list[str]) -> pd.DataFrame:
    table = pd.DataFrame({"term": terms * len(arms), "coefficient": coefficients.ravel()})
    if len(arms) > 1:
        table.insert(0, "arm", np.repeat(arms, len(terms)))
    with np.errstate(over="ignore"):
        return table.assign(odds_ratio=np.exp(table["coefficient"]))


def _coefficients(layout: Layout, weighting: Weighting) -> Later[pd.DataFrame]:
    """The log odds of each arm against the reference, with the columns' scaling undone."""
    model, columns = weighting.scores.model, weighting.scores.columns
    if model is None:
        return Later(_coefficients_frame, np.empty(0), [], [])
    centre, spread = layout.sample.units[columns].T
    coefficients = np.atleast_2d(model.coef) / spread
    coefficients[:, 0] -= coefficients @ centre
    terms = [layout.labels[j] for j in columns]
    compared = layout.arms.shown[1:]
    arms = [layout.arms.labels[a] for a in compared]
    return Later(_coefficients_frame, coefficients[compared], terms, arms)


def design_piece(
    layout: Layout, weighting: Weighting, notes: list[str], models: Sequence[GLM] = ()
) -> Piece:
    """`models` are the outcome's, whose troubles are told together with the score's."""
    sample, table, e = layout.sample, layout.table, weighting.scores.e
    balance, baseline = balance_table(weighting, layout.labels), baseline_later(layout, weighting)
    if layout.options.balance_covariates:
        known = baseline.get()
        asked = [v for v in known.variables if v.name in layout.options.balance_covariates]
        extra = known.smd.loc[[row for v in asked for row in v.rows if row not in balance.index]]
        balance = pd.concat([balance, extra[np.isfinite(extra).all(axis=1)]])
    largest = np.array([weighting.w[:, rows].max(axis=1) for rows in sample.arms])
    sample_weights = roles.read_weights(table, layout.options)
    return Piece(
        options=layout.options,
        arms=layout.arms.without_rows(),
        excluded=table.excluded,
        n_clusters=None if sample.clusters is None else sample.n_units,
        account=account_of(layout, weighting.scores, models),
        notes=[*notes, *diagnostics.about_design(layout, weighting, models)],
        by_row=ByRow(table.rows[sample.order], e if layout.arms.several else e[:1], weighting.w),
        weighed=Weighed(
            np.array(sample.sizes),
            weighting.effective_sizes,
            largest / weighting.arm_totals,
            _score_counts(weighting),
            weighting.arm_totals,
            1.0 if sample_weights is None else float(sample_weights.mean()),
            balance,
            baseline,
            _coefficients(layout, weighting),
        ),
        titles=table.titles | layout.options.variable_labels,
        imputed={name: int(gaps.sum()) for name, gaps in table.imputed.items() if gaps.any()},
    )
