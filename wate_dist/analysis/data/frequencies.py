"""A row that stands for several patients becomes that many rows, so all else counts patients."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import psutil

from wate_dist.analysis.data.inputs import with_derived
from wate_dist.analysis.data.roles import refuse_values
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError


def _about_totals(table: Table, spec: Spec) -> Iterator[Diagnostic]:
    """`table` has its derived columns, and is not yet repeated."""
    if "person_time" in spec.columns_by_role:
        time = spec.columns_by_role["person_time"]
        remedy = f"If they are each row's totals, set frequency_weights={time!r} instead."
    elif "outcome" in spec.columns_by_role:
        remedy = (
            "If it is each row's mean or total, the standard errors are too small: give a row for "
            "each value of the outcome, with its own count."
        )
    else:
        return
    patterns = [spec.treatment, *spec.predictors, *filter(None, [spec.by, spec.cluster])]
    if table.combinations(patterns).max() == table.combinations([*patterns, *spec.outcomes]).max():
        yield Diagnostic(
            "aggregated_outcome",
            "Each pattern of the treatment and the covariates has one outcome, which was taken as "
            f"that of every patient whom the row stands for. {remedy}",
        )


def by_patient(table: Table, spec: Spec, diagnostics: list[Diagnostic]) -> Table:
    if not (name := spec.repeated_by):
        return table
    derived = with_derived(table, spec, [])
    counts = derived.numbers(name, "frequency weight")
    remedy = "Correct those rows. Weights that are not counts go in sample_weights."
    is_wrong = ~(counts >= 0) | (np.abs(counts - counts.round()) > 1e-9) | np.isinf(counts)
    refuse_values(name, "frequency weight", counts, is_wrong, "a whole number", remedy)
    total, free = counts.sum(), psutil.virtual_memory().available
    if not total:
        raise InputError(f"The frequency weight {name!r} is 0 in every row. Check that column.")
    if total * (16 * len(table.columns) + 320) > free:
        raise InputError(
            f"The frequency weights {name!r} add up to {total:,.0f} patients, who do not fit in "
            f"the {free / 1e9:.3g} GB that are free. If they weight a sample up to a population, "
            "give them as sample_weights."
        )
    if counts.max() > 1:
        diagnostics += _about_totals(derived, spec)
    rows = np.repeat(np.arange(len(counts)), counts.round().astype(np.int64))
    return replace(
        table,
        columns={key: column[rows] for key, column in table.columns.items()},
        rows=table.rows[rows],
        imputed={key: gaps[rows] for key, gaps in table.imputed.items()},
        others={},  # in which the copies would look like repeated patients
    )
