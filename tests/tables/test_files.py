"""Files as people save them give the numbers of the table that they hold."""

import gzip
import sys
import zipfile

import fsspec
import pandas as pd
import pyreadstat
import pytest
import rdata

from tests.support import analyse, assert_same_numbers, patients, warning
from wate_dist import InputError

DATA = patients(120).replace({"site": {"east": "Zürich", "west": "Besançon"}})
CSV = DATA.to_csv(index=False)
HEADER, *LINES = CSV.splitlines()
EUROPEAN = DATA.to_csv(index=False, sep=";", decimal=",")


@pytest.fixture(scope="module")
def clean():
    return analyse(DATA)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


TEXTS = {
    "plain": CSV,
    "a byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16 with tabs": DATA.to_csv(index=False, sep="\t").encode("utf-16"),
    "UTF-16 without a mark": CSV.encode("utf-16-be"),
    "a Windows code page": CSV.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CSV.replace("\n", "\r"),
    "semicolons and decimal commas": EUROPEAN,
    "quoted decimal commas": DATA.to_csv(index=False, decimal=","),
    "Excel's sep line": f"sep=;\n{EUROPEAN}",
    "a title": f'Patients of "site, 2024\n\nExported 1 May,,,,\n{CSV}',
    "empty rows": "\n".join([HEADER, "", *LINES[:9], ",,,,", " ", *LINES[9:], "", ",,,,"]),
    "spaces round everything": CSV.replace(",", " , "),
    "capitals in the header": "\n".join([HEADER.upper(), *LINES]),
    "capitals in labels": CSV.replace("north", "NORTH", 5),
    "R's row names": DATA.to_csv(quoting=2),
    "trailing delimiters": CSV.replace("\n", ",\n"),
    "thousands marks": DATA.assign(age=(DATA.age * 1000).map("{:,}".format)).to_csv(),
    "an unused column of notes": DATA.assign(note='said "no",\nthen left').to_csv(index=False),
    "a very long note": DATA.assign(note=["x" * 200_000, *DATA.site[1:]]).to_csv(index=False),
    "labels padded with NUL": CSV.replace("north", "north\0\0", 5),
    "full-width digits": CSV.replace(".", "．", 1).replace("7", "７", 3),
    "gzip": gzip.compress(CSV.encode()),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_files(clean, saved, name):
    result = analyse(saved(TEXTS[name]))
    assert_same_numbers(result, clean)
    assert "site=Zürich" in result.balance.index


def write_workbook(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["this file"]}).to_excel(book, sheet_name="Notes")
        DATA.to_excel(book, sheet_name="Data", startrow=3, startcol=1, index=False)
        book.sheets["Data"]["A1"] = "Patients"


def write_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("export/data.csv", CSV)


FOR_R = DATA.astype({"site": "category", "z": "int32", "age": "int32"})
WRITERS = {
    "parquet": DATA.to_parquet,
    "tsv.gz": lambda path: DATA.to_csv(path, sep="\t"),
    "zip": write_zip,
    "xlsx": write_workbook,
    "dta": lambda path: FOR_R.to_stata(path, version=118),
    "sav": lambda path: pyreadstat.write_sav(DATA, str(path)),
    "xpt": lambda path: pyreadstat.write_xport(DATA, str(path)),
    "rds": lambda path: rdata.write_rds(path, FOR_R),
    "rda": lambda path: rdata.write_rda(path, {"other": FOR_R[["age"]], "patients": FOR_R}),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_formats_whole_and_cut_short(clean, tmp_path, suffix):
    path = tmp_path / f"my data.{suffix}"
    WRITERS[suffix](path)
    assert_same_numbers(analyse(path), clean)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 3])
    with pytest.raises(InputError, match="whole"):
        analyse(path)


def test_a_uri_and_a_home_path(clean, saved, tmp_path, monkeypatch):
    fsspec.filesystem("memory").pipe_file("/study/data.csv", CSV.encode())
    assert_same_numbers(analyse("memory://study/data.csv"), clean)
    for name in ("HOME", "USERPROFILE"):  # the second is Windows's
        monkeypatch.setenv(name, str(tmp_path))
    assert_same_numbers(analyse(f"~/{saved(CSV, 'a [1].csv').name}"), clean)


def with_ages(ages, **options):
    return DATA.assign(age=ages).to_csv(index=False, **options)


@pytest.mark.parametrize(
    ("content", "pattern", "settles"),
    [
        (
            DATA.round({"y": 0, "income": 0})
            .convert_dtypes()
            .assign(age=DATA.age.map("{},000".format))
            .to_csv(index=False, sep="\t"),
            "'age'.*decimal mark or a thousands mark.*decimal=",
            {"decimal": ","},
        ),
        (
            with_ages(["refused", *DATA.age[1:]]),
            "'age' looks numeric.*1 row: 'refused'.*na_values",
            {"na_values": ["refused"]},
        ),
    ],
    ids=["decimal", "stray word"],
)
def test_an_ambiguous_file_names_the_key_that_settles_it(saved, content, pattern, settles):
    with pytest.raises(InputError, match=pattern):
        analyse(saved(content))
    assert len(analyse(saved(content), file_options=settles, missing="drop").table) == 10


