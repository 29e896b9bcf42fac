"""Delimited text with an odd header, code page or mark of its encoding."""

import codecs

import pytest

from wate_dist import InputError
from wate_dist.tables.files.delimited import find_encoding, has_row_names
from wate_dist.tables.request import Request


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
    "name",
    [
        "PatID",
        "no",
        "nr",
        "num",
        "number",
        "seq",
        "SEQN",
        "index",
        "row",
        "obs",
        "case",
        "patient",
        "subject",
        "id.",
    ],
)
def test_a_first_column_of_ids_is_not_taken_for_row_names(name):
    rows, diagnostics = [[first, "7", ""] for first in "12"], []
    assert not has_row_names([name, "b"], rows, ['"a"', '"1"'], request(), diagnostics)
    assert not diagnostics


@pytest.mark.parametrize(("lasts", "has_names"), [(["5", ""], True), ([" ", " "], False)])
def test_the_last_field_is_in_use_if_any_row_has_a_value_there(lasts, has_names):
    rows = [[first, "7", last] for first, last in zip("xy", lasts, strict=True)]
    assert has_row_names(["a", "b"], rows, ['"a"', '"x"'], request(), []) == has_names


@pytest.mark.parametrize(
    ("name", "encoding"),
    {
        "płeć": "cp1250",
        "ηλικία": "cp1253",
        "yaş": "cp1254",
        "גיל": "cp1255",
        "عمر": "cp1256",
        "amžius_ų": "cp1257",
        "größe": "cp850",
        "年齢": "cp932",
        "年龄": "gb18030",
        "나이": "cp949",
        "年齡": "cp950",
    }.items(),
)
def test_each_code_page_is_found_and_named(name, encoding):
    diagnostics, data = [], f"z,{name}\n1,2".encode(encoding)
    assert find_encoding(data, request("z", name), diagnostics) == encoding
    assert f"read as {encoding}." in diagnostics[0].message


def test_a_byte_that_is_not_utf_8_counts_however_late_it_comes():
    assert find_encoding(b"1,2\n" * 2**18 + b"\xe9\n", request(), []) == "cp1252"


@pytest.mark.parametrize("given", [False, True])
def test_the_users_word_on_row_names_settles_it(given):
    rows, top = [["1", "7", "5"]], ['"a"', '"1"']
    assert has_row_names(["a", "b"], rows, top, request(row_names=given), []) == given


@pytest.mark.parametrize(("top", "advice"), [(['"a"', '"1"'], "false"), (["a", "1"], "true")])
def test_a_guess_about_row_names_says_how_to_reverse_it(top, advice):
    has_row_names(["a", "b"], [["1", "7", ""]], top, request(), diagnostics := [])
    assert diagnostics[0].message.startswith("Each line has one field more than the header. ")
    assert diagnostics[0].message.endswith(f"set row_names={advice}.")


@pytest.mark.parametrize(("first", "is_told"), [("id", False), ("idea", True)])
def test_only_a_whole_name_marks_the_first_column_as_an_id(first, is_told):
    found, rows = [], [["1", "5", ""], ["2", "6", ""]]
    assert not has_row_names([first, "b"], rows, ["a", "1"], request(), found)
    assert bool(found) == is_told


def test_lines_with_two_fields_too_many_have_no_row_names():
    assert not has_row_names(["a"], [["1", "5", "6"]], ['"a"', '"1"'], request(), [])


def test_a_character_may_span_two_pieces_of_a_large_file():
    data = b"a" * (2**20 - 1) + "é".encode()
    assert find_encoding(data, request(), []) == "utf-8"


def test_a_code_page_is_found_by_a_name_far_along_the_header():
    data = ("column," * 2000 + "возраст\n").encode("cp1251")
    assert find_encoding(data, request("возраст"), []) == "cp1251"
