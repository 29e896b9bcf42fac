"""What one table's weights show with no outcome: their sizes, the balance and Table 1."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from loky import cpu_count

from wate_dist.analysis.data import large, roles
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.record import Balance, ByRow, WeightSummary
from wate_dist.analysis.spec import Spec
from wate_dist.backends.process import one_thread
from wate_dist.errors import printable
from wate_dist.results.records import TARGET, WEIGHT_EDGES, Baseline, Distributions, Variable
from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.baseline import Summaries, largest_difference, summarize
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.sample import Sample
from wate_dist.tables.categories import MANY_LEVELS, categories
from wate_dist.tables.columns import Column, Dates, Factor, Numbers, is_categorical, usable

STATISTICS = ["mean", "sd", "median", "q1", "q3"]
_MOST_THREADS = 4  # each holds a few copies of a column
SCORE_BINS = 40


@dataclass(frozen=True)
class _Source:
    """In the order of the sample."""

    columns: dict[str, Callable[[], Column]]
    as_categories: set[str]
    imputed: dict[str, Bools]
    arms: Arms
    rows: tuple[slice, ...]
    weights: dict[str, Floats]
    with_target: bool  # as the last of the arms
    is_known: bool  # that target is the population itself

    def _counts(self, marks: Floats | Bools) -> dict[str, int]:
        counts = across.total(lambda: tuple(int((marks[rows] == 1).sum()) for rows in self.rows))
        return {self.arms.labels[a]: counts[a] for a in self.arms.shown}

    def _summaries(self, x: Floats) -> Summaries:
        return summarize(x, list(self.weights.values()), self.rows, self.with_target, self.is_known)

    def _of_categories(self, name: str, factor: Factor) -> tuple[Variable, list[Summaries]]:
        factor = factor.with_levels(factor.shown)
        is_id = len(factor.levels) > MANY_LEVELS and name not in self.as_categories
        rows = {printable(f"{name}={k}"): printable(k) for k in factor.levels if not is_id}
        counts, summaries = across.together(
            lambda: across.each(lambda code: self._counts(factor.codes == code), range(len(rows))),
            lambda: across.each(
                lambda own: self._summaries(factor.by_row(own, np.nan)), np.eye(len(rows))
            ),
        )
        return Variable(name, "category", rows, {}, dict(zip(rows, counts, strict=True))), summaries

    def _of_numbers(self, name: str, column: Numbers | Dates) -> tuple[Variable, list[Summaries]]:
        values, row = column.values, printable(name)

        def counts() -> dict[str, dict[str, int]]:
            has_others = across.some((values != 0) & (values != 1) & usable(column), True)
            return {} if has_others else {row: self._counts(values)}

        if_binary, summaries = across.together(counts, lambda: self._summaries(values))
        kind: Any = "date" if isinstance(column, Dates) else "binary" if if_binary else "number"
        return Variable(name, kind, {row: ""}, {}, if_binary), [summaries]

    def described(self, name: str) -> tuple[Variable, list[Summaries]]:
        column = self.columns[name]()

        def of_values() -> tuple[Variable, list[Summaries]]:
            if isinstance(column, Factor) or is_categorical(column) or name in self.as_categories:
                return self._of_categories(name, categories(column))
            return self._of_numbers(name, column)

        missing, (variable, summaries) = across.together(
            lambda: self._counts(~usable(column) | self.imputed.get(name, False)), of_values
        )
        return replace(variable, missing=missing), summaries


def _described(source: _Source) -> list[tuple[Variable, list[Summaries]]]:
    large.announce(rows := source.rows[-1].stop, "Summarising the covariates")
    with one_thread():
        if rows < large.LARGE_ROWS or across.in_parts():
            return across.each(source.described, source.columns)
        with ThreadPoolExecutor(min(cpu_count(), _MOST_THREADS)) as threads:
            return list(threads.map(source.described, source.columns))


def _compute(source: _Source) -> Baseline:
    names, arms, described = list(source.weights), source.arms, _described(source)
    variables = [variable for variable, _ in described if variable.rows]
    found = {k: v for variable, own in described for k, v in zip(variable.rows, own, strict=True)}
    keys = [names, list(found), [arms.labels[a] for a in arms.shown]]
    table = pd.MultiIndex.from_product(keys, names=["estimand", "covariate", "arm"]).to_frame(False)
    figures = np.reshape(
        [each.by_arm for each in found.values()], (-1, len(names), len(arms.labels), 5)
    )
    table[STATISTICS] = figures[:, :, arms.shown].swapaxes(0, 1).reshape(-1, 5)
    index = pd.Index(list(found), name="covariate", dtype=str)
    smd, ratios, ks = (
        pd.DataFrame([getattr(each, key) for each in found.values()], index, names, dtype=float)
        for key in ("smd", "variance_ratio", "ks")
    )
    return Baseline(variables, table, smd, ratios, ks)


def _imputed_rows(table: Table, spec: Spec, name: str) -> Bools | None:
    if table.filled:
        return table.filled.get(name)
    # Values that were imputed elsewhere were there before any expression saw them.
    sources = [table.imputed[k] for k in spec.underlying([name]) if k in table.imputed]
    return np.logical_or.reduce(sources) if sources else None


def _in_order(
    layout: Layout, name: str, columns: Mapping[str, Column], order: Ints
) -> Callable[[], Column]:
    """A table in memory is copied now, since the user's may change before Table 1 is wanted."""
    if name in layout.released:
        return layout.released[name].restored
    if across.in_parts() or layout.table.memo:  # a protocol has a copy of its own
        return partial(columns[name].__getitem__, order)
    return partial(replace, columns[name][order])


