"""The rows and columns of a user's table that enter the analysis."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from wate_dist.analysis.options import Options
from wate_dist.errors import InputError, counted, listing
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.tables import coercion, dates, labels
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Column, Dates, Factor, Numbers, usable
from wate_dist.tables.expressions import matrices
from wate_dist.tables.expressions.evaluation import evaluate
from wate_dist.tables.expressions.nodes import Name
from wate_dist.tables.expressions.parser import Source
from wate_dist.tables.expressions.values import Scope
from wate_dist.tables.loading import Loaded, as_declared
from wate_dist.tables.request import Request


@dataclass(frozen=True)
class Table:
    columns: dict[str, Column]
    rows: Ints  # positions in the user's table
    index: pd.Index  # of the user's whole table
    excluded: dict[str, int]  # rows left out, by reason
    request: Request
    taken: frozenset[str]  # the names that a derived column cannot have
    titles: dict[str, str]
    arms: str | None = None  # once set, the column of which no value may be lost
    event_meaning: str | None = None
    is_imputed: bool = False
    imputed: dict[str, Bools] = field(default_factory=dict)  # the gaps that were filled

    @classmethod
    def of(cls, data: Loaded, rows: Ints | None = None) -> Self:
        columns = {name: own if rows is None else own[rows] for name, own in data.columns.items()}
        rows = np.arange(len(data.index)) if rows is None else rows
        return cls(columns, rows, data.index, {}, data.request, data.taken, data.titles)

    @property
    def date_format(self) -> str | None:
        return self.request.date_format

    def numbers(self, name: str, role: str = "column") -> Floats:
        return coercion.measured(
            self.columns[name], f"the {role} {name!r}", self.date_format
        ).values

    @property
    def after_exclusions(self) -> str:
        """A clause for messages that count rows."""
        return f" once rows {listing(self.excluded)} are left out" if self.excluded else ""

    def scope(self, notes: list[str]) -> Scope:
        return Scope(self.columns, len(self.rows), self.date_format, notes)

    def keep(self, rows: Bools, reason: str) -> Self:
        if rows.all():
            return self
        if not rows.any():
            raise InputError(
                f"No rows are left: all {len(rows):,} are {reason}. Keep more of them."
            )
        if self.arms:
            before = categories(self.columns[self.arms])
            if lost := [
                a for a, n in zip(before.levels, before[rows].counts, strict=True) if not n
            ]:
                raise InputError(
                    f"All rows of the arm{'s' * (len(lost) > 1)} {listing(map(repr, lost))} are "
                    f"{reason}. Keep some of them, or leave such arms out with subset."
                )
        return replace(
            self,
            columns={name: column[rows] for name, column in self.columns.items()},
            rows=self.rows[rows],
            imputed={name: gaps[rows] for name, gaps in self.imputed.items()},
            excluded=self.excluded | {reason: int((~rows).sum())},
        )


def _complete_rows(
    table: Table,
    gaps: Iterable[tuple[str, Bools]],
    options: Options,
    notes: list[str],
    after_imputing: bool = False,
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
    if after_imputing:
        raise InputError(
            f"After imputing there remain {found}, which an expression cannot compute. Change it, "
            "or leave out those rows with subset."
        )
    if options.missing == "error":
        raise InputError(f"The data has {found}. Fill them in, or set missing='drop' or 'impute'.")
    remedy = "consider missing='impute' if those differ from the rest"
    if options.missing == "impute" or by_column.keys() <= set(options.roles):
        remedy = "only covariates are imputed"
    if options.survival and options.survival.time in by_column:
        remedy = "if rows lack a time as they had no event, the effects are biased: give those "
        remedy += "the time of their last follow-up"
    notes.append(f"Dropped {found}. The effects describe the complete rows; {remedy}.")
    return ~incomplete


def _derived(source: Source, scope: Scope) -> Column:
    if late := [name for name in source.names if name not in scope.columns]:
        raise InputError(f"{source.key} uses {late[0]!r}. Derive that one before it.")
    column = evaluate(source, scope)
    if isinstance(source.tree, Name) and isinstance(column, Factor):
        return column.numbers() or column  # a copy of numeric categories gives their numbers
    if isinstance(column, Numbers) and column.origin == "condition":
        return replace(column, origin="double")
    return coercion.typed(column, scope.date_format)


def _subset(table: Table, source: Source, options: Options, notes: list[str]) -> Table:
    inside = evaluate(source, table.scope(notes))
    inside = (inside.numbers() or inside) if isinstance(inside, Factor) else inside
    if not isinstance(inside, Numbers) or not np.isin(inside.values[usable(inside)], (0, 1)).all():
        raise source.error("it must be a condition, such as age > 40")
    known = _complete_rows(table, [(source.text, ~usable(inside))], options, notes)
    decided = table.keep(known, "undecided by subset")
    return decided.keep(inside.values[known] == 1, "outside the subset")


def _cautions(table: Table, options: Options) -> Iterator[str | None]:
    """About values that may be codes for something else, among the rows that remain."""
    settled = {*options.numeric, options.treatment, *options.derive}
    if options.outcome_event is not None:
        settled.add(str(options.outcome))
    if options.survival:
        settled.add(options.survival.event)
    analysed = options.underlying(options.analysed)
    for name in options.used:
        column = table.columns[name]
        if isinstance(column, Numbers) and not column.categorical and name not in settled:
            yield labels.caution(name, column)
        if isinstance(column, Dates) and name in analysed and name not in options.derive:
            yield dates.caution(name, column)


def _derive(table: Table, options: Options, names: Iterable[str], notes: list[str]) -> Table:
    table = replace(table, columns=dict(table.columns))
    for name in names:
        column = _derived(options.derive[name], table.scope(notes))
        table.columns[name] = as_declared(column, name, table.request)
    return table


def derive_again(table: Table, options: Options, changed: set[str]) -> Table:
    """Compute anew what is made from these columns, unless it has a role of its own."""
    stale = [name for name in options.derive if name in table.columns and name not in options.roles]
    return _derive(table, options, (k for k in stale if changed & set(options.underlying([k]))), [])


def complete(table: Table, options: Options, notes: list[str], after_imputing: bool) -> Table:
    """Without the rows that lack a value which is needed, and will not be imputed."""
    waiting = options.missing == "impute" and not after_imputing
    names = [*options.roles, *(() if waiting else options.covariates)]
    gaps = [(name, ~usable(table.columns[name])) for name in names]
    for formula in () if waiting else options.formulas:
        gaps += matrices.gaps(formula, table.scope(notes))
    return table.keep(_complete_rows(table, gaps, options, notes, after_imputing), "incomplete")


def select(table: Table, options: Options, notes: list[str]) -> Table:
    """Derive the new columns, and keep the wanted, complete rows."""
    for name in filter(table.taken.__contains__, options.derive):
        raise InputError(f"derive.{name} has the name of a column. Choose a new name.")
    table = _derive(table, options, filter(options.used.__contains__, options.derive), notes)
    if options.subset:
        table = _subset(table, options.subset, options, notes)
        for name in options.analysed:  # a column's only words may have left with the subset
            if name not in (options.treatment, options.cluster):
                table.columns[name] = coercion.typed(table.columns[name], table.date_format)
    if options.reference is not None:
        table = replace(table, arms=options.treatment)
    for name in (*options.covariates, *options.balance_covariates, *options.auxiliary):
        coercion.check_implicit_category(table.columns[name], name, table.date_format)
    table = complete(table, options, notes, after_imputing=False)
    notes += filter(None, _cautions(table, options))
    return table
