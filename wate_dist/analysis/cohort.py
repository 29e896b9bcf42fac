"""The patients that an analysis starts from, before any subgroup, imputation or trimming."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wate_dist.analysis.data import roles
from wate_dist.analysis.data.arms import arm_labels
from wate_dist.analysis.data.frequencies import by_patient
from wate_dist.analysis.data.groups import Groups
from wate_dist.analysis.data.inputs import with_derived
from wate_dist.analysis.data.selection import BlankFlags, complete, in_subset
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics import after_treatment
from wate_dist.analysis.diagnostics.after_treatment import about_blank_outcomes
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.diagnostics.doubtful_values import about_labels, about_values
from wate_dist.analysis.diagnostics.repeats import about_switching
from wate_dist.analysis.diagnostics.summaries import (
    about_cells,
    about_nesting,
    about_replicate_weights,
)
from wate_dist.analysis.outcomes.base import Stages
from wate_dist.analysis.plan import Plan
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, explained_by, unknown
from wate_dist.results.records import ColumnSummary
from wate_dist.stats import across
from wate_dist.tables.categories import MANY_LEVELS, categories
from wate_dist.tables.columns import Column, Dates, Factor, Identifiers, Numbers, is_categorical


def _roles(spec: Spec) -> dict[str, str]:
    """A column with several roles gets the first."""
    groups = [(role, [name]) for role, name in spec.columns_by_role.items()]
    groups += [("covariate", spec.predictors), ("balance only", list(spec.balance_covariates))]
    groups.append(("auxiliary", list(spec.auxiliary)))
    groups.append(("subset", spec.in_criteria))
    groups.append(("in each period", list(spec.needs.outcome.over_time)))
    groups.append(("source of a derived column", spec.used))
    roles: dict[str, str] = {}
    for role, names in groups:
        for name in names:
            roles.setdefault(name, role)
    return roles


def _summary(name: str, role: str, column: Column) -> ColumnSummary:
    missing = across.count(column.missing)
    if isinstance(column, Identifiers):
        count = Groups.of(column).count_present()
        return ColumnSummary(name, role, "category", missing, np.nan, np.nan, count)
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
    low, high = across.limits(column.values)
    return ColumnSummary(name, role, kind, missing, float(low), float(high), {})


def summarize_columns(whole: Table, spec: Spec) -> list[ColumnSummary]:
    roles = _roles(spec)
    return across.each(lambda name: _summary(name, roles[name], whole.columns[name]), roles)


def _value_labels(whole: Table, spec: Spec) -> dict[str, dict[str, str]]:
    """By the levels' own spellings. A level that nobody has may have a label too."""
    found = {}
    for name in filter(spec.used.__contains__, spec.value_labels):
        factor, given = categories(whole.columns[name]), spec.value_labels[name]
        own = {factor.levels[i]: given[value] for value in given for i in factor.find(value)}
        if given and not own:
            raise unknown(f"value in value_labels of {name!r}", next(iter(given)), factor.levels)
        if len(set(own.values())) < len(own):
            raise InputError(
                f"value_labels gives two values of {name!r} the same label, which does not merge "
                "them. Make the labels differ, or derive a column in which they are one."
            )
        found[name] = own
    return found


def _enrolled(table: Table, whole: Table, plan: Plan, diagnostics: list[Diagnostic]) -> Table:
    name = plan.spec.id
    if name and roles.count_patients(table, name) < table.size:
        table = replace(table, repeats_patients=True)
    elif name:
        table = roles.counted_by_patient(table, whole, name)
    table = replace(table, enrolment=plan.design.enrol(table, whole, plan.spec, diagnostics))
    if table.enrolment and table.enrolment.column not in (None, name, plan.spec.cluster):
        raise TypeError('A design must put the column of its units in roles["cluster"].')
    if name and table.repeats_patients:
        roles.check_one_unit_each(table, name)
        switching = across.findings(about_switching, table, plan.spec, name)
        is_told = any(each.code == "treatment_changes" for each in diagnostics)
        if not (is_told or plan.spec.needs.outcome.over_time):
            diagnostics += switching
    return table


def _about_summaries(table: Table, spec: Spec) -> Iterator[Diagnostic]:
    yield from about_nesting(table, spec, Clues(table, spec))
    yield from about_replicate_weights(table, spec)
    yield from () if spec.frequency_weights else about_cells(table, spec)


def cohort(table: Table, plan: Plan, diagnostics: list[Diagnostic]) -> Table:
    spec = plan.spec
    diagnostics += spec.unused
    diagnostics += (diagnostic for formula in spec.formulas for diagnostic in formula.diagnostics)
    diagnostics += after_treatment.about_covariates(spec)
    about_expressions: list[Diagnostic] = []
    whole = with_derived(by_patient(table, spec, diagnostics), spec, about_expressions)
    diagnostics += about_expressions
    read = tuple(across.findings(summarize_columns, whole, spec))
    whole = replace(whole, columns_read=read, value_labels=_value_labels(whole, spec))
    named = whole.value_labels.get(spec.treatment, {}) | arm_labels(whole, spec)
    whole = replace(whole, arm_labels=named)
    diagnostics += about_labels(whole, spec)
    flags = BlankFlags(whole, spec)
    chosen = in_subset(whole, spec, flags.outside_subset(), diagnostics)
    diagnostics += across.findings(after_treatment.about_subset, whole, spec)
    flags.check_analysed(chosen, diagnostics)
    for diagnostic in across.clues(len(chosen.rows), lambda: [about_blank_outcomes(chosen, spec)]):
        if spec.missing == "error" and not spec.needs.outcome.may_be_missing:
            raise InputError(diagnostic.message)  # the usual remedies would give a wrong effect
        diagnostics.append(diagnostic)
    if spec.id:
        roles.check_ids(chosen, spec.id)
    table = complete(chosen, spec, diagnostics)
    diagnostics += across.clues(len(table.rows), about_values, table, spec)
    with explained_by(about_expressions):  # dates taken for numbers give negative times
        table = plan.outcome.settle(Stages(whole, chosen, table), spec, diagnostics)
    diagnostics += across.clues(len(table.rows), _about_summaries, table, spec)
    return replace(_enrolled(table, whole, plan, diagnostics), others={})
