"""The three types of column: numbers, dates and categories."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from wate_dist.errors import printable
from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Floats, Ints

NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
TRUTH = {"true": 1.0, "false": 0.0}
_SIGNS = str.maketrans("\N{MINUS SIGN}\N{FULLWIDTH HYPHEN-MINUS}\N{FULLWIDTH FULL STOP}", "--.")
EXACT = 2**53  # whole numbers below this survive as floating-point numbers
LONG_INTEGERS = "has numbers of over 15 digits, which cannot be told apart. List it in categorical"


def tidy(label: object) -> str:
    """A label or name without stray white space; whole numbers lose their '.0'."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    text = text.rstrip("\0")  # the padding of fixed-width exports
    return printable(" ".join(unicodedata.normalize("NFC", text).split()))


def fold(label: object) -> str:
    return tidy(label).casefold()


def as_number(label: str) -> float | None:
    if not label.isascii():  # digits of other scripts, and their signs
        label = "".join(str(unicodedata.decimal(c, c)) for c in label)
        label = label.translate(_SIGNS)
    return float(label) if NUMBER.fullmatch(label) else TRUTH.get(label.casefold())


def sort_key(label: str) -> tuple[bool, float, str]:
    """Numbers by size, and then words by the alphabet."""
    number = as_number(label)
    return number is None, number or 0.0, label.casefold()


def decode(raw: bytes, encoding: str | None = None) -> str:
    """Text from a file that does not say how it is encoded, or says so wrongly."""
    for candidate in filter(None, (encoding, "utf-8", "cp1252")):
        try:
            return raw.decode(candidate)
        except (UnicodeError, LookupError):
            continue
    return raw.decode("latin-1")


@dataclass(frozen=True)
class _Measured:
    values: Floats  # NaN where missing

    @property
    def missing(self) -> Bools:
        return np.isnan(self.values)

    def __getitem__(self, rows: NDArray[Any]) -> Self:
        return replace(self, values=self.values[rows])

    def blank(self, rows: Bools) -> Self:
        return replace(self, values=np.where(rows, np.nan, self.values)) if rows.any() else self


@dataclass(frozen=True)
class Numbers(_Measured):
    """Always held in double precision, so that powers cannot overflow."""

    labels: Mapping[float, str] = field(default_factory=dict)  # a file's value labels
    categorical: bool = False  # a model takes the numbers as codes of categories
    origin: Literal["double", "single", "condition", "duration"] = "double"
    stored_unit: str | None = None  # in which a file held this duration
    # The column that these come from. On parts, its values are the first guess at theirs.
    source: str | None = field(default=None, compare=False)

    @property
    def has_long_integers(self) -> bool:
        """Whether it may hold ids whose last digits were lost."""
        return across.anywhere(
            lambda: bool(((abs(self.values) >= EXACT) & (abs(self.values) < 1e20)).any())
        )

    def as_stored(self, constants: Sequence[float] | Floats) -> Floats:
        """Constants rounded as this column was, so that 27.3 equals a stored 27.3."""
        with np.errstate(over="ignore"):
            stored = np.asarray(constants, np.float32 if self.origin == "single" else float)
        return stored.astype(float)


@dataclass(frozen=True)
class Identifiers(Numbers):
    """In a part of a table, ids that are too many to tell every part of. The values number them.

    The first `spanning` have rows in several parts, and the same number in each.
    """

    spanning: int = field(kw_only=True)
    keys: NDArray[np.uint64] = field(kw_only=True)  # for each number, a hash of its label


@dataclass(frozen=True)
class Dates(_Measured):
    """Days since the start of 1970. Times with a zone are in UTC, and keep their `local` clock."""

    local: Floats | None = None

    @property
    def clock(self) -> Floats:
        return self.values if self.local is None else self.local

    def map(self, change: Callable[[Floats], Floats]) -> "Dates":
        return Dates(change(self.values), None if self.local is None else change(self.local))

    def __getitem__(self, rows: NDArray[Any]) -> "Dates":
        return self.map(lambda days: days[rows])

    def blank(self, rows: Bools) -> "Dates":
        return self.map(lambda days: np.where(rows, np.nan, days))


