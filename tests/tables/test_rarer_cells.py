"""Unusual cells, lines and expressions, read by the functions that settle them."""

import codecs

import numpy as np
import pandas as pd
import pytest

from tests.support import analyse, assert_same_numbers, patients
from wate_dist import InputError
from wate_dist.tables import coercion, dates
from wate_dist.tables.columns import Factor, sort_key
from wate_dist.tables.files.delimited import find_encoding, has_row_names
from wate_dist.tables.missing_codes import blank_codes
from wate_dist.tables.request import Request, other_positions

DATA = patients()


def request(*columns, **settings):
    return Request.of(columns, (), (), settings)


@pytest.mark.parametrize(
    ("top", "firsts", "last", "has_names", "said"),
    [
        (['"a"', '"1"'], "21", "5", True, ""),
        (['"a"', "1"], "21", "5", True, "read as a row name"),
        (['"a"', '"1"'], "21", "", True, "read as a row name"),
        (["a", "1"], "12", "", False, "was ignored"),
        (["a", "1"], "21", "", False, ""),
        (['"a"', '"x"'], "xy", "", False, ""),
        (['"a"'], "", "", False, ""),
    ],
)
def test_a_field_more_than_the_header_has(top, firsts, last, has_names, said):
    rows, diagnostics = [[first, "7", last] for first in firsts], []
    assert has_row_names(["a", "b"], rows, top, request(), diagnostics) == has_names
    assert [said in own.message for own in diagnostics] == [True] * bool(said)


@pytest.mark.parametrize(
    ("data", "name", "encoding"),
    [
        ("возраст,z\n1,2".encode("cp1251"), "возраст", "cp1251"),
        ("âge,z\n1,2".encode("mac_roman"), "âge", "mac_roman"),
        (b"age,z\n1,\x81", "age", "cp1251"),  # which the two before it lack
        (b"age,z\n1,caf\xc3", "age", "cp1252"),
    ],
)
def test_a_code_page_is_found_by_the_columns_names(data, name, encoding):
    assert find_encoding(data, request(name), []) == encoding


@pytest.mark.parametrize(
    ("data", "given", "words"),
    [
        (codecs.BOM_UTF8 + b"\xff", None, "not valid utf-8"),
        (b"\0\0\xff", "ascii", "not valid ascii"),
        (b"\0\0\xff", None, "neither text nor"),
    ],
)
def test_bytes_that_are_not_what_they_claim(data, given, words):
    with pytest.raises(InputError, match=words):
        find_encoding(data, request(encoding=given), [])


def test_which_unused_columns_are_kept_as_clues():
    header = ["x", "y", "", "first", "id", "middle", "last"]
    assert list(other_positions(header, [0, 1], 10)) == ["first", "id", "middle", "last"]
    assert list(other_positions(header, [0, 1], 10**7)) == ["id", "middle", "last"]


@pytest.mark.parametrize(("text", "amount"), [("$ -", 0), ("-", None), ("$$5", None), ("($5)", -5)])
def test_an_amount_of_money(text, amount):
    assert coercion._amount(text, ".") == amount


def test_labels_sort_as_numbers_and_then_as_words():
    labels = ["-1", "0", "0.5", "10", "a", "B"]
    assert sorted([*labels[1::2], *labels[::2]], key=sort_key) == labels


def test_a_missing_code_may_be_a_labels_number():
    column = Factor(np.arange(2), ["Yes", "Refused"], labelled=[["1", "Yes"], ["9", "Refused"]])
    assert blank_codes(column, "a", {"9"}, None).levels == ["Yes"]


def test_a_missing_date_matches_with_or_without_its_hour():
    column = dates.parse(["2020-01-01 08:00", "2020-01-02 08:00", "2020-01-02 09:00"], None)
    blanked = blank_codes(column, "a", {"2020-01-01", "2020-01-02 09:00"}, None)
    assert list(blanked.missing) == [True, False, True]


def swapped(text, count):
    levels = [text, *(f"2020-{day % 12 + 1:02}-{(day + 1) % 12 + 1:02}" for day in range(count))]
    return dates.mended(Factor(np.arange(len(levels)), levels), "a", []).levels[:2]


def test_days_and_months_are_swapped_back_only_on_clear_signs():
    assert swapped("25/04/2020", 5) == ["2020-04-25", "2020-02-01"]
    assert swapped("25/04/20", 5) == ["25/04/20", "2020-02-01"]
    assert swapped("12/04/2020", 5) == ["12/04/2020", "2020-01-02"]
    with pytest.raises(InputError, match="Check those dates"):
        swapped("25/04/2020", 4)  # which is so 1 time in 40 by chance


START = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.age, unit="D")
TIMED = DATA.assign(start=START, end=START + pd.to_timedelta(DATA.income, unit="s"))
TIMED["gap"] = DATA.income.mask(DATA.index < 9)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("(end - start) * 86400", DATA.income),
        ("(income + start) - start", DATA.income),
        ("income * 2^2", DATA.income),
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
