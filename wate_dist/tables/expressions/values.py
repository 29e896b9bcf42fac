"""What an expression's parts evaluate to, and the conversions between them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from wate_dist.errors import Diagnostic
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.tables import coercion, dates, labels
from wate_dist.tables.columns import Column, Dates, Numbers, as_number, tidy
from wate_dist.tables.expressions.parser import ExpressionError

# A constant is a column with no axis, or a str if it is text.
Value = Column | str | tuple["Operand", ...]


class History(NamedTuple):
    """A table of person-periods in order, in which `lag` and `cumsum` look back."""

    columns: Mapping[str, Column]
    steps: Ints  # each row's place among its person's
    rows: Ints | slice = slice(None)  # those of the scope


@dataclass(frozen=True)
class Scope:
    columns: Mapping[str, Column]
    n: int
    date_format: str | None = None
    diagnostics: list[Diagnostic] = field(default_factory=list)
    numeric: frozenset[str] = frozenset()  # the columns that the user vouches for as numbers
    imputed: Mapping[str, Bools] = field(default_factory=dict)  # by column, the rows filled in
    # If given, `scale` notes its centre and spread here, and keeps to them on other rows.
    moments: dict[tuple[object, ...], tuple[float, float]] | None = None
    history: History | None = None
    knots_from: int | None = None  # so many of the first rows place a spline's knots; or all

    def before_imputation(self, names: Iterable[str]) -> "Scope":
        columns = {name: self.columns[name] for name in names}
        for name in columns.keys() & self.imputed.keys():
            columns[name] = columns[name].blank(self.imputed[name])
        return replace(self, columns=columns, diagnostics=[], imputed={})


@dataclass(frozen=True)
class Operand:
    value: Value
    text: str  # for messages
    scope: Scope

    @property
    def single(self) -> Column | str:
        if isinstance(self.value, tuple):
            raise ExpressionError(f"the list {self.text} is out of place. Write x in [1, 2]")
        return self.value

    @property
    def is_constant(self) -> bool:
        return isinstance(self.single, str) or self.single.missing.ndim == 0

    @property
    def missing(self) -> Bools:
        return np.array(False) if isinstance(self.single, str) else self.single.missing

    def measured(self, as_quantity: bool = True) -> Numbers | Dates:
        """Without `as_quantity`, it is only tested for equality."""
        value, date_format = self.single, self.scope.date_format
        if as_quantity and isinstance(value, Numbers) and value.labels:
            self.scope.diagnostics.extend(filter(None, [labels.about_codes(self.text, value)]))
        if not isinstance(value, str):
            return coercion.measured(value, repr(self.text), date_format)
        text = tidy(value)
        if (number := as_number(text)) is not None:
            return Numbers(np.array(number))
        if day := dates.parse([text], date_format):
            return day.map(lambda days: days.reshape(()))
        if dates.looks_like_dates([text]):
            raise dates.refusal([text], "the expression", date_format)
        raise ExpressionError(
            f"{self.text} is neither a number nor a date. A column's name takes backticks, "
            "not quotes"
        )

    def numbers(self) -> Floats:
        """A date counts as its days since 1970."""
        return self.measured().values

    def truth(self) -> Floats:
        """1, 0 or NaN. As in R, any number but zero is true."""
        value = self.measured()
        if isinstance(value, Dates):
            raise ExpressionError(f"{self.text} is a date, and not a condition")
        return np.abs(np.sign(value.values))

    def items(self) -> tuple["Operand", ...]:
        return self.value if isinstance(self.value, tuple) else (self,)

    def plain(self) -> object:
        """A setting such as df=3 or knots=[40, 60], as a Python value."""
        if isinstance(self.value, tuple):
            return [item.plain() for item in self.value]
        if not self.is_constant:
            raise ExpressionError(f"{self.text} must be a constant here")
        if isinstance(self.value, str):
            return self.value
        number = float(self.numbers())
        if isinstance(self.value, Numbers) and self.value.origin == "condition":
            return bool(number)
        return int(number) if number.is_integer() else number


def condition(holds: Bools | Floats, unknown: Bools | bool = False) -> Numbers:
    return Numbers(np.where(unknown, np.nan, holds), origin="condition")
