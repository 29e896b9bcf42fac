"""Expressions on dates, on gaps and with no answer."""

import warnings

import numpy as np
import pandas as pd
import pytest

from tests.support import analyse, assert_same_numbers, patients, warning
from wate_dist import InputError
from wate_dist.tables.columns import Numbers
from wate_dist.tables.expressions.evaluation import Evaluator, makers_of_missing, parts
from wate_dist.tables.expressions.parser import Source
from wate_dist.tables.expressions.values import Scope

DATA = patients()
START = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.age, unit="D")
TIMED = DATA.assign(start=START, end=START + pd.to_timedelta(DATA.income, unit="s"))
TIMED["gap"] = DATA.income.mask(DATA.index < 9)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("(end - start) * 86400", DATA.income),
        ("(income + start) - start", DATA.income),
        ("income * 2^2", DATA.income),
        (
            "age %/% 7 + 10 * (age %% 3) + 100 * (age % 2)",
            DATA.age // 7 + 10 * (DATA.age % 3) + 100 * (DATA.age % 2),
        ),
        ("ifelse(age > 50, no = 0, yes = gap)", TIMED.gap.where(DATA.age > 50, 0)),
        ("income + ((end + 30.1) - end == 30.1) * age", DATA.income + DATA.age),
        (
            "(age - 50) %% 7 + 10 * ((age - 50) % 3)",
            (DATA.age - 50) % 7 + 10 * ((DATA.age - 50) % 3),
        ),
        ("gap^0 + age", DATA.age.mask(DATA.index < 9)),
        ("1^gap + age", DATA.age.mask(DATA.index < 9)),
        ("age * (gap > 1 & age < 0) + income", DATA.income),
        ("ifelse(age in [20, 21], 0, gap)", TIMED.gap.mask(DATA.age < 22, 0)),
    ],
)
def test_an_expression_beside_its_values(expression, expected):
    settings = {"covariates": ["x"], "missing": "drop"}
    found = analyse(TIMED, derive={"x": expression}, **settings)
    assert_same_numbers(found, analyse(TIMED.assign(x=expected), **settings), rtol=1e-6)


@pytest.mark.parametrize(
    "expression",
    [
        "ifelse(gap > 4, age, 0)",
        "ifelse(age > 0, gap, 0)",
        "ifelse(age < 0, 0, gap)",
    ],
)
def test_a_gap_that_an_expression_needs_is_imputed(expression):
    settings = {"covariates": ["x"], "missing": "impute", "imputations": 2}
    assert analyse(TIMED, derive={"x": expression}, **settings).imputation.imputed["gap"] == 9


@pytest.mark.parametrize(
    ("expression", "words"), [("age - start", "cannot be taken from"), ("age + 9^9^9", "too large")]
)
def test_arithmetic_that_has_no_answer(expression, words):
    with pytest.raises(InputError, match=words):
        analyse(TIMED, derive={"x": expression}, covariates=["x"])


def test_only_a_shifted_date_is_still_a_date():
    derive = {"a": "start - 30", "b": "start * 2", "c": "start + end", "d": "start + 30"}
    result = analyse(TIMED, derive=derive, covariates=["age"], balance_covariates=list(derive))
    kinds = {own.column: own.type for own in result.columns_read}
    assert [kinds[name] for name in derive] == ["date", "number", "number", "date"]


@pytest.mark.parametrize("expression", ["ifelse(old, gap, other)", "ifelse(!old, other, gap)"])
def test_a_gap_in_the_branch_that_is_not_taken_is_not_imputed(expression):
    data = TIMED.assign(old=DATA.index >= 4, other=DATA.age.mask(DATA.index % 100 < 5))
    settings = {"covariates": ["x"], "missing": "impute", "imputations": 2}
    imputed = analyse(data, derive={"x": expression}, **settings).imputation.imputed
    assert (imputed["gap"], imputed["other"]) == (5, 4)


def evaluator_of(expression):
    columns = {"a": [1, 0, np.nan], "b": [-1, 1, 1], "c": [1, -1, 1], "d": [np.nan, np.nan, 1]}
    scope = Scope({name: Numbers(np.array(own, float)) for name, own in columns.items()}, 3, None)
    source = Source.parse("x", expression)
    return Evaluator(source, scope), source.tree


def test_where_the_test_is_unknown_both_branches_count():
    found = parts(*evaluator_of("ifelse(a, b, c)"), np.ones(3, bool))
    assert [list(np.flatnonzero(rows)) for _, rows in found] == [[0, 1, 2], [0, 2], [1, 2]]


@pytest.mark.parametrize(
    ("expression", "rows", "makers"),
    [
        ("log(b) + log(c)", [0, 1], "bc"),
        ("log(b) + log(c)", [1, 2], "c"),
        ("log(b) + d", [0], "b"),
        ("ifelse(a, d, log(b))", [0, 1], ""),
        ("a + d", [0, 1, 2], ""),
    ],
)
def test_which_columns_an_expression_makes_missing(expression, rows, makers):
    assert makers_of_missing(*evaluator_of(expression), np.isin(range(3), rows)) == set(makers)


def test_both_sides_of_a_difference_of_digits_are_named():
    digits = {name: TIMED[name].dt.strftime("%Y%m%d").astype(int) for name in ("start", "end")}
    digits["end"] += 10_000 * (DATA.index % 3)
    result = analyse(DATA.assign(**digits), derive={"x": "end - start"}, covariates=["x"])
    assert warning(result, "The values of 'end' and 'start' look like dates")


def test_branches_count_only_in_the_rows_that_are_asked_for():
    found = parts(
        *evaluator_of("ifelse(TEST = a, YES = b, NO = c)"), np.array([False, False, True])
    )
    assert [(node.name, list(np.flatnonzero(rows))) for node, rows in found] == [
        (name, [2]) for name in "abc"
    ]


def test_tracing_a_gap_raises_none_of_numpys_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(parts(*evaluator_of("ifelse(log(b) / a > 0, c, d)"), np.ones(3, bool))) == 3


def evaluated(text, **columns):
    columns = {name: Numbers(np.array(values, float)) for name, values in columns.items()}
    source = Source.parse("x", text)
    scope = Scope(columns, len(columns["a"].values))
    return Evaluator(source, scope).column(source.tree).values.tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a // 2", [-2, 1, 3]),
        ("a %/% 2", [-2, 1, 3]),
        ("0 < a < 5", [0, 1, 0]),
        ("a + 1 / 0", [np.inf] * 3),
        ("10^(100 * a)", [1e-300, 1e300, np.inf]),
    ],
)
def test_whole_quotients_chained_comparisons_and_infinities(text, expected):
    np.testing.assert_allclose(evaluated(text, a=[-3, 3, 7]), expected)


@pytest.mark.parametrize(("numeric", "is_told"), [([], True), (["shift"], False)])
def test_a_sum_with_a_declared_number_raises_no_doubt_about_digits(numeric, is_told):
    data = DATA.assign(day=START.dt.strftime("%Y%m%d").astype(int), shift=DATA.income)
    result = analyse(data, derive={"x": "day + shift"}, covariates=["x"], numeric=numeric)
    assert any("written as digits" in text for text in result.warnings) == is_told
