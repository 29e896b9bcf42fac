"""The patients that an analysis starts from, before any subgroup, imputation or trimming."""

from dataclasses import replace

import pandas as pd

from wate_dist.analysis.data import roles
from wate_dist.analysis.data.arms import arm_labels
from wate_dist.analysis.data.blank_flags import BlankFlags
from wate_dist.analysis.data.derivation import with_derived
from wate_dist.analysis.data.selection import complete, in_subset
from wate_dist.analysis.data.strata import with_strata
from wate_dist.analysis.data.summary import summarize_columns
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics import after_treatment
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.diagnostics.doubtful_values import about_values
from wate_dist.analysis.diagnostics.nested_clusters import about_nesting
from wate_dist.analysis.outcomes.base import Outcome, Stages
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, explained_by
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
    whole = with_strata(whole, spec, notes)
    if spec.by and spec.cluster:  # so that every subgroup has the same numbers for them
        whole.columns[roles.SHARED_CLUSTERS] = categories(whole.columns[spec.cluster])
    flags = BlankFlags(whole, spec, outcome.advice_on_flag)
    chosen = in_subset(whole, spec, flags.outside_subset(), notes)
    notes += after_treatment.about_subset(whole, spec, outcome.durations)
    flags.check_analysed(chosen, notes)
    table = roles.drop_weightless(complete(chosen, spec, outcome.advice_on_dropping, notes), spec)
    notes += about_values(table, spec, outcome.coded, outcome.measured)
    with explained_by(about_expressions):  # dates taken for numbers give negative times
        return outcome.settle(Stages(whole, chosen, table), spec, notes)


def checked_cohort(
    table: Table,
    spec: Spec,
    outcome: Outcome,
    others: dict[str, pd.Series],
    notes: list[Diagnostic],
) -> Table:
    """The cohort, with any doubt that its rows are patients. `others` are unused columns."""
    table = cohort(table, spec, outcome, notes)
    clues = Clues(table, spec, others)
    notes += [*outcome.about_rows(table, spec, clues), *about_nesting(table, spec, clues)]
    return table
