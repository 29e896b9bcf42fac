"""The codes that the user says mean missing, in a column of any type."""

import re
from collections.abc import Collection

import numpy as np

from wate_dist.tables import dates
from wate_dist.tables.columns import Column, Dates, Numbers
from wate_dist.tables.text import NUMBER, as_number, fold


def blank_codes(column: Column, codes: Collection[str], date_format: str | None) -> Column:
    """`codes` are folded text. Each matches as a number, a date, a word or a value label."""
    if not codes:
        return column
    numbers = [float(code) for code in codes if NUMBER.fullmatch(code)]
    if isinstance(column, Numbers):
        named = [code for code, label in column.labels.items() if fold(label) in codes]
        return column.blank(np.isin(column.values, [*column.as_stored(numbers), *named]))
    if isinstance(column, Dates):
        days = [day.values[0] for code in codes if (day := dates.parse([code], date_format))]
        shown = dates.from_numpy(dates.on_the_clock(column)).values
        return column.blank(np.isin(np.floor(shown), days) | np.isin(shown, days))

    def number(label: str) -> float | None:
        # Categories keep their text, decimal comma and all. "1,000" is left alone, as doubtful.
        return as_number(re.sub(r",(?!\d{3}$)", ".", label))

    def means_missing(level: int) -> bool:
        spellings = column.labelled[level] if column.labelled else [column.levels[level]]
        return any(s.casefold() in codes or number(s) in numbers for s in spellings)

    return column.with_levels([i for i in range(len(column.levels)) if not means_missing(i)])