def _source(layout: Layout, weighting: Weights) -> _Source:
    spec, table, sample = layout.spec, layout.table, layout.sample
    names = dict.fromkeys([*spec.predictors, *spec.balance_covariates])
    arms, rows, order, w = layout.arms.without_rows(), sample.arms, layout.order, weighting.w
    columns, before = table.columns, sample.weights
    if layout.outside:
        size, target = len(order), layout.target_rows
        columns, order = layout.outside.columns, np.append(order, sample.order[target])
        before, w = (
            np.append(before[:size], before[target]),
            np.hstack([w[:, :size], weighting.g[:, target]]),
        )
        arms = replace(arms, labels=[*arms.labels, TARGET], shown=[*arms.shown, len(rows)])
        rows = (*rows, slice(size, len(order)))
    imputed = {
        name: np.append(marks, False).take(order, mode="clip")
        for name in names
        if (marks := _imputed_rows(table, spec, name)) is not None
    }
    return _Source(
        {name: _in_order(layout, name, columns, order) for name in names},
        set(layout.factors),
        imputed,
        arms,
        rows,
        {"unweighted": before} | dict(zip(spec.estimands, w, strict=True)),
        bool(layout.outside),
        bool(layout.outside and layout.outside.is_known),
    )


def baseline_later(layout: Layout, weighting: Weights) -> Later[Baseline]:
    """Sorting every column takes longer than the analysis, so it waits until it is wanted."""
    return across.later(_compute, _source(layout, weighting))


def balance_of(layout: Layout, weighting: Weights) -> Balance:
    """(treated mean - control mean) / sqrt(mean of the arms' variances), for each design column.

    Among several arms, the difference is that of the two furthest apart; and with a target, that of
    the arm furthest from it. The variances are those before weighting, so every estimand has one
    yardstick.
    """
    sample, labels, estimands = layout.sample, layout.column_names, layout.spec.estimands
    groups = [(rows, weighting.w) for rows in sample.arms]
    if layout.outside:
        groups.append((layout.target_rows, weighting.g))

    def sums(rows: slice, w: Floats) -> tuple[Any, ...]:
        x, c, w = sample.columns[1:, rows], sample.weights[rows], w[:, rows]
        totals = np.append(c.sum(), w.sum(axis=1))
        return (
            np.column_stack([x @ c, x @ w.T]),
            totals,
            np.einsum("ji,ji,i->j", x, x, c),
            c @ c,
            len(c),
        )

    means, variances = [], []
    for of_x, totals, squares, of_weights, size in across.total(
        lambda: tuple(sums(*own) for own in groups)
    ):
        means.append(of_x / totals)
        if size > 1:  # a target may be one row of means
            variances.append(
                (squares / totals[0] - means[-1][:, 0] ** 2) / (1 - of_weights / totals[0] ** 2)
            )
    if layout.outside and layout.outside.is_known:  # whose rows are no patients
        variances = variances[: len(sample.arms)]
    difference = largest_difference(np.array(means), bool(layout.outside))
    pooled = np.mean(variances, axis=0)
    varies = pooled > 1e-14  # columns have a range of 1, or are constant
    if layout.outside:
        varies &= [term != layout.outside.source for term in layout.terms[1:]]
    names = [label for label, kept in zip(labels[1:], varies, strict=True) if kept]
    standardized = difference[varies] / np.sqrt(pooled[varies, None])
    return Balance(standardized, names, ["unweighted", *estimands])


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
    arms = np.arange(len(layout.sample.arms), dtype=np.uint8).repeat(layout.sample.sizes)
    return ByRow(
        rows, scores if layout.arms.several else scores[:1], weights.w[:, : len(rows)], arms
    )


