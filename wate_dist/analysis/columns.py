"""One column of a user's table, read as numbers or as categories."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from wate_dist.errors import InputError, counted, listing
from wate_dist.stats.arrays import Bools, Floats, Ints

MAX_IMPLICIT_LEVELS = 50  # more than this, and text is a category only if the user says so
NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.IGNORECASE)
# Numbers in disguise: "1,200", "$5", "12 %", "03/04/2021".
_NUMBER_LIKE = re.compile(r"[-+($€£ ]*\d[\d.,' ]*[ %$€£)]*|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([ T].*)?")
_TRUTH = {"true": 1.0, "false": 0.0}


def tidy(label: object) -> str:
    """A label or name without stray white space; whole numbers lose their '.0'."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    return " ".join(unicodedata.normalize("NFC", text).split())


def fold(label: object) -> str:
    return tidy(label).casefold()


def as_number(label: str) -> float | None:
    label = label.replace("\N{MINUS SIGN}", "-")
    return float(label) if NUMBER.fullmatch(label) else _TRUTH.get(label.casefold())


@dataclass(frozen=True)
class Factor:
    codes: Ints  # positions in `levels`; -1 where missing
    levels: list[str]  # all of them in use

    @property
    def counts(self) -> Ints:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.levels))

    def __getitem__(self, rows: NDArray[Any]) -> "Factor":
        """Some rows, without the levels that they lack."""
        codes = self.codes[rows]
        used = Factor(codes, self.levels).counts > 0
        renumbered = np.append(used.cumsum() - 1, -1)
        return Factor(renumbered[codes], [self.levels[i] for i in np.flatnonzero(used)])

    def numbers(self) -> Floats | None:
        """The values as numbers, if every label is one."""
        values = [as_number(level) for level in self.levels]
        return None if None in values else np.array([*values, np.nan])[self.codes]

    def find(self, label: object) -> int | None:
        """The level that `label` spells: exactly, in another letter case, or as a number."""
        for same in (str, str.casefold, as_number):
            wanted, spelled = same(tidy(label)), [same(level) for level in self.levels]
            if wanted is not None and wanted in spelled:
                return spelled.index(wanted)
        return None


Column = Floats | Factor


def present(column: Column) -> Bools:
    return column.codes >= 0 if isinstance(column, Factor) else np.isfinite(column)


def _order(label: str) -> tuple[bool, float, str]:
    number = as_number(label)
    return number is None, number or 0.0, label.casefold()


def to_factor(series: pd.Series, name: str, notes: list[str]) -> Factor:
    """Categories in sorted order. Labels that differ only in spacing or case are one label."""
    try:
        codes, uniques = pd.factorize(series)
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"Column {name!r} holds lists or objects. Give one value a row."
        ) from error
    labels = [tidy(value) for value in uniques]
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    keys = labels if declared else [label.casefold() for label in labels]
    spellings: dict[str, list[str]] = {}
    for i in np.argsort(-np.bincount(codes[codes >= 0], minlength=len(labels)), kind="stable"):
        if keys[i] and labels[i] not in spellings.setdefault(keys[i], []):
            spellings[keys[i]].append(labels[i])
    merged = ["/".join(v) for key, v in spellings.items() if len(v) > 1 and key not in _TRUTH]
    if merged:
        # Many levels suggest identifiers, which must not be repeated in a report.
        which = f" ({listing(merged, 4)})" if len(spellings) <= MAX_IMPLICIT_LEVELS else ""
        notes.append(
            f"In column {name!r}, labels that differ only in letter case were read as one{which}. "
            "If they are different, recode them, or make the column a pandas category."
        )
    position = {key: i for i, key in enumerate(sorted(spellings, key=_order))}
    renumbered = np.array([*(position.get(key, -1) for key in keys), -1])
    return Factor(renumbered[codes], [spellings[key][0] for key in position])


def _days(series: pd.Series) -> Floats:
    if series.dtype.kind != "m":
        series = pd.to_datetime(series, utc=True) - pd.Timestamp(0, tz="UTC")
    return (series / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)


def read_column(series: pd.Series, name: str, notes: list[str]) -> Column:
    """Numbers (in double precision, so powers cannot overflow) if they all are; else labels."""
    if isinstance(series.dtype, pd.CategoricalDtype) or "dictionary" in str(series.dtype):
        return to_factor(series, name, notes)
    if types.is_complex_dtype(series):
        raise InputError(f"Column {name!r} holds complex numbers. Give real ones.")
    kind = types.infer_dtype(series) if series.dtype == object else ""
    if series.dtype.kind in "mM" or kind in ("date", "datetime"):
        return _days(series)
    if series.dtype == np.float64:
        return series.to_numpy()
    numeric = kind in ("floating", "integer", "mixed-integer-float", "decimal")
    if numeric or series.dtype.kind == "b" or types.is_numeric_dtype(series):
        return series.to_numpy(float, na_value=np.nan)
    factor = to_factor(series, name, notes)
    numbers = factor.numbers()
    return factor if numbers is None else numbers


def _words(factor: Factor) -> tuple[str, int]:
    """Examples of the values that are not numbers, and how many rows have one."""
    words = [i for i, level in enumerate(factor.levels) if as_number(level) is None]
    return listing((repr(factor.levels[i]) for i in words), 3), int(factor.counts[words].sum())


def require_numbers(column: Column, name: str, role: str) -> Floats:
    if not isinstance(column, Factor):
        return column
    numbers = column.numbers()
    if numbers is None:
        examples, count = _words(column)
        raise InputError(
            f"The {role} {name!r} must be numeric, but has text in {counted(count, 'row')}: "
            f"{examples}. Recode it as numbers (0/1 for an event), with blanks where missing."
        )
    return numbers


def check_implicit_category(factor: Factor, name: str) -> None:
    """Refuse text that the user probably did not mean as categories."""
    counts, levels = factor.counts, factor.levels
    remedy = f"If it really holds categories, list it in categorical=[{name}]."
    numeric = np.array(
        [as_number(x) is not None or bool(_NUMBER_LIKE.fullmatch(x)) for x in levels]
    )
    if 2 * numeric.sum() > len(levels) or 2 * counts[numeric].sum() > counts.sum():
        examples, count = _words(factor)
        raise InputError(
            f"Column {name!r} looks numeric, but has text in {counted(count, 'row')}: {examples}. "
            f"Write plain numbers, with blanks (or, in a file, na_values) where missing. {remedy}"
        )
    if len(levels) > min(MAX_IMPLICIT_LEVELS, counts.sum() / 2):
        raise InputError(
            f"Column {name!r} has {len(levels):,} different labels in {counts.sum():,} rows, like "
            f"an identifier. Remove it from the covariates, or use it as cluster. {remedy}"
        )