def test_two_sheets_that_could_be_meant(clean, tmp_path):
    path = tmp_path / "data.xlsx"
    with pd.ExcelWriter(path) as book:
        DATA.head(60).to_excel(book, sheet_name="2023")
        DATA.to_excel(book, sheet_name="2024")
    with pytest.raises(InputError, match=r"'2023', '2024'.*sheet="):
        analyse(path)
    assert_same_numbers(analyse(path, file_options={"sheet": 2024}), clean)


@pytest.mark.parametrize(
    ("content", "pattern"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (CSV + "Source: the registry\n", "Line 122 .* 1 field"),
        (CSV.replace("north", "north, upper", 1), "6 fields.*quotes"),
        (CSV.replace("north", '"north', 1), "quote .* not closed"),
        (CSV.replace("income", "incomes"), "Did you mean 'incomes'"),
        (with_ages(["NA", *DATA.age[1:]]), r"'age' \(1\)"),
    ],
    ids=lambda value: value[:12],
)
def test_broken_files(saved, content, pattern):
    with pytest.raises(InputError, match=pattern):
        analyse(saved(content))


def test_a_missing_file_and_a_missing_extra(saved, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="no such file"):
        analyse(tmp_path / "absent.csv")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"\[formats\]"):
        analyse(saved(b"$FL2", "data.sav"))


def test_a_label_lost_to_a_guessed_encoding_names_the_key(saved, clean):
    text = DATA.replace(
        {"z": {1: "лечение", 0: "контроль"}, "site": {"Zürich": "Z", "Besançon": "B"}}
    )
    path = saved(text.to_csv(index=False).encode("cp1251"))
    with pytest.raises(InputError, match="set encoding"):
        analyse(path, treated="лечение")
    settled = analyse(path, treated="лечение", file_options={"encoding": "cp1251"})
    assert_same_numbers(settled, clean)


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("points_in_use", [True, False])
def test_pairs_of_answers_are_not_decimals(saved, delimiter, points_in_use):
    table = DATA.assign(drugs=DATA.age.mod(3).map({0: "1,2", 1: "2,3", 2: "1"}), whole=DATA.age**2)
    path = saved(table.to_csv(index=False, sep=delimiter))
    settings = {"covariates": ["drugs"], "outcome": "y" if points_in_use else "whole"}
    with pytest.raises(InputError, match=r"'drugs'.*'1,2'.*decimal=,.*categorical"):
        analyse(path, **settings)
    settings["categorical"] = ["drugs"]
    assert_same_numbers(analyse(path, **settings), analyse(table, **settings))


def test_pairs_of_answers_in_a_workbook(tmp_path):
    DATA.assign(drugs=DATA.age.mod(3).map({0: "1,2", 1: 3, 2: 1})).to_excel(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"'drugs'.*'1,2'"):
        analyse(tmp_path / "a.xlsx", covariates=["drugs"])


def test_a_field_more_than_the_header(clean, saved):
    def lines(header, first, last):
        return saved("\n".join([header, *(f"{first(i)}{x}{last}" for i, x in enumerate(LINES))]))

    unquoted_names = analyse(lines(HEADER, "p{},".format, ""))
    assert "row_names=false" in warning(unquoted_names, "row name")
    trailing = [
        analyse(lines(HEADER, lambda _: "", ",")),
        analyse(lines(f"id,{HEADER}", "{},".format, ",")),
    ]
    assert not any(result.warnings for result in trailing)
    doubtful = lines(f"{HEADER},note", "{},".format, ",")
    with pytest.raises(InputError, match="row_names=true"):
        analyse(doubtful)
    for result in (unquoted_names, *trailing, analyse(doubtful, file_options={"row_names": True})):
        assert_same_numbers(result, clean)


@pytest.mark.parametrize("suffix", ["csv.gz", "csv.bz2", "csv.xz", "zip", "xlsx", "parquet", "rds"])
def test_the_limit_on_unpacking(clean, tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    WRITERS.get(suffix, DATA.to_csv)(path)
    with pytest.raises(InputError, match=r"more than 1e-06 GB.*unpack_limit"):
        analyse(path, file_options={"unpack_limit": 1e-6})
    assert_same_numbers(analyse(path, file_options={"unpack_limit": 1e-3}), clean)


def test_a_small_archive_of_many_gigabytes(saved):
    path = saved(gzip.compress(gzip.compress(bytes(10**7)) * 2000), "data.rds")
    assert path.stat().st_size < 100_000
    with pytest.raises(InputError, match=r"more than 0\.25 GB"):
        analyse(path)


def test_a_stray_cell_in_the_far_corner(clean, tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        DATA.to_excel(book, sheet_name="Data")
        book.sheets["Data"]["XFD50000"] = "x"
    assert_same_numbers(analyse(tmp_path / "a.xlsx"), clean)


@pytest.mark.parametrize(
    ("codes", "words"),
    [(["401", "0401", "5"], "only in their zeros"), (["1,2", "1", "3"], "answers")],
)
def test_codes_that_were_read_as_numbers_say_so(saved, codes, words):
    table = DATA[["z", "age"]].assign(y=DATA.y.round().astype(int), c=codes * 40)
    result = analyse(saved(table.to_csv(sep=";")), covariates=["c"])
    assert "categorical" in warning(result, words)
