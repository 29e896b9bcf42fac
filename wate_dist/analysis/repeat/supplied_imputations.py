"""Data sets that were imputed elsewhere, and stacked in one long table."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.errors import InputError, counted, listing
from wate_dist.stats.arrays import Ints
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Column, as_numbers, usable
from wate_dist.tables.loading import Loaded
from wate_dist.tables.other_columns import IMPUTATION


def _is_unimputed(columns: list[Column], rows: Ints, others: list[Ints]) -> bool:
    """Whether these rows lack values that the others have, or hold a missing code instead."""
    for column in columns:
        missing, values = ~usable(column), as_numbers(column)
        if missing[rows].sum() > max(missing[each].sum() for each in others):
            return True
        own, counts = np.unique(values[rows][~missing[rows]], return_counts=True)
        repeated = own[counts >= max(5, 0.02 * len(rows))]
        if not np.isin(repeated, values[np.concatenate(others)]).all():
            return True
    return False


def _is_original(name: str, columns: list[Column], rows: Ints, others: list[Ints]) -> bool:
    """mice, Stata and SPSS number the original data 0. Python numbers the first imputation so."""
    if _is_unimputed(columns, rows, others):
        return True
    values = [as_numbers(column) for column in columns]
    same = all(np.array_equal(own[rows], own[others[0]], equal_nan=True) for own in values)
    return same and name.lower() in IMPUTATION  # only unused columns were imputed


def _check_all_imputed(name: str, columns: dict[str, Column], parts: dict[str, Ints]) -> None:
    for key, column in columns.items():
        lacking = [label for label, rows in parts.items() if not usable(column)[rows].all()]
        if len(lacking) == 1 and len(parts) > 2:
            raise InputError(
                f"Where {name!r} is {lacking[0]}, {key!r} has missing values, and the other data "
                "sets have none. If those rows are the original data, number them 0."
            )


@dataclass(frozen=True)
class SuppliedImputations:
    data: Loaded
    treatment: str
    parts: list[Ints]  # the rows of each imputed data set
    original: Ints | None

    @classmethod
    def of(cls, data: Loaded, spec: Spec) -> Self:
        name = str(spec.imputation_column)
        factor = categories(data.columns[name])
        if factor.missing.any():
            raise InputError(
                f"imputation_column {name!r} is missing in {factor.missing.sum():,} of the rows. "
                "Number the data sets from 1, and mark the original rows 0."
            )
        blocks = np.split(np.argsort(factor.codes, kind="stable"), factor.counts.cumsum()[:-1])
        parts, original = dict(zip(factor.levels, blocks, strict=True)), None
        columns = {key: data.columns[key] for key in spec.used if key in data.columns}
        columns.pop(name, None)
        for zero in factor.find(0):
            others = [rows for i, rows in enumerate(blocks) if i != zero]
            if not others or _is_original(name, list(columns.values()), blocks[zero], others):
                original = parts.pop(factor.levels[zero])
        sizes = sorted(set(factor.counts.tolist()))
        if len(parts) < 2 or sizes[0] < 4:
            besides = "" if original is None else " besides 0, the original"
            raise InputError(
                f"imputation_column {name!r} must number two or more whole data sets, but has "
                f"{counted(len(parts), 'value')}{besides}. In R's mice it is .imp, in Stata _mi_m."
            )
        if len(sizes) > 1:
            raise InputError(
                f"The data sets of {name!r} have different numbers of rows: {listing(sizes)}. Each "
                "must hold every row. In Stata, run `mi convert flong` before saving."
            )
        _check_all_imputed(name, columns, parts)
        return cls(data, spec.treatment, list(parts.values()), original)

    def _in_one_order(self, rows: Ints, original: Ints) -> bool:
        if (treatment := self.data.columns.get(self.treatment)) is None:
            return False
        values = as_numbers(treatment)
        return np.array_equal(values[rows], values[original], equal_nan=True)

    def table(self, number: int) -> Table:
        rows, original = self.parts[number], self.original
        table = replace(Table.of(self.data, rows), is_imputed=True)
        if original is None or not self._in_one_order(rows, original):
            return table
        imputed = {
            name: ~usable(column[original]) & usable(table.columns[name])
            for name, column in self.data.columns.items()
        }
        return replace(table, imputed=imputed)