@dataclass(frozen=True)
class Factor:
    codes: Ints  # positions in `levels`; -1 where missing
    levels: list[str]
    categorical: bool = False  # declared to be categories, and not merely text
    # Under value labels, each level's code and label. Two levels may share a label.
    labelled: list[tuple[str, str]] = field(default_factory=list)
    listed: list[str] = field(default_factory=list)  # of any declared categories, as declared
    ordered: bool = False  # `listed` runs from the lowest

    @property
    def shown(self) -> list[int]:
        """The levels in their author's order, for tables. `levels` itself is always sorted."""
        if self.labelled:
            return sorted(range(len(self.levels)), key=lambda i: sort_key(self.labelled[i][0]))
        place = {level: i for i, level in enumerate(self.listed)}
        return sorted(range(len(self.levels)), key=lambda i: place.get(self.levels[i], len(place)))

    @property
    def missing(self) -> Bools:
        return self.codes < 0

    @property
    def counts(self) -> Ints:
        """In all parts of the table."""
        return across.total(self._own_counts)

    def _own_counts(self) -> Ints:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.levels))

    @property
    def is_used(self) -> Bools:
        """Whether any row has each level."""
        if not across.in_parts():
            return self._own_counts() > 0
        every = np.ones(len(self.levels), bool)
        return across.anywhere(lambda: self._own_counts() > 0, every, tuple(self.levels))

    def __getitem__(self, rows: NDArray[Any]) -> Self:
        return replace(self, codes=self.codes[rows])

    def blank(self, rows: Bools) -> Self:
        return replace(self, codes=np.where(rows, -1, self.codes))

    def by_row(self, by_level: Sequence[Any] | NDArray[Any], missing: object) -> NDArray[Any]:
        """Spread one value for each level over the rows."""
        return np.append(by_level, np.array(missing))[self.codes]

    def with_levels(self, kept: Sequence[int] | Ints) -> Self:
        """Only these levels, in this order. Rows of the others become missing."""
        position = np.full(len(self.levels), -1)
        position[np.asarray(kept, int)] = np.arange(len(kept))
        return replace(
            self,
            codes=self.by_row(position, -1),
            levels=[self.levels[i] for i in kept],
            labelled=[self.labelled[i] for i in kept] if self.labelled else [],
        )

    def in_use(self) -> Self:
        used = self.is_used
        return self if used.all() else self.with_levels(np.flatnonzero(used))

    def numbers(self) -> Numbers | None:
        """The values as numbers, if every label in use is one."""
        used = self.in_use()
        values = [as_number(level) for level in used.levels]
        return None if None in values else Numbers(used.by_row(values, np.nan))

    def find(self, value: object) -> list[int]:
        """The levels that `value` spells: exactly, in another letter case, or as a number."""
        spellings = [self.levels]
        if self.labelled:
            spellings += [list(each) for each in zip(*self.labelled, strict=True)][::-1]
        for same in (str, str.casefold, as_number):
            wanted = same(tidy(value))
            if isinstance(wanted, float) and abs(wanted) >= EXACT:
                break
            for spelled in spellings if wanted is not None else ():
                if found := [i for i, each in enumerate(spelled) if same(each) == wanted]:
                    return found
        return []


Column = Numbers | Dates | Factor


def usable(column: Column) -> Bools:
    """The rows that are neither missing nor infinite."""
    return ~column.missing if isinstance(column, Factor) else np.isfinite(column.values)


def as_numbers(column: Column) -> Floats:
    """For comparing rows. A category counts as its position among the levels."""
    if isinstance(column, Factor):
        return np.where(column.missing, np.nan, column.codes)
    return column.values


def is_categorical(column: Column) -> bool:
    return isinstance(column, Factor) or (isinstance(column, Numbers) and column.categorical)
