"""The complete tables that an analysis pools over. Most analyses have just one."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import cloudpickle
import numpy as np

from wate_dist.analysis.cohort import cohort
from wate_dist.analysis.data import large
from wate_dist.analysis.data.inputs import Inputs
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.plan import Plan
from wate_dist.analysis.pooling import pool_imputations
from wate_dist.analysis.record import Analysis
from wate_dist.analysis.repeat.imputation import about_unmeasured, design_columns, filled
from wate_dist.analysis.spec import Spec
from wate_dist.backends.mapping import map_in_order
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import Diagnostic, InputError, counted, listing
from wate_dist.stats.arrays import Ints
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Column, as_numbers, usable
from wate_dist.tables.loading import Loaded
from wate_dist.tables.request import IMPUTATION

Analyse = Callable[[Table, Table, Plan, BackendSettings], Analysis]  # a table, and its `reference`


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


def _has_unmodelled_clusters(table: Table, plan: Plan) -> bool:
    own = table.enrolment
    if not (own and own.column) or own.column in design_columns(table, plan):
        return False
    return len(np.unique(own.of_rows)) < len(table.rows)


@dataclass(frozen=True)
class DataSets:
    plan: Plan
    first: Table  # with its missing values, if they are to be imputed here
    count: int
    supplied: SuppliedImputations | None = None
    level: str | None = None  # of `by`

    @classmethod
    def of(cls, data: Loaded, plan: Plan, diagnostics: list[Diagnostic]) -> Self:
        spec = plan.spec
        large.announce(len(data.index), "Checking the columns")
        if spec.imputation_column:
            supplied = SuppliedImputations.of(data, spec)
            first = cohort(supplied.table(0), plan, diagnostics)
            return cls(plan, first, len(supplied.parts), supplied)
        first = cohort(Table.of(data), plan, diagnostics)
        if spec.missing != "impute" or not Inputs.of_models(first, spec).needed:
            is_spare = len(data.index) >= large.LARGE_ROWS and not (spec.by or data.size_in_all)
            return cls(plan, replace(first, is_spare=is_spare), 1)
        if _has_unmodelled_clusters(first, plan):
            diagnostics.append(
                Diagnostic(
                    "imputation_ignores_clusters",
                    "The imputations do not model the clusters. If missingness, or the "
                    "covariates, go with the cluster, impute with a multilevel model, and use "
                    "imputation_column.",
                )
            )
        diagnostics += about_unmeasured(first, plan)
        if not spec.outcomes:
            diagnostics.append(
                Diagnostic(
                    "imputation_without_outcome",
                    "With no outcome, these imputations show balance only. Do not estimate effects "
                    "from them or their weights: estimate imputes anew, with the outcome.",
                )
            )
        return cls(plan, first, spec.imputations)

    def within(self, level: str) -> Self:
        """A subgroup is imputed alone, as it is fitted alone."""
        narrowed = replace(self, level=level)
        if self.supplied or self.count == 1:
            return narrowed
        table = narrowed._narrow(replace(self.first, arms=None))
        return narrowed if Inputs.of_models(table, self.spec).needed else replace(narrowed, count=1)

    def adjusted_for_subgroups(self) -> Self:
        """For the analysis of all subgroups together."""
        spec = replace(self.spec, adjusted_by=self.spec.by)
        return replace(self, plan=replace(self.plan, spec=spec))

    @property
    def spec(self) -> Spec:
        return self.plan.spec

    @property
    def reference(self) -> Table:
        """These rows in the first data set, from which the others take their axis of time."""
        return self._narrow(self.first)

    def _narrow(self, table: Table) -> Table:
        if self.level is None:
            return table
        by = categories(table.columns[str(self.spec.by)])
        inside = by.by_row([level == self.level for level in by.levels], False)
        return table.keep(inside, "in other subgroups")

    def lacks_an_arm(self) -> bool:
        if self.first.doses:
            return False
        table, name = replace(self.first, arms=None), self.spec.treatment
        own, every = (categories(each.columns[name]) for each in (self._narrow(table), table))
        return len(own.levels) < len(every.levels)

    def completed(self, number: int) -> Table:
        if self.supplied:
            return self._narrow(cohort(self.supplied.table(number), self.plan, []))
        table = self.reference
        return table if self.count == 1 else filled(table, self.plan, number)

    def pooled(self, analyse: Analyse, backend: BackendSettings) -> Analysis:
        """Several data sets are tasks for the back end. A single one hands it its own tasks."""
        if backend.name != "serial":
            cloudpickle.dumps(self.plan.weighting)  # a learner that cannot travel says so now
        if self.count == 1:
            return analyse(self.completed(0), self.reference, self.plan, backend)
        task = functools.partial(_of_imputation, analyse)
        analyses = map_in_order(backend, task, self, range(self.count), "imputations")
        return pool_imputations(analyses, len(self.first.index))


def _of_imputation(analyse: Analyse, data_sets: DataSets, number: int) -> Analysis:
    """A task. Nothing is left for later, since that would keep every table in memory."""
    try:
        table = data_sets.completed(number)
        analysis = analyse(table, data_sets.reference, data_sets.plan, BackendSettings("serial"))
    except InputError as error:
        if number == 0:  # then it is hardly the imputation's fault
            raise
        raise InputError(f"In imputation {number + 1}: {error}") from error
    analysis.summary.baseline.get()
    for evidence in analysis.evidence:
        evidence.compute()
    return analysis
