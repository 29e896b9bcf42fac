"""The columns of a formula. Its variables are evaluated here, and formulaic multiplies them."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.errors import InputError, counted, printable, unknown
from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.tables.categories import categories
from wate_dist.tables.coercion import check_implicit_category
from wate_dist.tables.columns import Column, Factor, Numbers, is_categorical, usable
from wate_dist.tables.expressions.evaluation import Evaluator
from wate_dist.tables.expressions.formulas import Formula, bare, input_of
from wate_dist.tables.expressions.nodes import Call, Items, Node, names_in, spell
from wate_dist.tables.expressions.parser import MAX_TERMS, ExpressionError
from wate_dist.tables.expressions.values import Scope

MAX_COLUMNS = MAX_TERMS


@dataclass(frozen=True)
class Regressor:
    key: str  # equal only for equal columns
    label: str
    term: str
    values: Floats
    redundant: bool = False  # implied by the others by construction


@dataclass(frozen=True)
class _Variable:
    values: Any  # as formulaic takes them
    width: int  # with a column for every level
    spans_intercept: bool = False
    implied: str | None = None  # the column that is one less the sum of the others
    factor: Factor | None = None


def check_width(widths: Mapping[str, int]) -> None:
    if (total := sum(widths.values())) > MAX_COLUMNS:
        widest = max(widths, key=widths.__getitem__)
        raise InputError(
            f"The model would have {total:,} columns, and the limit is {MAX_COLUMNS:,}. "
            f"{widest!r} alone gives {widths[widest]:,}. Merge its levels, or remove covariates."
        )


def gaps(formula: Formula, scope: Scope) -> Iterator[tuple[str, Bools]]:
    """For each column, the rows in which the formula needs a value that it lacks."""
    evaluator = Evaluator(formula.source, replace(scope, diagnostics=[]))
    for node in formula.variables:
        column = evaluator.column(input_of(node))
        if input_of(node) is bare(node):
            check_implicit_category(column, spell(node), scope.date_format)
        for name in names_in(node):
            own = scope.columns[name]
            yield name, ~usable(own) & (column.missing | ~own.missing)


def _contrasts(evaluator: Evaluator, node: Node, factor: Factor) -> Any:
    from formulaic.transforms.contrasts import TreatmentContrasts

    if isinstance(node, Items):
        return np.array(evaluator.operand(node).plain(), float)
    if not isinstance(node, Call) or node.function != "Treatment":
        raise ExpressionError(f"{spell(node)} is out of place. Write C(x, levels=[...])")
    given = evaluator.call(lambda reference=None: reference, node)
    if given is None:
        return TreatmentContrasts()
    if not (found := factor.find(given.plain())):
        raise unknown("reference level", given.plain(), factor.levels)
    return TreatmentContrasts(base=factor.levels[found[0]])


def _coded(evaluator: Evaluator, node: Call) -> _Variable:
    """C(x, contrasts, levels=...): the contrasts concern the model, and the rest the values."""
    from formulaic.transforms import C

    keywords = dict(node.keywords)
    contrasts, spans = keywords.pop("contrasts", None), keywords.pop("spans_intercept", None)
    arguments = node.arguments
    if node.spelling == "C" and len(arguments) == 2:
        arguments, contrasts = arguments[:1], arguments[-1]
    column = evaluator.operand(Call(node.spelling, arguments, tuple(keywords.items()))).single
    assert not isinstance(column, str)
    factor = categories(column)
    plain = isinstance(column, Numbers) and column.origin == "double" and not column.labels
    if plain and node.spelling == "C":  # programs know these by formulaic's names, as C(x)[T.2.0]
        factor = replace(factor, levels=[str(float(level)) for level in factor.levels])
    values = C(
        pd.Categorical.from_codes(factor.codes, pd.Index(factor.levels)),
        contrasts and _contrasts(evaluator, contrasts, factor),
        spans_intercept=bool(evaluator.operand(spans).plain()) if spans else True,
    )
    return _Variable(values, len(factor.levels), True, factor=factor)


def _variable(evaluator: Evaluator, node: Node) -> _Variable:
    from formulaic.materializers.types import FactorValues

    from wate_dist.tables.expressions.bases import BASES

    column = evaluator.column(input_of(node))
    if bad := across.count(~usable(column)):
        raise ExpressionError(_not_finite(spell(node), bad))
    node = bare(node)
    if isinstance(node, Call) and node.function in BASES:
        basis = evaluator.call(BASES[node.function], node)
        values = FactorValues(
            basis.columns, kind="numerical", spans_intercept=basis.spans_intercept, drop_field=0
        )
        implied = f"[{max(basis.columns)}]" if basis.sums_to_one else None
        return _Variable(values, len(basis.columns), basis.spans_intercept, implied)
    if isinstance(node, Call) and node.function == "C":
        return _coded(evaluator, node)
    if is_categorical(column):
        return _coded(evaluator, Call("factor", (node,)))
    assert not isinstance(column, Factor)
    return _Variable(column.values, 1)


def _not_finite(label: str, rows: int) -> str:
    return (
        f"the term {label!r} is not finite in {counted(rows, 'row')}. Change the term (log1p for "
        "log, say). Or make it a column with derive, and those rows count as missing"
    )


def _variables(formula: Formula, evaluator: Evaluator, labels: list[str]) -> dict[int, _Variable]:
    """The variables of each term in turn, stopping once the model would be too wide."""
    variables: dict[int, _Variable] = {}
    widths: dict[str, int] = {}
    spanned = {frozenset[int]()}
    for term, label in zip(formula.terms, labels, strict=True):
        for i in term:
            variables[i] = variables.get(i) or _variable(evaluator, formula.variables[i])
            own = [variables[j] for j in term if j in variables]
            check_width({label: math.prod(max(v.width, 1 + v.spans_intercept) for v in own) - 1})
        # A term brings the lower-order terms of its categories with it.
        choices = [[{i}, set()] if variables[i].spans_intercept else [{i}] for i in term]
        new = {frozenset().union(*parts) for parts in itertools.product(*choices)} - spanned
        widths[label] = sum(
            math.prod(variables[i].width - variables[i].spans_intercept for i in part)
            for part in new
        )
        spanned |= new
        check_width(widths)
    return variables


def _multiply(formula: Formula, variables: dict[int, _Variable], n: int) -> Any:
    from formulaic import Formula as Terms  # slow to import, and only formulas need it
    from formulaic.parser import types

    # No label holds a control character, so these names cannot be mistaken for one.
    context = {f"\0{i}\0": variable.values for i, variable in variables.items()}
    terms = [[types.Factor("1", eval_method="literal")]]
    terms += [[types.Factor(f"\0{i}\0", eval_method="lookup") for i in t] for t in formula.terms]
    return Terms([types.Term(factors) for factors in terms]).get_model_matrix(
        pd.DataFrame(index=range(n)), context=context, na_action="ignore", output="numpy"
    )


def expand(formula: Formula, scope: Scope) -> tuple[list[Regressor], dict[str, Factor]]:
    """The formula's columns, without the intercept; and its categorical variables, by name."""
    from formulaic.errors import FormulaicError

    def named(code: str, quote: str = "") -> str:
        text = re.sub(r"\0(\d+)\0", lambda i: spell(formula.variables[int(i[1])], quote), code)
        return printable(text)

    evaluator = Evaluator(formula.source, scope)
    labels = [named(":".join(f"\0{i}\0" for i in term)) for term in formula.terms]
    with evaluator.reporting():
        try:
            variables = _variables(formula, evaluator, labels)
            matrix = _multiply(formula, variables, scope.n)
        except (FormulaicError, ValueError, TypeError, IndexError, ArithmeticError) as error:
            raise ExpressionError(named(str(error).strip().partition("\n")[0])) from error
    present = {frozenset[int](), *map(frozenset, formula.terms)}
    regressors, columns = [], iter(np.asarray(matrix, float).T[1:])
    for term, label, built in zip(
        formula.terms, labels, matrix.model_spec.structure[1:], strict=True
    ):
        implied = [
            f"\0{i}\0{variables[i].implied}"
            for i in term
            if variables[i].implied and frozenset(term) - {i} in present
        ]
        for code, values in zip(built.columns, columns, strict=False):
            if bad := across.count(~np.isfinite(values)):
                raise formula.source.error(_not_finite(named(code), bad))
            redundant = any(part in code for part in implied)
            regressors.append(Regressor(named(code, "`"), named(code), label, values, redundant))
    factors = {spell(input_of(formula.variables[i])): v.factor for i, v in variables.items()}
    return regressors, {name: factor for name, factor in factors.items() if factor}


