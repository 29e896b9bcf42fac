"""Comparisons and membership, between numbers, codes, labels and dates."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from wate_dist.errors import Diagnostic, counted, unknown
from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.tables import dates
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import LONG_INTEGERS, Dates, Factor, Numbers, as_number, fold, tidy
from wate_dist.tables.expressions.parser import ExpressionError
from wate_dist.tables.expressions.values import Operand, condition

_TESTS: dict[str, Callable[..., Any]] = {
    "==": np.equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_MIRRORED = {"==": "==", "<": ">", "<=": ">=", ">": "<", ">=": "<="}


def _codes(column: Numbers, left: Operand, right: Operand) -> list[float]:
    """The codes that a label stands for; none if `right` is to be taken as a number."""
    if not column.labels or not right.is_constant:
        return []
    if isinstance(right.value, str):
        for same in (tidy, fold):
            wanted = same(right.value)
            if codes := [code for code, label in column.labels.items() if same(label) == wanted]:
                return codes
        if shared := [
            c for c, label in column.labels.items() if f"{fold(label)} ({tidy(c)})" == wanted
        ]:
            return shared
        if as_number(tidy(right.value)) is None:
            raise unknown(f"value of {left.text!r}", right.value, column.labels.values())
    elif column.categorical:
        number = float(right.numbers())
        if any(as_number(v) == number != code for code, v in column.labels.items()):
            raise ExpressionError(
                f"in {left.text!r}, {right.text} is the label of a value with another code. "
                "Write the label that you mean, in quotes"
            )
    return []


def _has_level(factor: Factor, left: Operand, right: Operand) -> Bools | None:
    """None where the column is better compared as numbers or dates."""
    if isinstance(right.value, Dates):
        return None
    # A long id keeps its digits only as it was typed.
    wanted = right.text if right.text.isdecimal() and len(right.text) > 15 else right.plain()
    if not isinstance(wanted, str) and factor.numbers():
        return None
    if not (found := factor.find(wanted)):
        if dates.looks_like_dates(factor.levels):
            return None
        raise unknown(f"value of {left.text!r}", wanted, factor.levels)
    return np.isin(factor.codes, found)


def _in_order(operator: str, factor: Factor, left: Operand, right: Operand) -> Bools:
    order = Factor(factor.codes, factor.listed)
    if not (found := order.find(right.plain())):
        raise unknown(f"value of {left.text!r}", right.plain(), factor.listed)
    ranks = factor.by_row([factor.listed.index(level) for level in factor.levels], -1)
    return _TESTS[operator](ranks, found[0])


def _same_labels(left: Operand, right: Operand) -> Bools | None:
    """Whether two columns agree, if either holds words."""
    first, second = left.single, right.single
    if isinstance(first, str | Dates) or isinstance(second, str | Dates):
        return None
    factors = [(c, c.numbers()) for c in (first, second) if isinstance(c, Factor)]
    worded = [c for c, numbers in factors if not numbers or numbers.has_long_integers]
    if not worded or any(dates.looks_like_dates(factor.levels) for factor in worded):
        return None
    ids: dict[str, int] = {}
    ours, theirs = (
        f.by_row([ids.setdefault(level.casefold(), len(ids)) for level in f.levels], -1)
        for f in (categories(first), categories(second))
    )
    return ours == theirs


def _about_midnight(operator: str, column: Dates, day: Floats, text: str, left: Operand) -> None:
    shown = column.clock
    later = across.count((shown > day) & (np.floor(shown) == day))
    if later and operator in ("==", "<=", ">"):
        left.scope.diagnostics.append(
            Diagnostic(
                "time_of_day",
                f"{text} stands for the midnight that starts the day, and {left.text!r} is later "
                f"that day in {counted(later, 'row')}. To compare whole days, write "
                f"as.Date({left.text}).",
                left.text,
            )
        )


def _on_one_scale(operator: str, left: Operand, right: Operand) -> tuple[Floats, Floats]:
    first, second = left.measured(operator != "=="), right.measured(operator != "==")
    if isinstance(first, Dates) and isinstance(second, Dates):
        if right.is_constant and second.local is None:
            _about_midnight(operator, first, second.values, right.text, left)
        return dates.aligned(first, second)
    if isinstance(first, Numbers) and isinstance(second, Numbers):
        if operator == "==" and first.has_long_integers and second.has_long_integers:
            raise ExpressionError(f"{left.text} {LONG_INTEGERS}")
        coded = first.categorical or first.labels or not isinstance(left.value, Numbers)
        if operator == "==" and isinstance(right.value, str) and not coded:
            raise ExpressionError(
                f"{left.text} is numeric, so compare it with a number. If it holds codes such as "
                "250.10, list it in categorical"
            )
        return first.values, first.as_stored(second.values) if right.is_constant else second.values
    date, number = (left, right) if isinstance(first, Dates) else (right, left)
    raise ExpressionError(
        f'{date.text} is a date, but {number.text} is a number. Write a date as "2018-10-15", '
        'take a date\'s year with year(x), or read digits as dates with as.Date(x, "%Y%m%d")'
    )


def _holds(operator: str, left: Operand, right: Operand) -> Bools:
    if left.is_constant and not right.is_constant:
        return _holds(_MIRRORED[operator], right, left)
    column, found = left.single, None
    if right.is_constant and right.missing:
        return np.array(False)
    if operator == "==" and isinstance(column, Factor) and right.is_constant:
        found = _has_level(column, left, right)
    elif isinstance(column, Factor) and column.ordered and isinstance(right.value, str):
        found = _in_order(operator, column, left, right)
    elif operator == "==" and not right.is_constant:
        found = _same_labels(left, right)
    elif isinstance(column, Numbers) and (codes := _codes(column, left, right)):
        edge = min(codes) if operator in ("<", ">=") else max(codes)
        same = np.isin(column.values, codes)
        found = same if operator == "==" else _TESTS[operator](left.numbers(), edge)
    return _TESTS[operator](*_on_one_scale(operator, left, right)) if found is None else found


def compare(operator: str, left: Operand, right: Operand) -> Numbers:
    holds = ~_holds("==", left, right) if operator == "!=" else _holds(operator, left, right)
    return condition(holds, left.missing | right.missing)


def is_in(left: Operand, right: Operand) -> Numbers:
    """As in R and pandas, a missing value is in a list only if the list holds NA."""
    matches = (
        left.missing if item.is_constant and item.missing else compare("==", left, item).values == 1
        for item in right.items()
    )
    return condition(functools.reduce(np.logical_or, matches, np.zeros_like(left.missing)))
