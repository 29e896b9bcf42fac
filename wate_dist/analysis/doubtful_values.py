"""The warnings about values that may stand for something else, among the analysed rows."""

from collections.abc import Iterator

import numpy as np

from wate_dist.analysis.options import Options
from wate_dist.analysis.table import Table
from wate_dist.errors import counted
from wate_dist.tables import dates, digit_dates, durations, labels, missing_codes
from wate_dist.tables.columns import Dates, Numbers


def _about_labels_and_dates(table: Table, options: Options) -> Iterator[str | None]:
    settled = {*options.numeric, options.treatment, *options.derive}
    if options.outcome_event is not None:
        settled.add(str(options.outcome))
    if options.survival:
        settled.add(options.survival.event)
    analysed = options.underlying(options.analysed)
    for name in options.used:
        column = table.columns[name]
        if isinstance(column, Numbers) and not column.categorical and name not in settled:
            yield labels.caution(name, column)
        if isinstance(column, Dates) and name in analysed and name not in options.derive:
            yield dates.caution(name, column)


def _about_measurements(table: Table, options: Options) -> Iterator[str | None]:
    for name in dict.fromkeys([*options.covariates, *filter(None, [options.outcome])]):
        column = table.columns[name]
        if not isinstance(column, Numbers) or column.categorical or name in options.numeric:
            continue
        if not column.labels:  # which have their own warning
            yield missing_codes.caution_about_extremes(name, durations.as_in_file(column))
        pattern = digit_dates.pattern_of(column.values)
        if pattern and not pattern.lower().startswith("%y"):  # those at least keep their order
            yield digit_dates.caution([name], pattern)


def _about_infinities(table: Table, options: Options) -> Iterator[str]:
    """log(0) is a known, low value. Imputation takes it for an unknown one."""
    for name in options.underlying(options.predictors) if options.missing == "impute" else ():
        column = table.columns[name]
        if not (name in options.derive and isinstance(column, Numbers)):
            continue
        if count := int(np.isinf(column.values).sum()):
            yield (
                f"derive.{name} is infinite in {counted(count, 'row')}, as after log(0) or a "
                "division by zero, and counts as missing there. If those are real measurements, "
                "change the expression: log1p keeps zeros."
            )


def about_values(table: Table, options: Options) -> Iterator[str]:
    for check in (_about_labels_and_dates, _about_measurements, _about_infinities):
        yield from filter(None, check(table, options))
