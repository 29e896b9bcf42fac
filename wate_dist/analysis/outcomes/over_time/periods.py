"""A table of person-periods, put in order and checked. Each refusal names the first id at fault."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from wate_dist.analysis import given as parse
from wate_dist.analysis.data import roles
from wate_dist.analysis.data.arms import read_arms
from wate_dist.analysis.data.groups import Groups
from wate_dist.analysis.data.inputs import with_derived
from wate_dist.analysis.data.layout import ModelColumns
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.given import Given
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, counted, listing
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import as_numbers, usable
from wate_dist.tables.expressions import matrices
from wate_dist.tables.expressions.formulas import Formula
from wate_dist.tables.expressions.nodes import as_typed
from wate_dist.tables.expressions.values import History
from wate_dist.tables.loading import Loaded

_UNEVEN = 1.5  # months differ in length, but a missed period doubles the step
_REMAKE = "person_periods makes even periods, and carries values forward if you ask it to."
REFUSED = {
    **dict.fromkeys(
        ["time", "entry", "start"], "time is counted in periods, from each person's first row"
    ),
    **dict.fromkeys(
        ["learner", "sparse_covariates", "outcome_model"],
        "its models are logistic regressions. Give them splines",
    ),
    "target": "its models of adherence and loss are those of the study's own people",
    "imputation_column": "imputations are not pooled for it",
}


@dataclass(frozen=True)
class PeriodColumns:
    id: str
    period: str
    lost: str | None
    delay: int  # 1 if a lost row's outcome is known, so that its loss tells only from the next row

    @classmethod
    def read(cls, given: Given) -> Self:
        if str(given.peek("missing")).lower() == "impute":
            raise InputError(
                "missing='impute' cannot be used with period. Fill values in beforehand."
            )
        timing = given.read("lost_timing", parse.one_of("before", "after"))
        own = cls(
            given.read("id", parse.column),
            given.read("period", parse.column),
            given.read("lost", parse.optional(parse.column)),
            int(timing == "after"),
        )
        for key in ("censoring_model", "lost_timing"):
            if given.is_set(key) and own.lost is None:
                raise InputError(f"{key} needs lost, the column that marks a loss to follow-up.")
        return own

    @property
    def names(self) -> list[str]:
        return [self.period, *filter(None, [self.lost])]

    def formula(self, given: Given, key: str, *more: str) -> Formula:
        """Unless it is set: the covariates, or else the score's terms; the period; and `more`."""
        terms = list(map(as_typed, given.read("covariates", parse.columns)))
        if not terms and given.peek("propensity"):
            terms = [str(given.peek("propensity")).rpartition("~")[2].strip()]
        text = given.peek(key) or " + ".join(dict.fromkeys([*terms, as_typed(self.period), *more]))
        formula = Formula.parse(key, text)
        given.record(key, formula.source.text)
        return formula


def _rows(table: Table, rows: Ints) -> Table:
    columns = {name: column[rows] for name, column in table.columns.items()}
    return replace(table, columns=columns, rows=table.rows[rows], history=None)


