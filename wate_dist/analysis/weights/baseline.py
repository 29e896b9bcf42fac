"""The covariates as the user has them, by arm. A spline's columns would tell a reader nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.errors import printable
from wate_dist.results.records import TARGET, Baseline, Variable
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.baseline import summarize
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.weights import Weights
from wate_dist.tables.categories import MANY_LEVELS, categories
from wate_dist.tables.columns import Column, Dates, Factor, is_categorical, usable

STATISTICS = ["mean", "sd", "median", "q1", "q3"]


@dataclass(frozen=True)
class _Source:
    """In the order of the sample."""

    columns: dict[str, Column]
    as_categories: set[str]
    imputed: dict[str, Bools]
    arms: Arms
    rows: tuple[slice, ...]
    weights: dict[str, Floats]
    with_target: bool  # as the last of the arms

    def _counts(self, marks: Floats | Bools) -> dict[str, int]:
        return {self.arms.labels[a]: int((marks[self.rows[a]] == 1).sum()) for a in self.arms.shown}

    def variables(self) -> Iterator[tuple[Variable, list[Floats | Ints]]]:
        for name, column in self.columns.items():
            missing = self._counts(~usable(column) | self.imputed.get(name, False))
            if isinstance(column, Factor) or is_categorical(column) or name in self.as_categories:
                factor = categories(column)
                factor = factor.with_levels(factor.shown)
                if len(factor.levels) <= MANY_LEVELS or name in self.as_categories:  # else ids
                    rows = {printable(f"{name}={k}"): printable(k) for k in factor.levels}
                    marks = [factor.by_row(each, np.nan) for each in np.eye(len(rows), dtype="f4")]
                    counts = dict(zip(rows, map(self._counts, marks), strict=True))
                    yield Variable(name, "category", rows, missing, counts), marks
                continue
            binary = np.isin(column.values[usable(column)], (0, 1)).all()
            kind = "date" if isinstance(column, Dates) else "binary" if binary else "number"
            counts = {printable(name): self._counts(column.values)} if binary else {}
            yield Variable(name, kind, {printable(name): ""}, missing, counts), [column.values]  # type: ignore[arg-type]


def _compute(source: _Source) -> Baseline:
    names, weights, arms = list(source.weights), np.array([*source.weights.values()]), source.arms
    variables, found = [], {}
    for variable, columns in source.variables():
        variables.append(variable)
        for row, x in zip(variable.rows, columns, strict=True):
            found[row] = summarize(np.asarray(x, float), weights, source.rows, source.with_target)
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
        {name: columns[name][order] for name in names},
        set(layout.factors),
        imputed,
        arms,
        rows,
        {"unweighted": before} | dict(zip(spec.estimands, w, strict=True)),
        bool(layout.outside),
    )
    return Later(_compute, source)
