"""Values that mean missing: those that the user lists, and those that look like such codes."""

import re
from collections.abc import Collection

import numpy as np

from wate_dist.errors import Diagnostic, InputError, counted, roughly
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.tables import dates, durations
from wate_dist.tables.columns import (
    EXACT,
    LONG_INTEGERS,
    NUMBER,
    Column,
    Dates,
    Numbers,
    as_number,
    fold,
)

_HIGH = [99.0, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]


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


_HIGH += [float(digit * length) for digit in "789" for length in range(3, 10)]
_HIGH += [10.0**length - less for length in range(3, 7) for less in (2, 3)]  # 998 and 997
_LOW = [-float(digit * length) for digit in "789" for length in range(2, 7)] + [-9.0]
_CODES = np.array(sorted(_HIGH + _LOW), np.float32)
_NEIGHBOURS = 5  # distinct values, on each side
_FEWEST_CODED, _MOST_CODED = 5, 0.3  # rows, and a share of them


def _is_code(values: Floats) -> Bools:
    """To single precision, in which Stata keeps 999.9."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    return _CODES.take(_CODES.searchsorted(single), mode="clip") == single


def _far_outside(values: Floats) -> list[float]:
    """The codes that lie beyond all other values, by over half of their range."""
    if not _is_code(np.array([np.fmin.reduce(values), np.fmax.reduce(values)])).any():
        return []
    coded = _is_code(values)
    rest = values[~coded & np.isfinite(values)]
    if len(rest) < 10 or rest.min() == rest.max():
        return []
    low, high = rest.min(), rest.max()
    floor = 0 if low >= 0 else low - (high - low) / 2
    codes, counts = np.unique(values[coded], return_counts=True)
    outside = (codes > high + (high - low) / 2) | (codes < floor)
    # One value of 99, or of -9, is as likely to be a true outlier.
    return codes[outside & ((counts > 1) | (np.abs(codes) > 100))].tolist()


def _high_clump(values: Floats) -> float | None:
    """The start of a heap of values that is further from the rest than those are wide."""
    low, high = values.min(), values.max()
    is_above = values > (low + high) / 2
    if not _FEWEST_CODED <= np.count_nonzero(is_above) <= _MOST_CODED * len(values):
        return None
    rest, clump = values[~is_above], values[is_above]
    gap = clump.min() - rest.max()
    if not gap > rest.max() - low > 0 or high <= 1:  # a share may well be heaped at 1
        return None
    distinct = np.unique(clump)
    are_codes = (distinct % 1 == 0).all() and len(distinct) <= min(len(clump) / 2, 5)
    is_tight = np.ptp(clump) < gap / 4  # as a masked age is
    # So few values may be doses, unless the others are the usual codes.
    if len(np.unique(rest)) < 5:
        are_codes, is_tight = np.isin(distinct, (7, 8, 9, 77, 88, 97, 98, 99)).all(), False
    return float(_high_clump(rest) or clump.min()) if are_codes or is_tight else None


def _negative_codes(values: Floats) -> list[float]:
    """A few whole numbers below 0, which are no continuation of the other values."""
    is_negative = values < 0
    if not 3 <= np.count_nonzero(is_negative) <= _MOST_CODED * len(values):
        return []
    negative, rest = values[is_negative], values[~is_negative]
    codes, counts = np.unique(negative, return_counts=True)
    if (codes % 1).any() or len(codes) > min(len(negative) / 2, 6):
        return []
    # Among measurements with decimals, or with a wide range, no whole number would recur so.
    if np.mean(rest % 1 > 0) > 0.5 or np.ptp(rest) > 1000:
        return codes.tolist()
    # A change score runs on below 0 without a hole, and seldom stops at -1.
    has_hole = rest.min() - codes[0] > len(codes) and rest.min() < rest.max()
    is_lone = codes.tolist() == [-1] and len(np.unique(rest)) >= 5
    is_apart = rest.min() - codes[-1] > max(3, np.ptp(rest) / 4)
    recur = counts[0] >= _FEWEST_CODED
    return codes.tolist() if is_apart or (recur and (has_hole or is_lone)) else []


def _code_at_the_top(values: Floats) -> list[float]:
    """A usual code that recurs above a gap, as 99 among ages up to 80. A cap leaves no gap."""
    top = values.max(keepdims=True)
    if not (_is_code(top)[0] and _FEWEST_CODED <= np.count_nonzero(values == top) < len(values)):
        return []
    return top.tolist() if values[values < top].max() < 0.9 * top[0] else []


def _heaped(values: Floats) -> list[float]:
    """The codes that are far more frequent than any value near them."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    coded, heaped = _is_code(distinct), []
    for place in np.flatnonzero(coded) if len(distinct) > 2 * _NEIGHBOURS else ():
        near = slice(max(place - _NEIGHBOURS, 0), place + _NEIGHBOURS + 1)
        most = counts[near][~coded[near]].max(initial=1)
        if counts[place] >= most + 4 * np.sqrt(most) - 2:  # 3 among values that occur once
            heaped.append(float(distinct[place]))
    return heaped


def _diagnostic(name: str, values: Floats, codes: list[float], finding: str) -> Diagnostic | None:
    if not codes:
        return None
    where = " and ".join(f"{c:.7g} in {counted(int((values == c).sum()), 'row')}" for c in codes)
    return Diagnostic(
        "possible_missing_code",
        f"Column {name!r} is {where}, {finding}, and was used as it stands. If that is a missing "
        f"code, list it in na_values. If it is a measurement, list {name!r} in numeric.",
        name,
    )


def about_extremes(name: str, values: Floats) -> Diagnostic | None:
    finding, known = "far from its other values", values[np.isfinite(values)]
    if len(known) < 10 or 0 <= known.min() <= known.max() <= 1:  # flags and shares hold no codes
        return None
    codes = {*_far_outside(values), *_negative_codes(known)}
    codes.update(_code_at_the_top(known))
    if start := _high_clump(known):
        clump = np.unique(known[known >= start])
        if len(clump) > 5:  # which are patients' own values, and so are not quoted
            return Diagnostic(
                "possible_missing_code",
                f"Column {name!r} is about {roughly(np.median(clump))} in "
                f"{counted(int((known >= start).sum()), 'row')}, {finding}, and was used as it "
                "stands. If those values are masked, as high ages often are, replace them in "
                f"derive. If they are measurements, list {name!r} in numeric.",
                name,
            )
        codes.update(clump.tolist())
    return _diagnostic(name, values, sorted(codes), finding)


def about_heaps(name: str, values: Floats) -> Diagnostic | None:
    """For times, whose range often takes in 999."""
    extreme = about_extremes(name, values)
    return extreme or _diagnostic(
        name, values, _heaped(values), "far more often than values near it"
    )
