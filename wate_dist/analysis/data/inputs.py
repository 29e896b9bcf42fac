"""The columns behind the models' terms, and which of their missing values the models need.

A term that is missing only because a column is, such as log(income), needs that column. One that
makes missing values of its own, such as ifelse(grade == 9, NA, grade), stands for itself. So does
one that has none, such as ifelse(is.na(packs), 0, packs).
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal

import numpy as np

from wate_dist.analysis.data.table import Moments, Table
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError
from wate_dist.stats import across
from wate_dist.stats.arrays import Bools
from wate_dist.tables import coercion
from wate_dist.tables.columns import Column, Factor, Numbers, as_numbers, is_categorical, usable
from wate_dist.tables.expressions.evaluation import Evaluator, makers_of_missing, parts
from wate_dist.tables.expressions.formulas import bare, input_of
from wate_dist.tables.expressions.nodes import Call, Name, Node, names_in, spell
from wate_dist.tables.expressions.parser import Source
from wate_dist.tables.loading import as_declared
from wate_dist.tables.patching import patched

# How a model takes a column.
Form = Literal["line", "curve", "categories"]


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
    column = as_declared(column, name, table.request)
    return replace(column, source=name) if isinstance(column, Numbers) else column


def with_derived(
    table: Table,
    spec: Spec,
    diagnostics: list[Diagnostic],
    moments: Moments | None = None,
    only: Collection[str] = (),
) -> Table:
    """With the derived columns that the analysis uses. `moments` may be another table's."""
    for name in filter(table.taken.__contains__, spec.derive):
        raise InputError(f"derive.{name} has the name of a column. Choose a new name.")
    table = replace(table, columns=dict(table.columns), moments=dict(moments or {}))
    if table.history:
        table = replace(table, history=table.history._replace(columns=table.columns))
    for name in filter((only or spec.used).__contains__, spec.derive):
        # An analysis over time has derived its columns already.
        if name not in table.columns or not spec.needs.outcome.over_time:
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


class Inputs:
    def __init__(self, table: Table, spec: Spec) -> None:
        self._table, self._spec = table, spec
        self._everyone = np.ones(len(table.rows), bool)
        self.columns: dict[str, Column] = {}
        self.needed: dict[str, Bools] = {}  # by column, the missing values that a term lacks
        self.forms: dict[str, set[Form]] = {}
        self._expressions: dict[str, tuple[str, ...]] = {}  # the names in those among `columns`

    @classmethod
    def of_models(cls, table: Table, spec: Spec) -> "Inputs":
        inputs = cls(table, spec)
        for name in spec.covariates:
            inputs.add(name)
        for formula in spec.formulas:
            evaluator = Evaluator(formula.source, table.scope([]))
            for node in formula.variables:
                inputs.add_term(evaluator, node)
        if (by := spec.adjusted_by) and by not in inputs.columns:
            inputs.add(by, "categories")
        return inputs

    def add(self, name: str, form: Form = "line", rows: Bools | None = None) -> None:
        """A column whose values are wanted in these rows."""
        column = self._table.columns[name]
        known = usable(column)
        missing = ~known if rows is None else ~known & rows
        lacks_some = across.some(missing)
        if not lacks_some and across.some(~known):
            return  # it has missing values, and none of them matters
        if lacks_some and name in self._spec.derive and self._traced(name, form, missing):
            return
        self.columns[name] = column
        self.forms.setdefault(name, set()).add(form)
        if lacks_some:
            self.needed[name] = self.needed.get(name, False) | missing

    def echoes(self, other: str, name: str) -> bool:
        """Whether `other` is computed from the same stored columns, and so cannot predict `name`.

        ifelse(is.na(bmi), 0, bmi) fits bmi exactly where it is known, and says 0 where it is not.
        """
        if other not in self._expressions and other not in self._spec.derive:
            return False
        sources = self._spec.stored(self._expressions.get(other, [other]))
        if sources.isdisjoint(self._spec.stored([name])):
            return False
        column = self.columns.get(other) or self._table.columns[other]
        where_known = as_numbers(column)[usable(self._table.columns[name])]
        return len(np.unique(where_known)) > 1  # is.na(bmi) is harmless

    def add_term(self, evaluator: Evaluator, node: Node) -> None:
        inner, outer = input_of(node), bare(node)
        if not isinstance(inner, Name):
            self._add_expression(evaluator, inner, self._everyone)
        elif isinstance(outer, Call) and outer.function == "C":
            self.add(inner.name, "categories")
        else:
            self.add(inner.name, "line" if node is inner else "curve")

    def _traced(self, name: str, form: Form, missing: Bools) -> bool:
        """Whether a derived column's missing values could be put down to its sources."""
        source = self._spec.derive[name]
        evaluator = evaluator_of(self._table, source, [])
        if makers := makers_of_missing(evaluator, source.tree, missing):
            # The makers would predict the very code that means missing. Other sources do help.
            for other in source.names:
                if other not in makers:
                    self.add(other, rows=~self._everyone)
            return False
        inner = input_of(source.tree)
        as_categories = form == "categories" or is_categorical(self._table.columns[name])
        if isinstance(inner, Name) and as_categories:
            self.add(inner.name, "categories", missing)
        else:
            self._add_expression(evaluator, source.tree, missing)
        return True

    def _add_expression(self, evaluator: Evaluator, node: Node, rows: Bools) -> None:
        names = names_in(node)
        if isinstance(node, Name) or not any(
            across.some(~usable(self._table.columns[k])) for k in names
        ):
            for name in names:
                self.add(name, "curve", rows)
            return
        column = evaluator.column(node)
        missing = ~usable(column)
        if not across.some(missing):
            self.columns[spell(node, "`")], self._expressions[spell(node, "`")] = column, names
        elif across.some(missing & rows):
            for part, own in parts(evaluator, node, missing & rows):
                self._add_expression(evaluator, part, own)