def distributions(by_row: ByRow, arms: Arms) -> Distributions:
    def of_arm(arm: int) -> tuple[Any, Any]:
        own = (by_row.arms == arm) & (by_row.weights[0] > 0)
        relative, e = (
            by_row.weights[0, own] / across.mean(by_row.weights[0, own]),
            by_row.scores[0, own],
        )

        def counts() -> tuple[Any, Any]:
            inside = relative.clip(*WEIGHT_EDGES[[0, -1]])
            of_scores = np.full(SCORE_BINS, np.nan)
            if np.isfinite(e).all():
                of_scores = np.histogram(e, SCORE_BINS, (0, 1), weights=relative)[0]
            return np.histogram(inside, WEIGHT_EDGES)[0], of_scores

        return across.total(counts)

    weights, scores = {}, {}
    for arm, (of_weights, of_scores) in zip(
        arms.shown, across.each(of_arm, arms.shown), strict=True
    ):
        weights[arms.labels[arm]] = of_weights.tolist()
        if not arms.several and np.isfinite(of_scores).all():
            scores[arms.keys[arm]] = of_scores.tolist()
    return Distributions(weights, dict(reversed(scores.items())))


def _with_others(balance: pd.DataFrame, known: Baseline, names: tuple[str, ...]) -> pd.DataFrame:
    """With the covariates that are in no model."""
    asked = [variable for variable in known.variables if variable.name in names]
    extra = known.smd.loc[[row for each in asked for row in each.rows if row not in balance.index]]
    return pd.concat([balance, extra[np.isfinite(extra).all(axis=1)]])


def summary_of(
    layout: Layout,
    weights: Weights,
    scores: Floats | None,
    coefficients: Later[pd.DataFrame] | None,
    own_balance: pd.DataFrame | None,
) -> WeightSummary:
    sample, spec = layout.sample, layout.spec
    baseline, sample_weights = (
        baseline_later(layout, weights),
        roles.read_weights(layout.table, spec),
    )

    def largest_weights() -> Floats:
        return np.array([weights.w[:, rows].max(axis=1, initial=-np.inf) for rows in sample.arms])

    balance, effective_sizes, largest, score_counts, unit = across.together(
        lambda: balance_of(layout, weights),
        lambda: weights.effective_sizes,
        lambda: across.total(largest_weights, join=np.maximum),
        lambda: across.total(lambda: _score_counts(sample, scores)),
        lambda: 1.0 if sample_weights is None else float(across.mean(sample_weights)),
    )
    if own_balance is not None:
        balance = Balance.of(own_balance)
    elif spec.balance_covariates:
        balance = Balance.of(_with_others(balance.table(), baseline.get(), spec.balance_covariates))
    return WeightSummary(
        sizes=np.array(sample.table_sizes),
        effective_sizes=effective_sizes,
        largest_shares=largest / weights.arm_totals,
        score_counts=score_counts,
        totals=weights.arm_totals,
        unit=layout.outside.unit if layout.outside else unit,
        balance=balance,
        baseline=baseline,
        coefficients=coefficients or Later(_coefficients_frame, np.empty(0), [], []),
    )