@dataclass(frozen=True)
class Periods:
    """The arrays are by row. The rows are in order of person, and then of period."""

    table: Table
    columns: PeriodColumns
    persons: Ints
    steps: Ints  # each row's place among its person's

    @classmethod
    def _of(cls, table: Table, columns: PeriodColumns) -> Self:
        """Of rows that are in order."""
        is_first = np.diff(Groups.of(table.columns[columns.id]).of_rows, prepend=-1) != 0
        persons = is_first.cumsum() - 1
        steps = np.arange(len(persons)) - np.flatnonzero(is_first)[persons]
        return cls(replace(table, history=History(table.columns, steps)), columns, persons, steps)

    @classmethod
    def read(
        cls, data: Loaded, columns: PeriodColumns, spec: Spec, diagnostics: list[Diagnostic]
    ) -> Self:
        keys = spec.underlying([columns.id, columns.period])
        table = with_derived(Table.of(data), spec, diagnostics, only=keys)
        roles.check_ids(table, columns.id)
        order = np.lexsort(
            [table.numbers(columns.period, "period"), Groups.of(table.columns[columns.id]).of_rows]
        )
        periods = cls._of(_rows(table, order), columns)
        periods._check_spacing()
        return cls._of(with_derived(periods.table, spec, diagnostics), columns)

    def refuse(self, rows: Bools, finding: str, remedy: str) -> None:
        if rows.any():
            first = np.flatnonzero(rows)[:1]
            who, when = (
                categories(self.table.columns[k][first]).levels
                for k in (self.columns.id, self.columns.period)
            )
            where = f", in period {when[0]}" if when else ""
            raise InputError(
                f"{finding} in {counted(int(rows.sum()), 'row')}. The first is that of "
                f"{self.columns.id} {who[0]}{where}. {remedy}"
            )

    def _check_spacing(self) -> None:
        name = self.columns.period
        values, is_later = self.table.numbers(name, "period"), self.steps > 0
        self.refuse(~np.isfinite(values), f"The period {name!r} is missing", "Fill it in.")
        if not is_later.any():
            raise InputError(
                f"No value of {self.columns.id!r} has a second row. Give a row for each person in "
                "each period, which person_periods can make."
            )
        gaps = np.diff(values, prepend=np.nan)
        remedy = (
            "Keep one row for each person and period. If ids start again in each site, derive "
            "others."
        )
        self.refuse(is_later & (gaps == 0), "A person's period is repeated", remedy)
        usual = float(np.quantile(gaps[is_later], 0.5, method="lower"))
        self.refuse(is_later & (gaps > _UNEVEN * usual), "A period is skipped", _REMAKE)
        self.refuse(
            is_later & (gaps < usual / _UNEVEN),
            f"A period is shorter than the usual {usual:g}",
            _REMAKE,
        )

    def about_the_calendar(self, spec: Spec, formulas: Iterable[Formula]) -> Iterator[Diagnostic]:
        name = self.columns.period
        keys = [own.source.key for own in formulas if name in spec.stored(own.source.names)]
        if keys and np.ptp(self.table.numbers(name)[self.firsts]):
            yield Diagnostic(
                "calendar_periods",
                f"People start at different values of {name!r}, so in {listing(keys)} it stands "
                "for calendar time, and not for the time since time zero. If risks change with "
                "that, the effect is biased. For it, write cumsum(1) in those formulas.",
                name,
            )

    def only(self, rows: Bools) -> Self:
        return (
            self if rows.all() else self._of(_rows(self.table, np.flatnonzero(rows)), self.columns)
        )

    @property
    def firsts(self) -> Ints:
        return np.flatnonzero(self.steps == 0)

    @property
    def ends(self) -> Ints:
        """One past the last row of each row's person."""
        return np.bincount(self.persons).cumsum()[self.persons]

    def earlier(self, marked: Bools) -> Bools:
        """Whether the person has a marked row before this one."""
        so_far = marked.cumsum() - marked
        return so_far > so_far[np.arange(len(marked)) - self.steps]

    def next_marked(self, marked: Bools) -> Ints:
        """The person's first marked row from this one on; or else their end."""
        own = np.where(marked, np.arange(len(marked)), self.ends)
        return np.minimum.accumulate(own[::-1])[::-1]

    def changes(self, values: Floats) -> Bools:
        """Whether each row's value differs from that of its person's row before."""
        before = np.roll(values, 1)
        return (self.steps > 0) & (values != before) & ~(np.isnan(values) & np.isnan(before))

    def check_constant(self, names: Iterable[str | None]) -> None:
        for name in filter(None, names):
            changes = self.changes(as_numbers(self.table.columns[name]))
            self.refuse(changes, f"{name!r} changes within a person", "Give each person one value.")

    def lost(self) -> Bools:
        if (name := self.columns.lost) is None:
            return np.zeros(len(self.steps), bool)
        values = self.table.numbers(name, "flag of loss")
        remedy = "It must be 1 in the period of a loss to follow-up, and otherwise 0."
        self.refuse(~np.isin(values, (0, 1)), f"{name!r} is neither 0 nor 1", remedy)
        remedy = (
            f"If 1 means observed, derive 1 - {as_typed(name)}. If people return, drop their later "
            "rows."
        )
        self.refuse(
            self.earlier(values == 1) & (values == 0), f"{name!r} is 0 after it was 1", remedy
        )
        return values == 1

    def treated(self, spec: Spec) -> Bools:
        """Whether each row has the treatment of the sample's first arm."""
        self.refuse(
            ~usable(self.table.columns[spec.treatment]), "The treatment is missing", _REMAKE
        )
        if (arms := read_arms(self.table, spec)).several:
            raise InputError("With period, the treatment must have two values. Derive such a one.")
        return arms.of_rows == 0

    def design(
        self, formula: Formula, rows: Ints, diagnostics: list[Diagnostic]
    ) -> tuple[ModelColumns, list[int]]:
        """A formula's columns in these rows, and the places of the model's among their values."""
        columns = {name: self.table.columns[name][rows] for name in formula.source.names}
        history = History(self.table.columns, self.steps, rows)
        scope = replace(
            self.table.scope(diagnostics), columns=columns, n=len(rows), history=history
        )
        for name, lacking in matrices.gaps(formula, scope):
            marked = np.zeros(len(self.steps), bool)
            marked[rows[lacking]] = True
            self.refuse(marked, f"{name!r}, which {formula.source.key} needs, is missing", _REMAKE)
        design = ModelColumns(scope)
        return design, [place - 1 for place in design.add_formula(formula)[1:]]

    def at(self, rows: Ints, data: Loaded, more: dict[str, Any]) -> Loaded:
        """The table of these rows alone, with its derived columns."""
        table = _rows(self.table, rows)
        return replace(data, columns=table.columns | more, index=data.index[table.rows], others={})


def values_of(design: ModelColumns, places: list[int]) -> list[NDArray[Any]]:
    return [design.values[place] for place in places]


def up_to_the_first(
    periods: Periods, marked: Bools, what: str, diagnostics: list[Diagnostic]
) -> Bools:
    """The rows to keep, where a table goes on after a person's last period."""
    if (after := periods.earlier(marked)).any():
        diagnostics.append(
            Diagnostic(
                "rows_after_the_end",
                f"Left out {counted(int(after.sum()), 'row')} after a person's {what}, since "
                "follow-up ends there.",
                what,
            )
        )
    return ~after
