"""The patients that an analysis starts from, before any subgroup, imputation or trimming."""

from dataclasses import replace

from wate_dist.analysis.data import roles
from wate_dist.analysis.data.arms import arm_labels
from wate_dist.analysis.data.blank_flags import BlankFlags
from wate_dist.analysis.data.derivation import with_derived
from wate_dist.analysis.data.selection import complete, in_subset
from wate_dist.analysis.data.strata import with_strata
from wate_dist.analysis.data.summary import summarize_columns
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics import after_treatment
from wate_dist.analysis.diagnostics.blank_outcomes import about_blank_outcomes
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.diagnostics.doubtful_values import about_labels, about_values
from wate_dist.analysis.diagnostics.nested_clusters import about_nesting
from wate_dist.analysis.diagnostics.summaries import about_cells, about_replicate_weights
from wate_dist.analysis.outcomes.base import Outcome, Stages
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, explained_by
from wate_dist.tables.categories import categories


def cohort(table: Table, spec: Spec, outcome: Outcome, notes: list[Diagnostic]) -> Table:
    notes += spec.unused
    notes += (caution for formula in spec.formulas for caution in formula.cautions)
    notes += after_treatment.about_covariates(spec)
    about_expressions: list[Diagnostic] = []
    whole = with_derived(table, spec, about_expressions)
    notes += about_expressions
    read = tuple(summarize_columns(whole, spec))
    whole = replace(whole, arm_labels=arm_labels(whole, spec), columns_read=read)
    notes += about_labels(whole, spec)
    if spec.by and spec.cluster:  # so that every subgroup has the same numbers for them
        whole.columns[roles.SHARED_CLUSTERS] = categories(whole.columns[spec.cluster])
    flags = BlankFlags(whole, spec, outcome.advice_on_flag)
    chosen = in_subset(whole, spec, flags.outside_subset(), notes)
    notes += after_treatment.about_subset(whole, spec, outcome.durations)
    flags.check_analysed(chosen, notes)
    if doubt := about_blank_outcomes(chosen, spec):
        if spec.missing == "error" and not outcome.may_be_missing:
            raise InputError(doubt.message)  # since the usual remedies would give a wrong effect
        notes.append(doubt)
    table = with_strata(
        complete(chosen, spec, outcome.advice_on_dropping, notes), whole, spec, notes
    )
    notes += about_values(table, spec, outcome.coded, outcome.measured)
    with explained_by(about_expressions):  # dates taken for numbers give negative times
        return outcome.settle(Stages(whole, chosen, table), spec, notes)


def checked_cohort(table: Table, spec: Spec, outcome: Outcome, notes: list[Diagnostic]) -> Table:
    """The cohort, with any doubt that its rows are independent patients."""
    table = cohort(table, spec, outcome, notes)
    clues = Clues(table, spec)
    notes += [*outcome.about_rows(table, spec, clues), *about_nesting(table, spec, clues)]
    notes += [*about_replicate_weights(table, spec), *about_cells(table, spec)]
    return replace(table, others={})
