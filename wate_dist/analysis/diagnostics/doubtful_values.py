"""The warnings about values that may stand for something else, among the analysed rows."""

from collections.abc import Iterator

import numpy as np

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, counted, unknown
from wate_dist.tables import dates, digit_dates, durations, labels, missing_codes
from wate_dist.tables.columns import Dates, Numbers


def _about_labels_and_dates(table: Table, spec: Spec) -> Iterator[Diagnostic | None]:
    settled = {*spec.numeric, spec.treatment, *spec.derive, *spec.needs.outcome.coded}
    analysed = spec.underlying(spec.analysed)
    for name in spec.used:
        column = table.columns[name]
        if isinstance(column, Numbers) and not column.categorical and name not in settled:
            yield labels.about(name, column)
        if isinstance(column, Dates) and name in analysed and name not in spec.derive:
            yield dates.diagnostic(name, column)


def _about_measurements(table: Table, spec: Spec) -> Iterator[Diagnostic | None]:
    for name in dict.fromkeys([*spec.covariates, *spec.needs.outcome.measured]):
        column = table.columns[name]
        if not isinstance(column, Numbers) or column.categorical or name in spec.numeric:
            continue
        if not column.labels:  # which have their own warning
            yield missing_codes.about_extremes(name, durations.as_in_file(column))
        pattern = digit_dates.pattern_of(column.values)
        if pattern and not pattern.lower().startswith("%y"):  # those at least keep their order
            yield digit_dates.about([name], pattern)


def _about_infinities(table: Table, spec: Spec) -> Iterator[Diagnostic]:
    """log(0) is a known, low value. Imputation takes it for an unknown one."""
    for name in spec.underlying(spec.predictors) if spec.missing == "impute" else ():
        column = table.columns[name]
        if not (name in spec.derive and isinstance(column, Numbers)):
            continue
        if count := int(np.isinf(column.values).sum()):
            yield Diagnostic(
                "infinite_values",
                f"derive.{name} is infinite in {counted(count, 'row')}, as after log(0) or a "
                "division by zero, and counts as missing there. If those are real measurements, "
                "change the expression: log1p keeps zeros.",
                name,
            )


def about_values(table: Table, spec: Spec) -> Iterator[Diagnostic]:
    yield from filter(None, _about_labels_and_dates(table, spec))
    yield from filter(None, _about_measurements(table, spec))
    yield from _about_infinities(table, spec)


def about_labels(table: Table, spec: Spec) -> Iterator[Diagnostic]:
    """A label may be for a column that this analysis does not use, but not for none at all."""
    named = (value for value in spec.applied.values() if isinstance(value, str))
    known = {*table.taken, *table.others, *spec.derive, *named}
    for name in (name for name in spec.variable_labels if name not in known):
        problem = unknown("column", name, [k for k in spec.used if k not in spec.variable_labels])
        yield Diagnostic("unused_setting", f"A label in variable_labels is unused. {problem}", name)
