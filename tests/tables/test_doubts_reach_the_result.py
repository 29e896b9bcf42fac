"""Whatever reads a column, in the study or in a target, its doubt arrives under that name."""

import numpy as np
import pandas as pd
import pytest

from tests.support import analyse, patients
from tests.tables.writers import write
from wate_dist import InputError

DATA = patients(200)
SWAPPED = ["25/04/2020", *(f"2020-0{month}-0{day}" for month in range(4, 9) for day in (1, 2, 3))]
DOUBTS = {
    "labels in two cases": ("merged_labels", ["low", "LOW", "high"], None),
    "codes with zeros": ("merged_codes", ["01", "1", "2"], None),
    "codes with zeros in a text file": ("merged_codes", ["01", "1", "2"], "csv"),
    "codes with zeros in a workbook": ("merged_codes", ["01", "1", "2"], "xlsx"),
    "labels in two cases in a text file": ("merged_labels", ["low", "LOW", "high"], "csv"),
    "swapped dates": ("swapped_dates", SWAPPED, None),
    "an open-ended date": ("placeholder_dates", ["2020-01-01", "2020-06-01", "1900-01-01"], None),
    "digits as text": ("text_as_numbers", ["1", "2", "3"], None),
}


@pytest.mark.parametrize("table", ["study", "target"])
@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_about_a_column(doubt, table, tmp_path):
    code, values, suffix = DOUBTS[doubt]
    data = DATA.assign(x=np.resize(values, len(DATA)))
    data = write(data, {}, tmp_path, suffix) if suffix else data
    result = analyse(data, covariates=["x"], target=data if table == "target" else None)
    found = {(own.code, own.subject): own.message for own in result.diagnostic_records}
    assert "'x'" in found[code, "target x" if table == "target" else "x"]


@pytest.mark.parametrize(
    ("settings", "code", "subject"),
    [
        ({"subset": "age > 30 & 3"}, "constant_condition", "subset"),
        ({"propensity": "age - 1"}, "formula", "propensity"),
        ({"outcome": "grade"}, "labelled_numbers", "grade"),
        ({"outcome": "grade", "censoring_model": "age"}, "labelled_numbers", "grade"),
        ({"outcome": "grade", "person_time": "age"}, "labelled_numbers", "grade"),
        ({"derive": {"x": "grade + age"}, "covariates": ["x"]}, "labelled_numbers", "grade"),
    ],
)
def test_a_doubt_about_its_use(settings, code, subject, tmp_path):
    data = DATA.drop(columns="site").assign(grade=DATA.age % 3 + 1).astype(float)
    path = write(data, {"grade": {1: "low", 2: "middle", 3: "high"}}, tmp_path, "dta")
    result = analyse(path, **{"covariates": ["income"]} | settings)
    assert (code, subject) in [(own.code, own.subject) for own in result.diagnostic_records]


def test_a_day_that_is_compared_with_hours_is_quoted():
    data = DATA.assign(day=pd.Timestamp("2020-01-01 08:00") + pd.to_timedelta(DATA.age, unit="D"))
    (text,) = analyse(data, subset="day <= '2020-03-01'").warnings
    assert "2020-03-01" in text.partition(" stands for")[0]


def test_a_targets_missing_codes_are_the_studys():
    target = patients(99, 1).assign(age=lambda own: own.age.mask(own.index < 2, -9))
    options = {"na_values": {"age": [-9], "y": [-9]}}
    result = analyse(DATA, target=target, file_options=options, missing="drop")
    assert any(own.startswith("In the target: Dropped 2 rows") for own in result.warnings)


@pytest.mark.parametrize("role", ["balance_covariates", "auxiliary"])
def test_amounts_of_money_are_numbers_in_any_role(role):
    data = DATA.assign(cost=[f"${value:,.2f}" for value in 999 * DATA.income])
    settings = {"missing": "impute", "imputations": 2, role: ["cost"], "covariates": ["age"]}
    gappy = {"age": DATA.age.mask(DATA.index < 5)}
    found, expected = (
        analyse(own.assign(**gappy), **settings)
        for own in (data, DATA.assign(cost=999 * DATA.income))
    )
    np.testing.assert_allclose(found.balance, expected.balance)


def test_a_column_of_lists_is_refused_by_name():
    with pytest.raises(InputError, match="Column 'x' holds lists"):
        analyse(DATA.assign(x=[[1]] * len(DATA)), covariates=["x"])
