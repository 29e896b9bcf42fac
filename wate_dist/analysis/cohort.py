"""The patients that an analysis starts from, before any subgroup, imputation or trimming."""

from dataclasses import replace

from wate_dist.analysis.data import roles
from wate_dist.analysis.data.arms import arm_labels
from wate_dist.analysis.data.blank_flags import BlankFlags
from wate_dist.analysis.data.derivation import with_derived
from wate_dist.analysis.data.selection import complete, in_subset
from wate_dist.analysis.data.summary import summarize_columns
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics import after_treatment
from wate_dist.analysis.diagnostics.blank_outcomes import about_blank_outcomes
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.diagnostics.doubtful_values import about_labels, about_values
from wate_dist.analysis.diagnostics.nested_clusters import about_nesting
from wate_dist.analysis.diagnostics.summaries import about_cells, about_replicate_weights
from wate_dist.analysis.outcomes.base import Stages
from wate_dist.analysis.plan import Plan
from wate_dist.errors import Diagnostic, InputError, explained_by


def _enrolled(table: Table, whole: Table, plan: Plan, diagnostics: list[Diagnostic]) -> Table:
    name = plan.spec.id
    if name and roles.count_patients(table, name) < len(table.rows):
        table = replace(table, repeats_patients=True)
    elif name:
        table = roles.counted_by_patient(table, whole, name)
    table = replace(table, enrolment=plan.design.enrol(table, whole, plan.spec, diagnostics))
    if name and table.repeats_patients:
        roles.check_one_unit_each(table, name)
    return table


def cohort(table: Table, plan: Plan, diagnostics: list[Diagnostic]) -> Table:
    spec = plan.spec
    diagnostics += spec.unused
    diagnostics += (diagnostic for formula in spec.formulas for diagnostic in formula.diagnostics)
    diagnostics += after_treatment.about_covariates(spec)
    about_expressions: list[Diagnostic] = []
    whole = with_derived(table, spec, about_expressions)
    diagnostics += about_expressions
    read = tuple(summarize_columns(whole, spec))
    whole = replace(whole, arm_labels=arm_labels(whole, spec), columns_read=read)
    diagnostics += about_labels(whole, spec)
    flags = BlankFlags(whole, spec)
    chosen = in_subset(whole, spec, flags.outside_subset(), diagnostics)
    diagnostics += after_treatment.about_subset(whole, spec)
    flags.check_analysed(chosen, diagnostics)
    if diagnostic := about_blank_outcomes(chosen, spec):
        if spec.missing == "error" and not spec.needs.outcome.may_be_missing:
            raise InputError(
                diagnostic.message
            )  # since the usual remedies would give a wrong effect
        diagnostics.append(diagnostic)
    table = complete(chosen, spec, diagnostics)
    diagnostics += about_values(table, spec)
    with explained_by(about_expressions):  # dates taken for numbers give negative times
        table = plan.outcome.settle(Stages(whole, chosen, table), spec, diagnostics)
    diagnostics += about_nesting(table, spec, Clues(table, spec))
    diagnostics += [*about_replicate_weights(table, spec), *about_cells(table, spec)]
    return replace(_enrolled(table, whole, plan, diagnostics), others={})
