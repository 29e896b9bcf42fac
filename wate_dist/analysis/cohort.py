"""The rows that an analysis starts from, before any subgroup, imputation or trimming."""

from dataclasses import replace

from wate_dist.analysis import roles
from wate_dist.analysis.arms import read_arms
from wate_dist.analysis.options import Options
from wate_dist.analysis.survival.columns import check_horizons, with_follow_up
from wate_dist.analysis.table import Table, select
from wate_dist.tables.categories import categories


def cohort(table: Table, options: Options, notes: list[str]) -> Table:
    notes += (caution for formula in options.formulas for caution in formula.cautions)
    table = roles.drop_weightless(select(table, options, notes), options)
    if options.survival:
        table = with_follow_up(table, options.survival, notes)
        check_horizons(table, options.survival, read_arms(table, options))
    if options.by and options.cluster:  # numbered now, so that every subgroup has the same numbers
        clusters = categories(table.columns[options.cluster])
        table = replace(table, columns=table.columns | {roles.SHARED_CLUSTERS: clusters})
    return table
