"""The columns of `derive`."""

from dataclasses import replace

from wate_dist.analysis.data.table import Moments, Table
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError
from wate_dist.tables import coercion
from wate_dist.tables.columns import Column, Factor, Numbers, usable
from wate_dist.tables.expressions.evaluation import Evaluator
from wate_dist.tables.expressions.nodes import Name
from wate_dist.tables.expressions.parser import Source
from wate_dist.tables.loading import as_declared
from wate_dist.tables.patching import patched


def evaluator_of(table: Table, source: Source, diagnostics: list[Diagnostic]) -> Evaluator:
    """For `derive` and `subset`, which scale a column by all its rows, whichever are left."""
    return Evaluator(source, replace(table.scope(diagnostics), moments=table.moments))


def _derived(table: Table, name: str, source: Source, diagnostics: list[Diagnostic]) -> Column:
    if late := [each for each in source.names if each not in table.columns]:
        raise InputError(f"{source.key} uses {late[0]!r}. Derive that one before it.")
    column = evaluator_of(table, source, diagnostics).column(source.tree)
    if isinstance(source.tree, Name) and isinstance(column, Factor):
        column = column.numbers() or column  # a copy of numeric categories gives their numbers
    elif isinstance(column, Numbers) and column.origin == "condition":
        column = replace(column, origin="double")
    else:
        column = coercion.typed(column, table.date_format)
    return as_declared(column, name, table.request)


def with_derived(
    table: Table, spec: Spec, diagnostics: list[Diagnostic], moments: Moments | None = None
) -> Table:
    """With the derived columns that the analysis uses. `moments` may be another table's."""
    for name in filter(table.taken.__contains__, spec.derive):
        raise InputError(f"derive.{name} has the name of a column. Choose a new name.")
    table = replace(table, columns=dict(table.columns), moments=dict(moments or {}))
    for name in filter(spec.used.__contains__, spec.derive):
        table.columns[name] = _derived(table, name, spec.derive[name], diagnostics)
    return table


def completed_by_imputation(table: Table, spec: Spec) -> Table:
    """Derived columns gain the values that imputed ones now give. Those they had never change."""
    table = replace(table, columns=dict(table.columns), filled=dict(table.filled))
    for name, source in spec.derive.items():
        if name not in table.columns or table.filled.keys().isdisjoint(source.names):
            continue
        if (missing := ~usable(table.columns[name])).any():
            table.columns[name] = patched(table.columns[name], _derived(table, name, source, []))
            gained = missing & usable(table.columns[name])
            table.filled[name] = table.filled.get(name, False) | gained
    return table
