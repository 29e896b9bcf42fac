"""Amounts, labels, missing codes and dates, read by the functions that settle them."""

from dataclasses import replace

import numpy as np
import pytest

from wate_dist import InputError
from wate_dist.tables import coercion, dates, request
from wate_dist.tables.columns import Factor, Numbers, as_number, decode, fold, sort_key, tidy
from wate_dist.tables.missing_codes import about_heaps, blank_codes
from wate_dist.tables.request import other_positions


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


@pytest.mark.parametrize(
    ("text", "amount"),
    [
        *((f"{sign}5", 5) for sign in ("$", "US$", "CAD$", "€", "£", "¥", "₹")),
        *((f"$1{space}234", 1234) for space in ", '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"),
        ("\N{MINUS SIGN}$5", -5),
        ("$0,234", None),
    ],
)
def test_the_ways_to_write_an_amount(text, amount):
    assert coercion._amount(text, ".") == amount


def test_a_blank_amount_stays_blank_beside_a_level_that_no_row_has():
    column = Factor(np.array([2, -1, 1]), ["£1", "$2", "$3"])
    np.testing.assert_array_equal(coercion.amounts(column).values, [3, np.nan, 2])


def test_labels_are_folded_but_not_simplified():
    assert fold("Straße") == fold("STRASSE") and tidy("m²") == "m²"
    assert (
        as_number("-Infinity") == -np.inf
        and as_number("\N{LATIN SMALL LETTER DOTLESS I}nf") is None
    )


@pytest.mark.parametrize(("encoding", "text"), [("cp1251", "Г©"), ("no such", "é"), (None, "é")])
def test_a_files_own_word_on_its_encoding_comes_first(encoding, text):
    assert decode("é".encode(), encoding) == text


@pytest.mark.parametrize("mark", "/.-")
@pytest.mark.parametrize("clock", ["", " 08:30", "T08:30"])
def test_dates_that_are_swapped_back_keep_their_hour(mark, clock):
    hour = clock.replace("T", " ")
    cells = [f"2020-{day:02}-{day + 1:02}{clock}" for day in range(1, 7)]
    column = Factor(np.arange(1, 8), ["unused", mark.join(["25", "04", "2020"]) + hour, *cells])
    found = dates.mended(column, "a", [])
    assert [found.levels[code] for code in found.codes[:2]] == [
        f"2020-04-25{hour}",
        f"2020-02-01{clock}",
    ]
    declared = replace(column, categorical=True)
    assert dates.mended(declared, "a", []) is declared


def test_one_late_day_among_a_dozen_may_be_chance():
    cells = [f"2020-{day:02}-{day % 12 + 1:02}" for day in range(1, 12)]
    column = Factor(np.arange(13), ["25/04/2020", "2020-01-20", *cells])
    assert dates.mended(column, "a", []) is column


def test_missing_codes_among_long_numbers_dates_and_labels():
    long = Numbers(np.array([2.0**60, -9]))
    assert list(blank_codes(long, "a", {"-9"}, None).missing) == [False, True]
    with pytest.raises(InputError, match="Column 'a'"):
        blank_codes(long, "a", {str(2**60)}, None)
    days = dates.parse(["01/02/1900", "02/01/1900"], "%d/%m/%Y")
    assert list(blank_codes(days, "a", {"01/02/1900"}, "%d/%m/%Y").missing) == [True, False]
    labels = Factor(np.arange(3), ["1,0", "1,000", str(-(2**60) - 1)])
    assert blank_codes(labels, "a", {"1", str(-(2**60))}, None).levels == labels.levels[1:]


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        (request.ENDPOINT, "PARAMCD param Parameter endpoint etype outcome"),
        (request.PERSON, "id pid ptid sid uid eid MRN SEQN _mi_id patid patno USUBJID subjid"),
        (request.PERSON, "SubjectID subj_no patient_nr pat_num PtNumber person_id participant_id"),
        (request.PERSON, "record_id study_id case_no subject patient person participant"),
        (request.ENTRY, "t0 time_0 tstart entry enter_time TimeBegin"),
        (
            request.PERHAPS_ENTRY,
            "agestart entryage enterday beginning ltrunc age_t0 day_in from left",
        ),
    ],
)
def test_the_names_that_registries_give_their_columns(pattern, names):
    assert all(pattern.search(request.words(name)) for name in names.split())
    assert not pattern.search(request.words("weight"))


def test_a_wide_table_keeps_sixty_unused_columns_as_clues():
    assert len(other_positions([f"x{j}" for j in range(99)], [], 10)) == 60


def test_bytes_that_no_code_page_has_are_still_read():
    assert decode(b"a\x81") == "a\x81"


def test_a_code_among_the_times_is_told_by_how_often_it_comes():
    times = np.append(np.arange(1.0, 2000), [999] * 20)
    assert "999 in 21 rows, far more often" in about_heaps("a", times).message


def test_an_extreme_code_is_told_under_its_columns_name():
    assert about_heaps("a", np.append(np.arange(20.0, 90), [-99] * 3)).subject == "a"


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("$1,234,567.5", ".", 1234567.5),
        ("1 234,5 €", ",", 1234.5),
        ("1'234,5 €", ",", 1234.5),
        ("1\N{NO-BREAK SPACE}234,5 €", ",", 1234.5),
        ("1\N{NARROW NO-BREAK SPACE}234.5 €", ".", 1234.5),
    ],
)
def test_the_marks_between_thousands(text, decimal, value):
    assert coercion._amount(text, decimal) == value


@pytest.mark.parametrize(
    ("text", "value"),
    [("1e+3", 1000), (".5", 0.5), ("\N{FULLWIDTH HYPHEN-MINUS}2\N{FULLWIDTH FULL STOP}5", -2.5)],
)
def test_rarer_ways_to_write_a_number(text, value):
    assert as_number(text) == value


def test_a_date_has_one_kind_of_separator():
    assert dates._in_standard_order("25/04-2020") == "25/04-2020"


def test_swapped_dates_are_counted_by_cell():
    levels = ["25/04/2020", *(f"2020-0{month}-0{day}" for month in (5, 6) for day in (1, 2, 3))]
    found = []
    dates.mended(Factor(np.arange(21) % 7, levels), "day", found)
    assert "always 12 or less" in found[0].message and "in 18 date cells" in found[0].message


def test_codes_are_named_in_order():
    values = np.array([*range(20, 60), 999, 999, -99, -99], float)
    assert "is -99 in 2 rows and 999 in 2 rows" in about_heaps("age", values).message


def test_ten_million_cells_of_unused_columns_are_kept():
    header = [f"c{i}" for i in range(30)]
    assert len(other_positions(header, [], 10**6)) == 10
