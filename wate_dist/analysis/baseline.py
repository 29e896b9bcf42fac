"""The covariates as the user has them, by arm. A spline's columns would tell a reader nothing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wate_dist.analysis.arms import Arms
from wate_dist.analysis.options import Options
from wate_dist.analysis.prepare import Layout
from wate_dist.analysis.table import Table
from wate_dist.errors import printable
from wate_dist.reporting.parts import Baseline, Variable
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.baseline import summarize
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.weighting import Weighting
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

    def variables(self) -> Iterator[tuple[Variable, list[Floats | Ints]]]:
        for name, column in self.columns.items():
            gaps = ~usable(column) | self.imputed.get(name, False)
            missing = {self.arms.labels[a]: int(gaps[self.rows[a]].sum()) for a in self.arms.shown}
            if isinstance(column, Factor) or is_categorical(column) or name in self.as_categories:
                factor = categories(column)
                factor = factor.with_levels(factor.shown)
                if len(factor.levels) <= MANY_LEVELS or name in self.as_categories:  # else ids
                    rows = {printable(f"{name}={k}"): printable(k) for k in factor.levels}
                    marks = [factor.by_row(each, np.nan) for each in np.eye(len(rows), dtype="f4")]
                    yield Variable(name, "category", rows, missing), marks
                continue
            binary = np.isin(column.values[usable(column)], (0, 1)).all()
            kind = "date" if isinstance(column, Dates) else "binary" if binary else "number"
            yield Variable(name, kind, {printable(name): ""}, missing), [column.values]  # type: ignore[arg-type]


def _compute(source: _Source) -> Baseline:
    names, weights, arms = list(source.weights), np.array([*source.weights.values()]), source.arms
    variables, found = [], {}
    for variable, columns in source.variables():
        variables.append(variable)
        for row, x in zip(variable.rows, columns, strict=True):
            found[row] = summarize(np.asarray(x, float), weights, source.rows)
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


def _imputed_rows(table: Table, options: Options, name: str) -> Bools | None:
    if table.filled:
        return table.filled.get(name)
    # Values that were imputed elsewhere were there before any expression saw them.
    sources = [table.imputed[k] for k in options.underlying([name]) if k in table.imputed]
    return np.logical_or.reduce(sources) if sources else None


def baseline_later(layout: Layout, weighting: Weighting) -> Later[Baseline]:
    """Sorting every column takes longer than the analysis, so it waits until it is wanted.

    The columns are copied now, since the user's table may change before then.
    """
    options, table, sample = layout.options, layout.table, layout.sample
    names = dict.fromkeys([*options.predictors, *options.balance_covariates])
    imputed = {
        name: rows[sample.order]
        for name in names
        if (rows := _imputed_rows(table, options, name)) is not None
    }
    weights = dict(zip((tilt.name for tilt in weighting.tilts), weighting.w, strict=True))
    source = _Source(
        {name: table.columns[name][sample.order] for name in names},
        set(layout.factors),
        imputed,
        layout.arms.without_rows(),
        sample.arms,
        {"unweighted": sample.weights} | weights,
    )
    return Later(_compute, source)
