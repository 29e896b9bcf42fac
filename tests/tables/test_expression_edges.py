"""Expressions on dates, on gaps and with no answer."""

import pandas as pd
import pytest

from tests.support import analyse, assert_same_numbers, patients
from wate_dist import InputError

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
