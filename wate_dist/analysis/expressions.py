"""Evaluates the expressions of `derive` and `subset`: arithmetic, comparisons and logic."""

import ast
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from wate_dist.analysis.columns import Column, Factor, present, require_numbers
from wate_dist.analysis.names import MATH, Source
from wate_dist.errors import InputError, unknown
from wate_dist.stats.arrays import Floats

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


def _apply(function: Callable[..., Any], *operands: Floats) -> Floats:
    """As a comparison with NaN would be false, make the result missing instead."""
    missing = functools.reduce(np.logical_or, map(np.isnan, operands))
    return np.where(missing, np.nan, function(*operands))


def evaluate(source: Source, columns: Mapping[str, Column], n: int) -> Floats:
    """The value for each row: 1 or 0 for a condition, and NaN where an input is missing."""
    names = source.columns

    def has_label(name: str, label: str) -> Floats:
        factor = columns[name]
        if not isinstance(factor, Factor):
            raise source.error(f"{name!r} is numeric, so compare it with a number")
        if (level := factor.find(label)) is None:
            raise unknown(f"value of {name!r}", label, factor.levels)
        return np.where(present(factor), factor.codes == level, np.nan)

    def value(node: ast.expr) -> Floats:
        match node:
            case ast.Constant(int() | float() as number):
                return np.array(float(number))
            case ast.Name(alias) if alias in names:
                return require_numbers(columns[names[alias]], names[alias], "column")
            case ast.Compare(
                ast.Name(alias), [ast.Eq() | ast.NotEq() as op], [ast.Constant(str() as label)]
            ):
                same = has_label(names[alias], label)
                return same if isinstance(op, ast.Eq) else 1 - same
            case ast.Compare(first, ops, rest):
                sides = [value(side) for side in (first, *rest)]
                links = [
                    _apply(_OPERATORS[type(op)], *sides[i : i + 2]) for i, op in enumerate(ops)
                ]
                return functools.reduce(np.multiply, links)
            case ast.BoolOp(logic, parts):
                join = functools.partial(_apply, _OPERATORS[type(logic)])
                return functools.reduce(join, map(value, parts))
            case ast.BinOp(left, binary, right):
                return _apply(_OPERATORS[type(binary)], value(left), value(right))
            case ast.UnaryOp(unary, operand):
                return _apply(_OPERATORS[type(unary)], value(operand))
            case ast.Call(ast.Name(name), arguments, []) if len(arguments) == MATH[name].nin:
                return _apply(MATH[name], *map(value, arguments))
        raise source.error(f"{ast.unparse(node)} is not supported")

    try:
        with np.errstate(all="ignore"):
            return np.broadcast_to(value(ast.parse(source.code, mode="eval").body), n)
    except InputError:
        raise
    except (SyntaxError, KeyError) as error:
        raise source.error(
            "it is not made of columns, numbers and + - * / ** < == and or"
        ) from error
