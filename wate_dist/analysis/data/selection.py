"""The rows that `subset` keeps, and those that have every value that they need."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from wate_dist.analysis.data.derivation import evaluator_of
from wate_dist.analysis.data.roles import drop_weightless
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, counted, listing
from wate_dist.stats.arrays import Bools
from wate_dist.tables import coercion, money
from wate_dist.tables.columns import Factor, Numbers, usable
from wate_dist.tables.expressions import matrices


def _advice_on_dropping(columns: set[str], spec: Spec, special: Mapping[str, str]) -> str:
    advice = [special[name] for name in special if name in columns][:1]
    if spec.missing != "impute" and not columns <= set(spec.roles):
        advice.append("consider missing='impute' if those differ from the rest")
    return "; ".join(advice) or "only covariates are imputed"


def _complete_rows(
    table: Table,
    gaps: Iterable[tuple[str, Bools]],
    spec: Spec,
    diagnostics: list[Diagnostic],
    special: Mapping[str, str],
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
    if spec.missing == "error":
        more = "".join(f" Also, {special[name]}." for name in special if name in by_column)
        raise InputError(
            f"The data has {found}. Fill them in, or set missing='drop' or 'impute'.{more}"
        )
    advice = _advice_on_dropping(set(by_column), spec, special)
    diagnostics.append(
        Diagnostic(
            "dropped_rows",
            f"Dropped {found}. The effects describe the complete rows; {advice}.",
            listing(by_column),
        )
    )
    return ~incomplete


def in_subset(table: Table, spec: Spec, outside: Bools, diagnostics: list[Diagnostic]) -> Table:
    """`outside` marks rows that are left out, though their condition is missing."""
    if not (source := spec.subset):
        return table
    inside = evaluator_of(table, source, diagnostics).column(source.tree)
    inside = (inside.numbers() or inside) if isinstance(inside, Factor) else inside
    if not isinstance(inside, Numbers) or not np.isin(inside.values[usable(inside)], (0, 1)).all():
        raise source.error("it must be a condition, such as age > 40")
    known = _complete_rows(
        table, [(source.text, ~usable(inside) & ~outside)], spec, diagnostics, {}
    )
    decided = table.keep(known, "undecided by subset")
    table = decided.keep(inside.values[known] == 1, "outside the subset")
    # A column's only words may have left with the subset.
    names = (name for name in spec.analysed if name not in (spec.treatment, spec.cluster, spec.id))
    typed = {name: coercion.typed(table.columns[name], table.date_format) for name in names}
    return replace(table, columns=table.columns | typed)


def complete(table: Table, spec: Spec, diagnostics: list[Diagnostic]) -> Table:
    """Without the rows of zero weight, and those that lack a value which will not be imputed."""
    if spec.reference is not None:
        table = replace(table, arms=spec.treatment)
    table = drop_weightless(table, spec)  # first, since those who were not examined have gaps
    described = (*spec.predictors, *spec.balance_covariates, *spec.auxiliary)
    amounts = {name: own for name in described if (own := money.amounts(table.columns[name]))}
    table = replace(table, columns=table.columns | amounts) if amounts else table
    for name in (*spec.covariates, *spec.balance_covariates, *spec.auxiliary):
        coercion.check_implicit_category(table.columns[name], name, table.date_format)
    in_models = [(name, ~usable(table.columns[name])) for name in spec.covariates]
    for formula in spec.formulas:
        in_models += matrices.gaps(formula, table.scope(diagnostics))
    gaps = [
        (name, ~usable(table.columns[name]))
        for name in spec.roles
        if name not in spec.needs.outcome.may_be_missing
    ]
    if spec.missing != "impute":
        gaps += in_models
    advice = spec.needs.outcome.advice_on_dropping
    return table.keep(_complete_rows(table, gaps, spec, diagnostics, advice), "incomplete")
