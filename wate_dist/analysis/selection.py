"""The rows that `subset` keeps, and those that have every value that they need."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from wate_dist.analysis.derivation import evaluator_of
from wate_dist.analysis.options import Options
from wate_dist.analysis.table import Table
from wate_dist.errors import InputError, counted, listing
from wate_dist.stats.arrays import Bools
from wate_dist.tables import coercion
from wate_dist.tables.columns import Factor, Numbers, usable
from wate_dist.tables.expressions import matrices


def _advice_on_dropping(columns: set[str], options: Options) -> str:
    if options.survival and options.survival.time in columns:
        return (
            "if rows lack a time as they had no event, the effects are biased: give those the "
            "time of their last follow-up"
        )
    if options.survival and options.survival.event in columns:
        return (
            "if a blank means that there was no event, the effects are biased: derive the event "
            "with is.na"
        )
    if options.missing == "impute" or columns <= set(options.roles):
        return "only covariates are imputed"
    return "consider missing='impute' if those differ from the rest"


def _complete_rows(
    table: Table, gaps: Iterable[tuple[str, Bools]], options: Options, notes: list[str]
) -> Bools:
    by_column: dict[str, Bools] = {}
    for name, rows in gaps:
        if rows.any():
            by_column[name] = by_column.get(name, False) | rows
    if not by_column:
        return np.ones(len(table.rows), bool)
    incomplete = np.logical_or.reduce(list(by_column.values()))
    where = listing(f"{name!r} ({rows.sum():,})" for name, rows in by_column.items())
    found = f"{counted(int(incomplete.sum()), 'row')} with missing or infinite values in {where}"
    if options.missing == "error":
        raise InputError(f"The data has {found}. Fill them in, or set missing='drop' or 'impute'.")
    advice = _advice_on_dropping(set(by_column), options)
    notes.append(f"Dropped {found}. The effects describe the complete rows; {advice}.")
    return ~incomplete


def in_subset(table: Table, options: Options, outside: Bools, notes: list[str]) -> Table:
    """`outside` marks rows that are left out, though their condition is missing."""
    if not (source := options.subset):
        return table
    inside = evaluator_of(table, source, notes).column(source.tree)
    inside = (inside.numbers() or inside) if isinstance(inside, Factor) else inside
    if not isinstance(inside, Numbers) or not np.isin(inside.values[usable(inside)], (0, 1)).all():
        raise source.error("it must be a condition, such as age > 40")
    known = _complete_rows(table, [(source.text, ~usable(inside) & ~outside)], options, notes)
    decided = table.keep(known, "undecided by subset")
    table = decided.keep(inside.values[known] == 1, "outside the subset")
    # A column's only words may have left with the subset.
    names = (name for name in options.analysed if name not in (options.treatment, options.cluster))
    typed = {name: coercion.typed(table.columns[name], table.date_format) for name in names}
    return replace(table, columns=table.columns | typed)


def complete(table: Table, options: Options, notes: list[str]) -> Table:
    """Without the rows that lack a value which is needed, and will not be imputed."""
    if options.reference is not None:
        table = replace(table, arms=options.treatment)
    for name in (*options.covariates, *options.balance_covariates, *options.auxiliary):
        coercion.check_implicit_category(table.columns[name], name, table.date_format)
    in_models = [(name, ~usable(table.columns[name])) for name in options.covariates]
    for formula in options.formulas:
        in_models += matrices.gaps(formula, table.scope(notes))
    gaps = [(name, ~usable(table.columns[name])) for name in options.roles]
    if options.missing != "impute":
        gaps += in_models
    return table.keep(_complete_rows(table, gaps, options, notes), "incomplete")
