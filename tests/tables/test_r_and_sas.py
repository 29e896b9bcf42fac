"""Files that R itself wrote (see samples/make.R), and SAS and SPSS files with awkward parts."""

import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from tests.support import analyse, assert_same_numbers
from wate_dist import InputError
from wate_dist.tables.files import r_stream

SAMPLES = Path(__file__).parent / "samples"
PLAIN = pd.read_csv(SAMPLES.parent / "inputs" / "plain.csv")
SCORES = pd.read_csv(SAMPLES / "scores.csv")
BASE = {"covariates": ["age", "bmi"]}
ROW = np.arange(1, len(PLAIN) + 1)


@pytest.mark.parametrize("file", ["workspace.RData", "ascii.rds", "version2.rds"])
@pytest.mark.parametrize(
    ("settings", "by_hand"),
    [
        ({"covariates": ["scaled", "bmi"]}, PLAIN),
        ({"covariates": ["text", "row"]}, PLAIN.assign(bmi=ROW)),
        ({"covariates": ["years", "bmi"], "missing": "drop"}, PLAIN[3:]),
        ({"outcome": "cost", "missing": "drop"}, PLAIN.assign(y=100 * PLAIN.y)[3:]),
        ({"outcome": "died", "outcome_event": "Yes"}, PLAIN.assign(y=PLAIN.ev)),
        ({"subset": "sex == 'Male' | sex == 'f' & site != 'Zürich'"},
         PLAIN.query("age % 2 == 0 or race != 1")),
        ({"subset": "as.Date(seen) <= '2018-06-11'"}, PLAIN.query("age <= 60")),
    ],
)  # fmt: skip
def test_r_columns(file, settings, by_hand):
    result = analyse(SAMPLES / file, **(BASE | settings))
    assert_same_numbers(result, analyse(by_hand, **BASE))


def test_ids_beyond_double_precision_stay_apart():
    result = analyse(SAMPLES / "workspace.RData", **BASE, cluster="id")
    assert_same_numbers(result, analyse(PLAIN.assign(id=ROW % 40), **BASE, cluster="id"))


@pytest.mark.parametrize("name", ["wide", "nested"])
def test_a_matrix_or_list_is_refused_only_when_used(name):
    with pytest.raises(InputError, match=f"'{name}' holds a matrix or a list"):
        analyse(SAMPLES / "workspace.RData", covariates=[name])


@pytest.mark.parametrize("formula", SCORES)
def test_formulas_give_rs_fitted_scores(formula):
    models = {"covariates": None, "propensity": formula, "estimator": "hajek"}
    result = analyse(SAMPLES / "version2.rds", **models)
    np.testing.assert_allclose(result.propensity, SCORES[formula], rtol=1e-6)


def test_write_table_with_spaces_and_escaped_quotes():
    result = analyse(SAMPLES / "write_table.txt", **BASE, subset="""note != 'said "no" twice'""")
    assert_same_numbers(result, analyse(PLAIN[3:], **BASE))


def test_sas7bdat_with_a_date():
    result = analyse(SAMPLES / "table.sas7bdat", **BASE, subset="visit > 2018-10-08")
    assert_same_numbers(result, analyse(PLAIN.query("age > 40"), **BASE))


def test_spss_missing_values_of_numbers_and_text(tmp_path):
    table = PLAIN.assign(age=PLAIN.age.mask(ROW <= 2, 998), s=np.where(ROW == 3, "?", ROW % 2))
    declared = {"age": [{"lo": 990, "hi": 999}], "s": ["?"]}
    pyreadstat.write_sav(table, str(tmp_path / "a.sav"), missing_ranges=declared)
    settings = {"covariates": ["age", "s"], "missing": "drop"}
    assert_same_numbers(analyse(tmp_path / "a.sav", **settings), analyse(table[3:], **settings))


def test_a_bad_date_and_a_bad_byte_in_unused_parts(tmp_path):
    path = tmp_path / "a.sav"
    table = PLAIN.assign(when=1e18, note="it?s", site=np.where(ROW % 2, "Süd", "Nord"))
    pyreadstat.write_sav(table, str(path), variable_format={"when": "DATE11"})
    path.write_bytes(path.read_bytes().replace(b"it?s", b"it\x92s"))
    settings = {"covariates": ["age", "site"]}
    for subset in (None, "note == 'it’s'"):
        result = analyse(path, **settings, subset=subset)
        assert_same_numbers(result, analyse(table, **settings))
        assert "site=Süd" in result.balance.index


@pytest.mark.parametrize(
    ("written", "noted", "given"), [("cp1251", "CP1251", None), ("cp1251", "CP1252", "cp1251")]
)
def test_text_is_in_the_encoding_that_r_noted_unless_another_is_given(written, noted, given):
    def text(content):
        return struct.pack(">i", len(content)) + content

    header = b"X\n" + struct.pack(">3i", 3, 0, 0) + text(noted.encode())
    one_string = struct.pack(">3i", 16, 1, 9) + text("да".encode(written))
    assert r_stream.parse(header + one_string, given).value == ["да"]
