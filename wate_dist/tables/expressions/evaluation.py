"""The one evaluator, for `derive`, `subset` and the variables of a formula."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.errors import Diagnostic, InputError, counted
from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.tables import dates, digit_dates
from wate_dist.tables.columns import Column, Dates, Numbers, usable
from wate_dist.tables.expressions import comparisons
from wate_dist.tables.expressions import vocabulary as words
from wate_dist.tables.expressions.functions import FUNCTIONS, for_each_row
from wate_dist.tables.expressions.nodes import (
    Call,
    Chain,
    Constant,
    Items,
    Name,
    Node,
    Prefix,
    children,
    names_in,
    spell,
    walk,
)
from wate_dist.tables.expressions.parser import MAX_TERMS, ExpressionError, Source
from wate_dist.tables.expressions.values import History, Operand, Scope, Value, condition
from wate_dist.tables.patching import patched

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


def _about_digit_dates(left: Operand, right: Operand) -> Iterator[Diagnostic]:
    """For a sum or difference that means days: of two dates, or of a date and a small number."""
    patterns = {}
    for side in (left, right):
        if not isinstance(side.value, Numbers) or side.text in side.scope.numeric:
            return
        values = side.value.values
        if pattern := digit_dates.pattern_of(values):
            patterns[side.text] = pattern
        elif not side.is_constant and (values > 100_000).any():
            return  # as when a date's digits are taken apart
    if patterns:
        yield digit_dates.about(list(patterns), next(iter(patterns.values())))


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
        left.scope.diagnostics.extend(across.clues(left.scope.n, _about_digit_dates, left, right))
    return Numbers(values)


def _handles_missing(node: Node) -> bool:
    """Whether it treats a missing value as other than an unknown one."""
    if isinstance(node, Call):
        keywords = [key.replace(".", "_").lower() for key, _ in node.keywords]
        return node.function == "is.na" or "na_rm" in keywords
    return isinstance(node, Chain) and not set(node.operators).isdisjoint(words.MEMBERSHIP)


class Evaluator:
    def __init__(self, source: Source, scope: Scope) -> None:
        self._source, self._scope = source, scope
        self._counted = 0  # the numbers that ranges have given

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Faults name the setting. Undefined arithmetic gives NaN, which the caller judges."""
        try:
            with np.errstate(all="ignore"):
                yield
        except (ExpressionError, InputError) as error:
            raise self._source.error(error) from None

    def column(self, node: Node) -> Column:
        with self.reporting():
            return for_each_row(self.operand(node))

    def operand(self, node: Node) -> Operand:
        operand = Operand(self._value(node), spell(node), self._scope)
        if self._scope.imputed and _handles_missing(node):
            return self._as_before_imputation(node, operand)
        return operand

    def _as_before_imputation(self, node: Node, operand: Operand) -> Operand:
        """What the user said about missing values still holds once they have been filled in."""
        names = names_in(node)
        if self._scope.imputed.keys().isdisjoint(names):
            return operand
        before = Evaluator(self._source, self._scope.before_imputation(names)).operand(node)
        return replace(operand, value=patched(for_each_row(before), for_each_row(operand)))

    def call(self, function: Callable[..., Any], node: Call) -> Any:
        arguments = [self.operand(argument) for argument in node.arguments]
        keywords = {key.replace(".", "_").lower(): self.operand(v) for key, v in node.keywords}
        signature = inspect.signature(function)
        try:
            signature.bind(*arguments, **keywords)
        except TypeError:
            raise ExpressionError(
                f"{spell(node)} does not fit {node.spelling}({', '.join(signature.parameters)})"
            ) from None
        return function(*arguments, **keywords)

    def _value(self, node: Node) -> Value:
        match node:
            case Constant(str() as text):
                return text
            case Constant(bool() as truth):
                return condition(np.array(truth))
            case Constant(number):
                return Numbers(np.array(number, float))
            case Name(name):
                return self._scope.columns[name]
            case Items(items, opening):
                operands = tuple(map(self.operand, items))
                # R's c() joins lists, as in c(1:3, 9).
                return (
                    tuple(x for o in operands for x in o.items()) if opening == "c(" else operands
                )
            case Call() if node.function in ("lag", "cumsum"):
                return self._looking_back(node)
            case Call() if node.function not in FUNCTIONS:
                raise ExpressionError(f"{spell(node)} cannot stand inside another expression")
            case Call():
                return self.call(FUNCTIONS[node.function], node)
            case Prefix("-" | "+" as sign, operand):
                return Numbers(np.asarray(self.operand(operand).numbers() * float(f"{sign}1")))
            case Prefix(_, operand):
                return condition(1 - self.operand(operand).truth())
        assert isinstance(node, Chain)
        return self._chain(node)

    def _looking_back(self, node: Call) -> Numbers:
        """Within a person. Before their first period, everything is 0."""
        if (history := self._scope.history) is None:
            raise ExpressionError(
                f"{node.function} looks back over a person's periods. It needs period, and can "
                "stand in derive, in eligible, and in the models of each period"
            )
        steps, rows = history.steps, np.arange(len(history.steps))
        whole = replace(
            self._scope, columns=history.columns, n=len(steps), history=History(*history[:2])
        )

        def lag(x: Operand, k: Operand | None = None) -> Floats:
            if not isinstance(back := k.plain() if k else 1, int) or back < 1:
                raise ExpressionError("lag goes back by a whole number of periods")
            return np.where(
                steps >= back, np.roll(np.broadcast_to(x.numbers(), len(steps)), back), 0
            )

        def cumsum(x: Operand) -> Floats:
            values = pd.Series(np.broadcast_to(x.numbers(), len(steps)))
            return values.groupby(rows - steps).cumsum(skipna=False).to_numpy()

        values = Evaluator(self._source, whole).call(
            lag if node.function == "lag" else cumsum, node
        )
        return Numbers(values[history.rows])

    def _chain(self, chain: Chain) -> Value:
        left, so_far = self.operand(chain.operands[0]), condition(np.array(True))
        for operator, node in zip(chain.operators, chain.operands[1:], strict=True):
            right = self.operand(node)
            value = self._apply(operator, left, right)
            if chain.precedence == words.COMPARISON:  # 18 <= age < 65
                assert isinstance(value, Numbers)
                left, so_far = right, both(so_far.values, value.values)
            else:
                left = Operand(value, f"{left.text[-80:]} {operator} {right.text}", self._scope)
        return so_far if chain.precedence == words.COMPARISON else left.value

    def _apply(self, operator: str, left: Operand, right: Operand) -> Value:
        level = words.PRECEDENCE[operator]
        if level in (words.AND, words.OR):
            join = both if level == words.AND else either
            if right.is_constant and right.text not in ("True", "False", "0", "1"):
                self._scope.diagnostics.append(
                    Diagnostic(
                        "constant_condition",
                        f"In {self._source.key}, {right.text} stands alone as a condition, so it "
                        "is always true. To test for several values, write x in [1, 2].",
                        self._source.key,
                    )
                )
            return join(left.truth(), right.truth())
        if operator in words.MEMBERSHIP:
            self._about_gaps(left, right)
            inside = comparisons.is_in(left, right)
            return condition(1 - inside.values) if operator == "not in" else inside
        if level == words.COMPARISON:
            return comparisons.compare(operator, left, right)
        if operator == ":":
            return self._range(left.plain(), right.plain())
        return calculate(operator, left, right)

    def _range(self, first: object, last: object) -> Value:
        if not (isinstance(first, int) and isinstance(last, int) and 0 <= last - first < MAX_TERMS):
            raise ExpressionError(
                f"a range such as 1:5 rises through at most {MAX_TERMS:,} numbers"
            )
        self._counted += last - first
        if self._counted > 50 * MAX_TERMS:
            raise ExpressionError("its ranges hold too many numbers. Compare with < and >")
        return tuple(self.operand(Constant(number)) for number in range(first, last + 1))

    def _about_gaps(self, left: Operand, right: Operand) -> None:
        gaps = across.count(left.missing)
        if not gaps or any(item.is_constant and item.missing for item in right.items()):
            return
        calls = (node for node, _ in walk(self._source.tree) if isinstance(node, Call))
        tested = {spell(a) for call in calls if call.function == "is.na" for a in call.arguments}
        if left.text not in tested:
            self._scope.diagnostics.append(
                Diagnostic(
                    "missing_in_list",
                    f"In {self._source.key}, {left.text!r} is missing in {counted(gaps, 'row')}, "
                    f"which count as not in the list. Use is.na({left.text}) to say what should "
                    f"happen there: ifelse(is.na({left.text}), NA, ...) has them dropped or "
                    "imputed.",
                    left.text,
                )
            )


