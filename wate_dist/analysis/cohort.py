"""The rows that an analysis starts from, before any subgroup, imputation or trimming."""

from collections.abc import Iterator
from dataclasses import replace

from wate_dist.analysis import roles
from wate_dist.analysis.arms import read_arms
from wate_dist.analysis.options import Options
from wate_dist.analysis.survival.columns import check_horizons, with_follow_up
from wate_dist.analysis.table import Table, select
from wate_dist.errors import listing
from wate_dist.tables.categories import categories


def _outcomes_among_covariates(options: Options) -> Iterator[str]:
    """Only if wholly: a change from baseline is rightly made from a covariate too."""
    predictors = set(options.underlying(options.predictors))
    for name in filter(options.derive.__contains__, options.outcomes):
        sources = [each for each in options.underlying([name]) if each not in options.derive]
        if sources and predictors >= set(sources):
            yield (
                f"{name!r} is derived from {listing(map(repr, sources))} alone, which the models "
                "adjust for. That removes the very effect that is sought. Take it out of the "
                "covariates."
            )


def cohort(table: Table, options: Options, notes: list[str]) -> Table:
    notes += (caution for formula in options.formulas for caution in formula.cautions)
    notes += _outcomes_among_covariates(options)
    table = roles.drop_weightless(select(table, options, notes), options)
    if options.survival:
        table = with_follow_up(table, options.survival, notes)
        check_horizons(table, options.survival, read_arms(table, options))
    if options.by and options.cluster:  # numbered now, so that every subgroup has the same numbers
        clusters = categories(table.columns[options.cluster])
        table = replace(table, columns=table.columns | {roles.SHARED_CLUSTERS: clusters})
    return table
