"""The rows and columns of a user's table that enter the analysis."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from wate_dist.analysis.data.groups import Groups
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.results.records import ColumnSummary
from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.caching import Memo
from wate_dist.stats.variance.sampling import Sampling
from wate_dist.tables import coercion
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Column
from wate_dist.tables.expressions.values import History, Scope
from wate_dist.tables.loading import Loaded
from wate_dist.tables.request import Request

Moments = dict[tuple[object, ...], tuple[float, float]]


@dataclass(frozen=True)
class Enrolment:
    """The independent units: all that were sampled or randomized, whether analysed or not."""

    of_rows: Ints  # the unit of each analysed row, counted from 0
    count: int
    column: str | None  # that names the units; None if each analysed row is a unit
    labels: Sequence[str] = ()  # of the units, if a target's rows may lie in them too
    # How they were drawn, given those that are analysed. None if they are a simple random sample.
    sampling: Callable[[Ints], Sampling] | None = None
    in_parts: Groups | None = None  # in a part of a table, how they are numbered

    @classmethod
    def of_clusters(cls, column: str, table: "Table", whole: "Table") -> Self:
        """Each value of the column is a unit."""
        if across.in_parts():
            groups = Groups.of(whole.columns[column])
            return cls(
                groups.of_rows[whole.places_of(table.rows)], groups.size, column, in_parts=groups
            )
        every = categories(whole.columns[column])
        return cls(
            every.codes[whole.places_of(table.rows)], len(every.levels), column, every.levels
        )

    @property
    def groups(self) -> Groups:
        return replace(self.in_parts or Groups(self.of_rows, self.count), of_rows=self.of_rows)


class ImputedFrom(NamedTuple):
    """How the predictors of the missing values differ from the covariates."""

    design: Sequence[str] = ()  # the design's columns that were added
    left_out: Sequence[str] = ()  # the columns with too many categories for their rows


@dataclass(frozen=True)
class Table:
    columns: dict[str, Column]
    rows: Ints  # positions in the user's table
    index: pd.Index  # of the user's whole table
    left_out: dict[str, Ints]  # likewise, by reason
    request: Request
    taken: frozenset[str]  # the names that a derived column cannot have
    titles: dict[str, str]
    others: Mapping[str, pd.Series]  # unused columns of the user's whole table, which are clues
    memo: Memo | None = None
    size_in_all: int | None = None  # the rows of all parts, if this is one of several
    excluded: dict[str, int] = field(default_factory=dict)  # of all parts, by reason
    arms: str | None = None  # once set, the column of which no value may be lost
    outcome_meaning: str | None = None  # of its values, if that was settled for all subgroups
    outcome_event: str | None = None  # likewise
    doses: tuple[float, ...] = ()  # likewise: those that are compared, from the reference on
    competing_events: tuple[str, ...] = ()  # likewise
    arm_labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    columns_read: tuple[ColumnSummary, ...] = ()
    enrolment: Enrolment | None = None
    repeats_patients: bool = False  # by `id`, some patient of the cohort has several rows
    is_imputed: bool = False
    is_spare: bool = False  # it is large and is laid out once, so that may use up its columns
    imputed: dict[str, Bools] = field(default_factory=dict)  # by column, the rows imputed
    # If that was done here: those rows, and the rows of derived columns that they completed.
    filled: dict[str, Bools] = field(default_factory=dict)
    imputed_from: ImputedFrom = field(default_factory=ImputedFrom)
    # The centres and spreads with which `derive` scaled columns, when it saw all rows.
    moments: Moments = field(default_factory=dict)
    history: History | None = None  # if its rows are person-periods, in order

    @classmethod
    def of(cls, data: Loaded, rows: Ints | None = None) -> Self:
        columns = {name: own if rows is None else own[rows] for name, own in data.columns.items()}
        rows = np.arange(len(data.index)) if rows is None else rows
        return cls(
            columns,
            rows,
            data.index,
            {},
            data.request,
            data.taken,
            data.titles,
            data.others,
            data.memo,
            data.size_in_all,
        )

    @property
    def date_format(self) -> str | None:
        return self.request.date_format

    @property
    def size(self) -> int:
        return self.size_in_all or len(self.rows)

    def places_of(self, rows: Ints) -> Ints:
        """Where these rows of the user's table stand in this one."""
        return np.searchsorted(self.rows, rows)

    def combinations(self, names: Sequence[str], rows: Bools | Ints | None = None) -> Ints:
        """Of these columns' values in these rows, numbered as they first appear."""
        rows = np.arange(len(self.rows)) if rows is None else rows
        codes = np.zeros(len(self.rows[rows]), np.int64)
        for name in names:
            factor = categories(self.columns[name][rows])
            codes = pd.factorize(codes * (len(factor.levels) + 1) + factor.codes)[0]
        return codes

    def numbers(self, name: str, role: str = "column") -> Floats:
        return coercion.measured(
            self.columns[name], f"the {role} {name!r}", self.date_format
        ).values

    @property
    def after_exclusions(self) -> str:
        """A clause for messages that count rows."""
        return f" once rows {listing(self.excluded)} are left out" if self.excluded else ""

    def scope(self, diagnostics: list[Diagnostic]) -> Scope:
        size, numeric = len(self.rows), self.request.numeric
        return Scope(
            self.columns,
            size,
            self.date_format,
            diagnostics,
            numeric,
            self.filled,
            history=self.history,
        )

    def keep(self, rows: Bools, reason: str) -> Self:
        if not (lost := across.count(~rows)):
            return self
        if lost == self.size:
            raise InputError(f"No rows are left: all {lost:,} are {reason}. Keep more of them.")
        if self.arms:
            before = categories(self.columns[self.arms])
            if gone := [before.levels[a] for a in np.flatnonzero(~before[rows].is_used)]:
                raise InputError(
                    f"All rows of the arm{'s' * (len(gone) > 1)} {listing(map(repr, gone))} are "
                    f"{reason}. Keep some of them, or leave such arms out with subset."
                )
        return replace(
            self,
            columns={name: column[rows] for name, column in self.columns.items()},
            rows=self.rows[rows],
            imputed={name: gaps[rows] for name, gaps in self.imputed.items()},
            filled={name: gaps[rows] for name, gaps in self.filled.items()},
            left_out=self.left_out | {reason: self.rows[~rows]},
            excluded=self.excluded | {reason: lost},
            size_in_all=self.size_in_all and self.size_in_all - lost,
            enrolment=self.enrolment
            and replace(self.enrolment, of_rows=self.enrolment.of_rows[rows]),
        )
