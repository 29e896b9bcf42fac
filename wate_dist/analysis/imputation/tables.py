"""The complete tables that an analysis pools over. Most analyses have just one."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wate_dist.analysis.cohort import cohort
from wate_dist.analysis.imputation.filling import filled, gaps_in
from wate_dist.analysis.options import Options
from wate_dist.analysis.table import Table
from wate_dist.errors import InputError, counted, listing
from wate_dist.stats.arrays import Ints
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import usable
from wate_dist.tables.loading import Loaded


def _split(data: Loaded, options: Options) -> tuple[list[Ints], Ints | None]:
    """The rows of each supplied table, and of the original, if that is there."""
    name = str(options.imputation_column)
    factor = categories(data.columns[name])
    if factor.missing.any():
        raise InputError(
            f"imputation_column {name!r} is missing in {factor.missing.sum():,} of the rows. "
            "Number the tables from 1, and mark the original rows 0."
        )
    parts = np.split(np.argsort(factor.codes, kind="stable"), factor.counts.cumsum()[:-1])
    sizes = sorted(set(factor.counts.tolist()))
    original = parts.pop(zero[0]) if (zero := factor.find(0)) else None
    if len(parts) < 2 or sizes[0] < 4:
        raise InputError(
            f"imputation_column {name!r} must number two or more whole tables, but has "
            f"{counted(len(parts), 'value')}{' besides 0, the original' * (original is not None)}. "
            "In R's mice it is .imp, in Stata _mi_m."
        )
    if len(sizes) > 1:
        raise InputError(
            f"The tables of {name!r} have different numbers of rows: {listing(sizes)}. Each must "
            "hold every row. In Stata, run `mi convert flong` before saving."
        )
    return parts, original


def _supplied(data: Loaded, options: Options, rows: Ints, original: Ints | None) -> Table:
    table, treatment = Table.of(data, rows), data.columns.get(options.treatment)
    # The original shows what was imputed, if its rows are in the same order.
    if original is not None and treatment is not None:
        codes = categories(treatment).codes
        if np.array_equal(codes[rows], codes[original]):
            gaps = {
                name: ~usable(data.columns[name][original]) & usable(table.columns[name])
                for name in options.used
                if name in data.columns
            }
            table = replace(table, imputed=gaps)
    return replace(table, is_imputed=True)


@dataclass(frozen=True)
class Tables:
    options: Options
    first: Table  # with its gaps, if they are to be filled here
    count: int
    supplied: tuple[Loaded, list[Ints], Ints | None] | None = None
    level: str | None = None  # of `by`

    @classmethod
    def of(cls, data: Loaded, options: Options, notes: list[str]) -> Self:
        if options.imputation_column:
            parts, original = _split(data, options)
            first = cohort(_supplied(data, options, parts[0], original), options, notes)
            return cls(options, first, len(parts), (data, parts, original))
        first = cohort(Table.of(data), options, notes)
        if options.missing != "impute" or not gaps_in(first, options):
            return cls(options, first, 1)
        if options.cluster:
            notes.append(
                "The imputations do not model the clusters. If the gaps, or the covariates, go "
                "with the cluster, impute with a multilevel model, and use imputation_column."
            )
        if not (options.outcome or options.survival):
            notes.append(
                "With no outcome, these imputations show balance only. Do not estimate effects "
                "from them or their weights: estimate imputes anew, with the outcome."
            )
        return cls(options, first, options.imputations)

    def within(self, level: str) -> Self:
        """A subgroup is imputed alone, as it is fitted alone."""
        narrowed = replace(self, level=level)
        if self.supplied or self.count == 1:
            return narrowed
        by = categories(self.first.columns[str(self.options.by)])
        inside = by.codes == by.levels.index(level)
        gappy = any(gaps[inside].any() for gaps in gaps_in(self.first, self.options).values())
        return narrowed if gappy else replace(narrowed, count=1)

    def _narrow(self, table: Table) -> Table:
        if self.level is None:
            return table
        by = categories(table.columns[str(self.options.by)])
        inside = by.by_row([level == self.level for level in by.levels], False)
        return table.keep(inside, "in other subgroups")

    def lacks_an_arm(self) -> bool:
        table, name = replace(self.first, arms=None), self.options.treatment
        own, every = (categories(each.columns[name]) for each in (self._narrow(table), table))
        return len(own.levels) < len(every.levels)

    def completed(self, number: int) -> Table:
        if self.supplied:
            data, parts, original = self.supplied
            table = _supplied(data, self.options, parts[number], original)
            return self._narrow(cohort(table, self.options, []))
        table = self._narrow(self.first)
        return table if self.count == 1 else filled(table, self.options, number)