def evaluate(source: Source, scope: Scope) -> Column:
    """The value for each row: 1 or 0 for a condition, and missing where it cannot be known."""
    return Evaluator(source, scope).column(source.tree)


def _operands(evaluator: Evaluator, node: Node, rows: Bools) -> Iterator[tuple[Node, Bools]]:
    if isinstance(node, Call) and node.function == "ifelse":
        given = dict(zip(("test", "yes", "no"), node.arguments, strict=False))
        given |= {key.lower(): value for key, value in node.keywords}
        with evaluator.reporting():
            test = evaluator.operand(given["test"]).truth()
        yield given["test"], rows
        yield given["yes"], rows & (test != 0)
        yield given["no"], rows & (test != 1)
        return
    for child in children(node):
        if isinstance(child, Items):
            yield from _operands(evaluator, child, rows)
        else:
            yield child, rows


def parts(evaluator: Evaluator, node: Node, rows: Bools) -> list[tuple[Node, Bools]]:
    """The operands that use columns, each with those of the rows in which its value counts."""
    return [(part, own) for part, own in _operands(evaluator, node, rows) if names_in(part)]


def makers_of_missing(evaluator: Evaluator, node: Node, rows: Bools) -> set[str]:
    """The columns whose known values it turns into missing ones, as log(x) does with 0."""
    if isinstance(node, Name):
        return set()
    unexplained = missing = rows & ~usable(evaluator.column(node))
    makers: set[str] = set()
    for part, own in parts(evaluator, node, missing) if across.some(missing) else ():
        unexplained = unexplained & ~(own & ~usable(evaluator.column(part)))
        makers |= makers_of_missing(evaluator, part, own)
    return set(names_in(node)) if across.some(unexplained) else makers
