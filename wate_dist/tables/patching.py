"""A column's missing values, filled from another version of the same column."""

from dataclasses import replace

import numpy as np

from wate_dist.stats.arrays import Bools
from wate_dist.tables import dates
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Column, Dates, Factor, Numbers, usable


def _patched_factor(column: Factor, rows: Bools, other: Factor) -> Factor:
    new = [level for level in other.levels if level not in column.levels]
    levels = [*column.levels, *new]
    codes = other.by_row([levels.index(level) for level in other.levels], -1)
    return replace(
        column,
        codes=np.where(rows, codes, column.codes).astype(np.int64),
        levels=levels,
        labelled=[] if new else column.labelled,
    )


def patched(column: Column, other: Column) -> Column:
    """The column, with the other's values wherever it has none. Its own never change."""
    rows = ~usable(column) & usable(other)
    if not rows.any():
        return column
    if isinstance(column, Factor):
        return _patched_factor(column, rows, categories(other))
    if isinstance(column, Dates) and isinstance(other, Dates):
        return dates.choose(rows, other, column)
    if isinstance(other, Factor):  # text, in a column whose other rows all spelled numbers
        return _patched_factor(categories(column), rows, categories(other))
    assert isinstance(column, Numbers)
    return replace(column, values=np.where(rows, other.values, column.values))
