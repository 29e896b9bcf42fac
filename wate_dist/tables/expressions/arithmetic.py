"""Arithmetic and logic, in which a missing value stands for an unknown one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.tables import dates, digit_dates
from wate_dist.tables.columns import Dates, Numbers
from wate_dist.tables.expressions.parser import ExpressionError
from wate_dist.tables.expressions.values import Operand, condition

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "//": np.floor_divide,
    "%/%": np.floor_divide,
    "%": np.mod,
    "%%": np.mod,
}
_MILLISECONDS_A_DAY = 1000 * dates.SECONDS_A_DAY


def both(first: Floats, second: Floats) -> Numbers:
    """False and unknown is false."""
    return condition(np.where((first == 0) | (second == 0), 0, first * second))


def either(first: Floats, second: Floats) -> Numbers:
    """True or unknown is true."""
    return condition(1 - both(1 - first, 1 - second).values)


def _about_digit_dates(left: Operand, right: Operand) -> None:
    """For a sum or difference that means days: of two dates, or of a date and a small number."""
    patterns = {}
    for side in (left, right):
        column = side.value
        if not isinstance(column, Numbers) or side.text in side.scope.numeric:
            return
        if pattern := digit_dates.pattern_of(column.values):
            patterns[side.text] = pattern
        elif not side.is_constant and (column.values > 100_000).any():
            return  # as when a date's digits are taken apart
    if patterns:
        left.scope.diagnostics.append(
            digit_dates.about(list(patterns), next(iter(patterns.values())))
        )


def calculate(operator: str, left: Operand, right: Operand) -> Numbers | Dates:
    first, second = left.measured(), right.measured()
    if operator == "-" and isinstance(first, Dates) and isinstance(second, Dates):
        days = np.subtract(*dates.aligned(first, second))
        # Rounded, so that the same hour 30 days later is exactly 30.
        return Numbers(np.round(days * _MILLISECONDS_A_DAY) / _MILLISECONDS_A_DAY)
    values = _OPERATIONS[operator](first.values, second.values)
    values = np.where(first.missing | second.missing, np.nan, values)  # NaN**0 would be 1
    if operator == "**" and values.ndim == 0 and np.isinf(values):
        raise ExpressionError("one of its powers is too large to compute. Check the exponents")
    dated = [each for each in (first, second) if isinstance(each, Dates)]
    if len(dated) == 1 and (operator == "+" or (operator == "-" and dated[0] is first)):
        shift = first.values if dated[0] is second else second.values
        return dated[0].map(lambda days: np.asarray(_OPERATIONS[operator](days, shift)))
    if dated and operator == "-":
        raise ExpressionError(
            f"the date {right.text} cannot be taken from the number {left.text}. "
            'Subtract it from a date, such as "2018-10-15", or take its year with year(x)'
        )
    if operator in ("+", "-"):
        _about_digit_dates(left, right)
    return Numbers(values)
