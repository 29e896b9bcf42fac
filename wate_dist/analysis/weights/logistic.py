"""Propensity scores from a logistic regression; for several arms, a multinomial one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wate_dist.analysis import given as parse
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.roles import read_weights
from wate_dist.analysis.given import Given
from wate_dist.analysis.narrative import terms
from wate_dist.analysis.outcomes.base import Outcome
from wate_dist.analysis.weights import summary
from wate_dist.analysis.weights.base import Fitted
from wate_dist.analysis.weights.scores import ScoreMethod
from wate_dist.errors import Diagnostic, InputError, counted, listing
from wate_dist.results.description import Sentence
from wate_dist.stats import across
from wate_dist.stats.arrays import Floats
from wate_dist.stats.models.scores import NEGLIGIBLE, Scores, fit_scores
from wate_dist.stats.sample import make_sample

MAX_COEFFICIENTS = 4000
_MOST_SHARED = 3  # fits, each of which holds a copy of the covariates


def _check_overlap(layout: Layout, scores: Scores) -> None:
    if not scores.lack_overlap:
        return
    sample, columns = layout.sample, scores.columns[1:]
    for arm in range(len(sample.arms)):  # so few are separated by chance alone
        layout.check_size(arm, len(columns) + 2, f"a model of {len(columns) + 1} columns")
    # The arms that no row of the reference could have been in; or itself, if that is all others.
    cut_off = across.limits(scores.e[:, sample.arms[-1]])[1] < NEGLIGIBLE
    apart = np.flatnonzero(cut_off) if 0 < cut_off.sum() < len(cut_off) - 1 else [len(cut_off) - 1]
    inside = sample.z[apart].any(axis=0)
    x = sample.columns[columns]
    (low, high), (other_low, other_high) = across.each(across.limits, [x[:, inside], x[:, ~inside]])
    culprits = [
        repr(layout.column_names[j]) for j in columns[(low > other_high) | (high < other_low)]
    ]
    together = f"the covariates together ({listing(repr(layout.column_names[j]) for j in columns)})"
    what, loss = (
        f"the treatment of all {sample.table_size:,} rows",
        "no treated row has a comparable control",
    )
    if layout.arms.by_label:
        what = f"being in the arm {' or '.join(layout.arms.names[a] for a in apart)}"
        loss = "no row has a counterpart in every arm"
    raise InputError(
        f"Complete separation: {what} is predicted exactly by {listing(culprits) or together}, so "
        f"{loss}. Remove covariates that follow from the treatment, or use fewer."
    )


def _shared_scores(layout: Layout, columns: tuple[int, ...]) -> Scores:
    """Outcomes sort the rows in their own ways, so a shared fit is in the table's order."""
    if not (memo := layout.table.memo) or layout.table.is_imputed or layout.released:
        return fit_scores(layout.sample, columns)
    arms, raw = layout.arms.of_rows, layout.raw_columns()
    weights = read_weights(layout.table, layout.spec)

    def fit() -> Scores:
        return fit_scores(make_sample(arms, raw, [], weights=weights), columns)

    inputs = [columns, arms, weights, *(raw[j - 1] for j in columns[1:])]
    return memo.get("scores", _MOST_SHARED, inputs, fit).reordered(layout.sample)


def _checked_scores(layout: Layout) -> Scores:
    columns, arms = layout.models["propensity"], len(layout.arms.labels)
    if (count := len(columns) * (arms - 1)) > MAX_COEFFICIENTS:
        raise InputError(
            f"With {arms} arms the score model would have {count:,} coefficients, and the limit "
            f"is {MAX_COEFFICIENTS:,}. Merge arms or levels, or remove covariates."
        )
    scores = _shared_scores(layout, columns)
    _check_overlap(layout, scores)
    return scores


def _about_separation(layout: Layout, scores: Scores) -> Iterator[Diagnostic]:
    if not (scores.model and scores.model.separated):
        return
    never = scores.e < NEGLIGIBLE
    closed = listing(layout.arms.names[a] for a in np.flatnonzero(across.total(never.sum(axis=1))))
    rows = counted(across.count(never.any(axis=0)), "row")
    edge = f"0 for the arm {closed}" if layout.arms.several else "0 or 1"
    yield Diagnostic(
        "score_separation",
        f"The score model shows separation: {rows} with a score of practically {edge}. "
        "Effects for them rest on extrapolation alone. Use ATO, or set trim.",
    )


class Logistic(ScoreMethod):
    name, title = "logistic", "a logistic propensity score"
    works_in_parts = True

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        self.models = {"propensity": given.read("propensity", parse.formula)}

    def scores_for_trimming(self, layout: Layout) -> Floats:
        return _checked_scores(layout).e

    def fit(self, layout: Layout) -> Fitted:
        scores = _checked_scores(layout)
        assert scores.model is not None
        kept = layout.terms_of(scores.columns)
        dropped = terms.dropped_columns(layout, {"score model": scores.model.aliased}, kept)
        kind = "multinomial logistic" if layout.arms.several else "logistic"
        source = Sentence(
            f"Propensity scores were estimated by {kind} regression {terms.on(layout, kept)}."
        )
        fitted = self.weigh(layout, scores, [source, *terms.about_dropped(layout, dropped)])
        return replace(
            fitted,
            description=replace(fitted.description, terms=kept, dropped=dropped),
            diagnostics=[*across.findings(_about_separation, layout, scores), *fitted.diagnostics],
            coefficients=summary.coefficients(layout, scores.model.coef, scores.columns),
            dropped=frozenset(scores.model.aliased),
        )
