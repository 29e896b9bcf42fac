"""The rows that an analysis starts from, before any subgroup, imputation or trimming."""

import pandas as pd

from wate_dist.analysis import after_treatment, roles
from wate_dist.analysis.arms import read_arms
from wate_dist.analysis.blank_flags import BlankFlags
from wate_dist.analysis.derivation import with_derived
from wate_dist.analysis.doubtful_values import about_values
from wate_dist.analysis.options import Options
from wate_dist.analysis.rows.check import about_rows
from wate_dist.analysis.selection import complete, in_subset
from wate_dist.analysis.survival.columns import check_horizons, with_follow_up
from wate_dist.analysis.table import Table
from wate_dist.errors import explained_by
from wate_dist.tables.categories import categories


def cohort(table: Table, options: Options, notes: list[str]) -> Table:
    notes += (caution for formula in options.formulas for caution in formula.cautions)
    notes += after_treatment.about_covariates(options)
    about_expressions: list[str] = []
    whole = with_derived(table, options, about_expressions)
    notes += about_expressions
    if options.by and options.cluster:  # so that every subgroup has the same numbers for them
        whole.columns[roles.SHARED_CLUSTERS] = categories(whole.columns[options.cluster])
    flags = BlankFlags(whole, options)
    chosen = in_subset(whole, options, flags.outside_subset(), notes)
    notes += after_treatment.about_subset(whole, options)
    flags.check_analysed(chosen, notes)
    table = roles.drop_weightless(complete(chosen, options, notes), options)
    notes += about_values(table, options)
    if options.survival:
        blank_events = int(chosen.columns[options.survival.event].missing.sum())
        with explained_by(about_expressions):  # dates taken for numbers give negative times
            table = with_follow_up(table, whole, blank_events, options, notes)
            check_horizons(table, options.survival, read_arms(table, options))
    return table


def checked_cohort(
    table: Table, options: Options, others: dict[str, pd.Series], notes: list[str]
) -> Table:
    """The cohort, with any doubt that its rows are patients. `others` are unused columns."""
    table = cohort(table, options, notes)
    notes += about_rows(table, options, others)
    return table
