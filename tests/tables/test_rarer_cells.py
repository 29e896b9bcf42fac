"""Unusual cells, lines and expressions, read by the functions that settle them."""

import codecs

import numpy as np
import pandas as pd
import pytest

from tests.support import analyse, assert_same_numbers, patients
from wate_dist import InputError
from wate_dist.tables import coercion, dates
from wate_dist.tables.columns import Factor, Numbers, as_number, sort_key, tidy
from wate_dist.tables.files.delimited import find_encoding, has_row_names
from wate_dist.tables.missing_codes import about_heaps, blank_codes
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
        (['"a"', '"1"'], "11", "5", False, ""),
        (['"a"', '"1"'], "1y", "", False, ""),
        (["a", "1"], "132", "", False, ""),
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
    ("texts", "values"),
    [
        (["$1,234", "$5"], [1234, 5]),
        (["€5", "€6"], [5, 6]),
        (["€1.234,5", "€6"], [1234.5, 6]),
        (["€1,234", "€5"], None),
        (["$1.234", "$5"], None),
        (["$1,2,3", "$5"], None),
    ],
)
def test_a_column_of_amounts_needs_a_clear_decimal_mark(texts, values):
    found = coercion.amounts(Factor(np.arange(2), texts))
    assert (found and list(found.values)) == values
    assert coercion.amounts(Factor(np.arange(2), texts, categorical=True)) is None
    assert coercion.is_money(texts[0]) and not coercion.is_money("US$")


def test_a_missing_code_that_is_a_values_label():
    column = Numbers(np.array([1.0, 2, 99]), labels={1: "5", 2: "99.0", 99: "7"})
    assert list(blank_codes(column, "a", {"99"}, None).missing) == [False, True, False]


def test_a_time_far_beyond_the_others_is_told_as_such():
    times = np.append(np.arange(1.0, 200), [9999] * 9)
    assert "far from its other values" in about_heaps("days", times).message


@pytest.mark.parametrize(
    ("levels", "outcome"),
    [
        (["25/04/2020", "03/04/2020", *(f"2020-01-0{day}" for day in range(2, 9))], "kept"),
        (["25/04/2020", *(f"2020-0{day}-0{day}" for day in range(1, 9))], "kept"),
        (["25/04/2020", *(f"2020-01-{day:02}" for day in range(1, 29))], "kept"),
        (["25/04/2020", *(f"2020-0{m}-0{d}" for m in range(1, 6) for d in (1, 2))], "refused"),
        (["25/04/2020", *(f"2020-0{m}-0{d}" for m in range(1, 6) for d in (1, 2, 3))], "swapped"),
        (
            [
                "25/04/2020",
                "2020-01-20",
                *(f"2020-0{m}-0{d}" for m in range(1, 9) for d in (1, 2, 3)),
            ],
            "refused",
        ),
    ],
    ids=["early text", "symmetric", "ordinary", "two days", "three days", "one late cell"],
)
def test_which_mixtures_of_dates_were_swapped(levels, outcome):
    factor = Factor(np.arange(len(levels)), levels)
    try:
        found = "kept" if dates.mended(factor, "a", []).levels == levels else "swapped"
    except InputError:
        found = "refused"
    assert found == outcome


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


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_wide_text_without_a_mark(encoding):
    assert find_encoding("age,z\n1,2".encode(encoding), request(), []) == encoding
    assert find_encoding("age,z\n1,2".encode("utf-32"), request(), []) == "utf-32"
    with pytest.raises(InputError, match="not valid ascii"):
        find_encoding("âge".encode(), request(encoding="ascii"), [])


@pytest.mark.parametrize("mark", ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_each_mark_of_an_encoding(mark):
    assert find_encoding("\ufeffage".encode(mark), request(), []) == mark[:6]


@pytest.mark.parametrize(("header", "name"), [("ВОЗРАСТ", "возраст"), ("возраст", "ВОЗРАСТ")])
def test_a_name_in_another_case_still_shows_the_code_page(header, name):
    assert find_encoding(header.encode("cp1251"), request(name), []) == "cp1251"


@pytest.mark.parametrize(
    ("label", "text"),
    [(b"caf\xff", "caf\ufffd"), ("a\0\0", "a"), (np.float32(2), "2"), ("a\x1bb", "a\\x1bb")],
)
def test_a_label_is_made_fit_to_show(label, text):
    assert tidy(label) == text


def test_truth_values_are_numbers():
    assert [as_number(own) for own in ("TRUE", "false", "yes")] == [1, 0, None]


def test_levels_that_no_row_has_spoil_neither_amounts_nor_dates():
    assert list(coercion.amounts(Factor(np.arange(2), ["$1", "$2", "none"])).values) == [1, 2]
    levels = ["25/04/2020", *(f"2020-01-0{day}" for day in range(2, 9)), "03/04/2020"]
    assert dates.mended(Factor(np.arange(8), levels), "a", []).levels[1] == "2020-02-01"


def test_a_missing_word_in_any_case():
    assert blank_codes(Factor(np.arange(2), ["a", "Unknown"]), "x", {"unknown"}, None).levels == [
        "a"
    ]
