"""A summary of each column that an analysis uses, before any row is left out."""

from collections.abc import Iterator

import numpy as np

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.results.records import ColumnSummary
from wate_dist.tables.categories import MANY_LEVELS, categories
from wate_dist.tables.columns import Column, Dates, Factor, Numbers, is_categorical


def _roles(spec: Spec) -> dict[str, str]:
    """A column with several roles gets the first."""
    groups = [(role, [name]) for role, name in spec.columns_by_role.items()]
    groups += [("covariate", spec.predictors), ("balance only", list(spec.balance_covariates))]
    groups.append(("auxiliary", list(spec.auxiliary)))
    groups.append(("subset", list(spec.subset.names if spec.subset else ())))
    groups.append(("source of a derived column", spec.used))
    roles: dict[str, str] = {}
    for role, names in groups:
        for name in names:
            roles.setdefault(name, role)
    return roles


def _summary(name: str, role: str, column: Column) -> ColumnSummary:
    missing = int(np.count_nonzero(column.missing))
    if isinstance(column, Factor) or is_categorical(column):
        factor = categories(column)
        if role in ("cluster", "id") or len(factor.levels) > MANY_LEVELS:
            return ColumnSummary(
                name, role, "category", missing, np.nan, np.nan, len(factor.levels)
            )
        counts = factor.counts.tolist()
        levels = {factor.levels[i]: counts[i] for i in factor.shown}
        return ColumnSummary(name, role, "category", missing, np.nan, np.nan, levels)
    kind = "date" if isinstance(column, Dates) else "number"
    if isinstance(column, Numbers) and column.origin == "duration":
        kind = "duration in days"
    low, high = np.fmin.reduce(column.values), np.fmax.reduce(column.values)
    return ColumnSummary(name, role, kind, missing, float(low), float(high), {})


def summarize_columns(whole: Table, spec: Spec) -> Iterator[ColumnSummary]:
    for name, role in _roles(spec).items():
        yield _summary(name, role, whole.columns[name])
