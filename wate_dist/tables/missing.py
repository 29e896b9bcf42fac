"""The codes that the user says mean missing, in a column of any type."""

import re
from collections.abc import Collection

import numpy as np

from wate_dist.errors import InputError
from wate_dist.tables import dates, durations
from wate_dist.tables.columns import EXACT, LONG_INTEGERS, Column, Dates, Numbers
from wate_dist.tables.text import NUMBER, as_number, fold


def _codes_meant(column: Numbers, codes: Collection[str], numbers: list[float]) -> list[float]:
    """A value whose label is a number goes by that label, and not by its code."""
    by_label = {code: as_number(label) for code, label in column.labels.items()}
    named = [
        c for c, label in column.labels.items() if fold(label) in codes or by_label[c] in numbers
    ]
    return [*named, *(code for code in column.as_stored(numbers) if by_label.get(code) is None)]


def blank_codes(
    column: Column, name: str, codes: Collection[str], date_format: str | None
) -> Column:
    """`codes` are folded text. Each matches as a number, a date, a word or a value label."""
    if not codes:
        return column
    numbers = [float(code) for code in codes if NUMBER.fullmatch(code)]
    if isinstance(column, Numbers):
        rows = np.isin(column.values, _codes_meant(column, codes, numbers))
        if column.stored_unit:
            rows |= np.isin(durations.as_in_file(column), numbers)
        if column[rows].has_long_integers:
            raise InputError(f"Column {name!r} {LONG_INTEGERS}.")
        return column.blank(rows)
    if isinstance(column, Dates):
        days = [day.clock[0] for code in codes if (day := dates.parse([code], date_format))]
        return column.blank(np.isin(np.floor(column.clock), days) | np.isin(column.clock, days))
    numbers = [number for number in numbers if abs(number) < EXACT]

    def number(label: str) -> float | None:
        # Categories keep their text, decimal comma and all. "1,000" is left alone, as doubtful.
        return as_number(re.sub(r",(?!\d{3}$)", ".", label))

    def means_missing(level: int) -> bool:
        spellings = column.labelled[level] if column.labelled else [column.levels[level]]
        return any(s.casefold() in codes or number(s) in numbers for s in spellings)

    return column.with_levels([i for i in range(len(column.levels)) if not means_missing(i)])
