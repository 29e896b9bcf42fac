"""One analysis, from a table and a checked plan to a result.

Subgroups are outermost, and then imputations. The way of weighting turns each complete table into
an `Analysis`, and those are pooled before they become a result's tables.
"""

import functools
from dataclasses import replace

from wate_dist.analysis.assembly import assemble
from wate_dist.analysis.data import large
from wate_dist.analysis.plan import Plan
from wate_dist.analysis.pooling import pool
from wate_dist.analysis.record import Analysis
from wate_dist.analysis.repeat.data_sets import DataSets
from wate_dist.analysis.repeat.subgroups import with_subgroups
from wate_dist.analysis.weights.base import Work
from wate_dist.backends.mapping import map_in_order
from wate_dist.backends.protocol import BackendSettings
from wate_dist.backends.threads import one_thread
from wate_dist.errors import Diagnostic, InputError, explained_by
from wate_dist.results.result import Result, Weighing
from wate_dist.tables.loading import Loaded


def _of_table(data_sets: DataSets, number: int, backend: BackendSettings) -> Analysis:
    plan, reference = data_sets.plan, data_sets.reference
    work = Work(plan.spec, plan.outcome, backend, reference)
    return plan.weighting.analyse(data_sets.completed(number), work)


def _of_imputation(data_sets: DataSets, number: int) -> Analysis:
    """A task. Nothing is left for later, since that would keep every table in memory."""
    try:
        analysis = _of_table(data_sets, number, BackendSettings("serial"))
    except InputError as error:
        if number == 0:  # then it is hardly the imputation's fault
            raise
        raise InputError(f"In imputation {number + 1}: {error}") from error
    analysis.summary.baseline.get()
    for evidence in analysis.evidence:
        evidence.compute()
    return analysis


def _pooled(data_sets: DataSets, backend: BackendSettings) -> Analysis:
    if data_sets.count == 1:
        return _of_table(data_sets, 0, backend)
    numbers = range(data_sets.count)
    analyses = map_in_order(backend, _of_imputation, data_sets, numbers, "imputations")
    return pool(analyses, len(data_sets.first.index), imputed=True)


def analyse(
    data: Loaded, plan: Plan, backend: BackendSettings, notes: list[Diagnostic]
) -> Weighing | Result:
    """`notes` holds any doubts from reading the data. With no outcome, there is no Result."""
    plan.weighting.check_backend(backend)
    with one_thread(), explained_by(notes):
        data = plan.weighting.read_tables(data, plan.spec, notes)
        is_large = large.announce(len(data.index), "Checking the columns")
        data_sets = DataSets.of(data, plan, notes)
        if is_large and data_sets.count == 1 and not (plan.spec.by or data_sets.supplied):
            data.columns.clear()
            data.others.clear()
            data_sets = replace(data_sets, first=replace(data_sets.first, is_spare=True))
        if plan.spec.by:
            return with_subgroups(data_sets, functools.partial(_pooled, backend=backend), notes)
        return assemble(_pooled(data_sets, backend), data.index, notes)
