"""The covariates as the user has them, by arm. A spline's columns would tell a reader nothing."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from loky import cpu_count

from wate_dist.analysis.data import large
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.large import Standardized
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.backends.threads import one_thread
from wate_dist.errors import printable
from wate_dist.results.records import TARGET, Baseline, Variable
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.stats.baseline import Summaries, summarize
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.weights import Weights
from wate_dist.tables.categories import MANY_LEVELS, categories
from wate_dist.tables.columns import Column, Dates, Factor, is_categorical, usable

STATISTICS = ["mean", "sd", "median", "q1", "q3"]
_MOST_THREADS = 4  # each holds a few copies of a column


@dataclass(frozen=True)
class _Source:
    """In the order of the sample."""

    columns: dict[str, Column | Standardized]
    as_categories: set[str]
    imputed: dict[str, Bools]
    arms: Arms
    rows: tuple[slice, ...]
    weights: dict[str, Floats]
    with_target: bool  # as the last of the arms

    def _counts(self, marks: Floats | Bools) -> dict[str, int]:
        return {self.arms.labels[a]: int((marks[self.rows[a]] == 1).sum()) for a in self.arms.shown}

    def _variable(self, name: str) -> tuple[Variable, Iterable[Floats]]:
        """With the values behind each of its rows."""
        column = self.columns[name]
        column = column.restored() if isinstance(column, Standardized) else column
        missing = self._counts(~usable(column) | self.imputed.get(name, False))
        if isinstance(column, Factor) or is_categorical(column) or name in self.as_categories:
            factor = categories(column)
            factor = factor.with_levels(factor.shown)
            is_id = len(factor.levels) > MANY_LEVELS and name not in self.as_categories
            rows = {printable(f"{name}={k}"): printable(k) for k in factor.levels if not is_id}
            counts = {row: self._counts(factor.codes == code) for code, row in enumerate(rows)}
            marks = (factor.by_row(each, np.nan) for each in np.eye(len(rows)))
            return Variable(name, "category", rows, missing, counts), marks
        values = column.values
        binary = ((values == 0) | (values == 1) | ~usable(column)).all()
        kind = "date" if isinstance(column, Dates) else "binary" if binary else "number"
        counts = {printable(name): self._counts(values)} if binary else {}
        return Variable(name, kind, {printable(name): ""}, missing, counts), [values]  # type: ignore[arg-type]

    def described(self, name: str) -> tuple[Variable, list[Summaries]]:
        variable, columns = self._variable(name)
        weights = list(self.weights.values())
        return variable, [summarize(x, weights, self.rows, self.with_target) for x in columns]


def _described(source: _Source) -> list[tuple[Variable, list[Summaries]]]:
    large.announce(rows := source.rows[-1].stop, "Summarising the covariates")
    if rows < large.LARGE_ROWS:
        return list(map(source.described, source.columns))
    with one_thread(), ThreadPoolExecutor(min(cpu_count(), _MOST_THREADS)) as threads:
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


def baseline_later(layout: Layout, weighting: Weights) -> Later[Baseline]:
    """Sorting every column takes longer than the analysis, so it waits until it is wanted.

    The columns are copied now, since the user's table may change before then.
    """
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
    source = _Source(
        {name: layout.released.get(name) or columns[name][order] for name in names},
        set(layout.factors),
        imputed,
        arms,
        rows,
        {"unweighted": before} | dict(zip(spec.estimands, w, strict=True)),
        bool(layout.outside),
    )
    return Later(_compute, source)