def columns_of(formula: Formula, scope: Scope) -> Floats:
    """The intercept and the formula's other columns, (columns, rows)."""
    regressors = expand(formula, replace(scope, diagnostics=[]))[0]
    return np.array([np.ones(scope.n), *(own.values for own in regressors if not own.redundant)])


def at_further_rows(
    formula: Formula, scope: Scope, own: Floats, extended: Mapping[str, Column]
) -> Floats | None:
    """`own` has `columns_of` the scope, in any units. These are its values at further rows.

    `extended` has the scope's rows and then those. None if they would change the model.
    """
    n, size = scope.n, len(next(iter(extended.values())).missing)
    every = columns_of(
        formula, Scope(extended, size, scope.date_format, [], scope.numeric, knots_from=n)
    )
    if len(every) != len(own):
        return None
    if not np.array_equal(every[:, :n], own):  # as when poly or scale has seen the further rows
        every[1:] -= every[1:].mean(axis=1, keepdims=True)
        every /= np.abs(every).max(axis=1, keepdims=True).clip(1e-300)
        every = np.linalg.lstsq(every[:, :n].T, own.T)[0].T @ every
        if (np.abs(every[:, :n] - own).max(axis=1) > 1e-7 * np.abs(own).max(axis=1)).any():
            return None
    return every[:, n:]
