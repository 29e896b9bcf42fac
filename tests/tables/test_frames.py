"""Untidy tables give the tidy table's numbers."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.support import analyse, assert_same_numbers, patients, polars_frame

DATA = patients()
BOOTSTRAPS = {"methods": "all", "resamples": 20}


@pytest.fixture(scope="module")
def clean():
    return analyse(DATA, **BOOTSTRAPS)


@pytest.mark.parametrize(
    ("control", "treated", "named"),
    [
        (False, True, None),
        (0.0, 1.0, None),
        ("0", "1", None),
        ("FALSE", "TRUE", None),
        (1, 2, 2),
        (2, 1, 1),
        (1.0, 2.0, "2"),
        ("placebo", "aspirin", "aspirin"),
        ("aspirin", "warfarin", "Warfarin"),
        (1, 0, 0),
    ],
)
def test_treatment_labels(clean, control, treated, named):
    result = analyse(
        DATA.assign(z=DATA.z.map({0: control, 1: treated})), treated=named, **BOOTSTRAPS
    )
    assert_same_numbers(result, clean)
    assert (
        f"({DATA.z.sum()} rows)" in repr(result).partition("Treated: z = ")[2].partition("Con")[0]
    )


TABLES = {
    "gaps in an unused column": DATA.assign(unused=np.nan),
    "unused levels": DATA.astype({"site": pd.CategoricalDtype(["a", "west", "north", "east"])}),
    "an unused treatment level": DATA.astype({"z": pd.CategoricalDtype([0, 1, 2])}),
    "nullable types": DATA.convert_dtypes().astype({"z": "boolean"}),
    "Arrow types": DATA.convert_dtypes(dtype_backend="pyarrow"),
    "objects": DATA.astype(object),
    "numbers as text": DATA.astype(str),
    "a repeated index": DATA.set_axis([7] * len(DATA)),
    "a two-level index": DATA.set_index(["site", "age"], drop=False),
    "int8": DATA.astype({"age": "int8", "z": "uint8"}),
    "huge units": DATA.assign(income=DATA.income * 1e18),
    "tiny units": DATA.assign(income=DATA.income * 1e-18),
    "a huge offset": DATA.assign(age=DATA.age + 20240000),
    "dates": DATA.assign(age=pd.Timestamp("2024-01-31") + pd.to_timedelta(DATA.age, "D")),
    "stray spaces": DATA.assign(site=DATA.site.where(DATA.age % 2 == 0, " " + DATA.site + "  ")),
    "stray capitals": DATA.assign(site=DATA.site.where(DATA.age % 3 > 0, DATA.site.str.upper())),
    "pyarrow": pa.Table.from_pandas(DATA),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(clean, name):
    assert_same_numbers(analyse(TABLES[name], **BOOTSTRAPS), clean)


def test_a_polars_frame(clean):
    assert_same_numbers(analyse(polars_frame(DATA), **BOOTSTRAPS), clean)


@pytest.mark.parametrize(
    "name", ["age in years", "o.AGE", "âge", "class", "2nd", "C", "log", "a+b", "exit()", "_c1_"]
)
def test_any_column_name(clean, name):
    data = DATA.rename(columns={"age": name})
    assert_same_numbers(analyse(data, covariates=[name, "income", "site"], **BOOTSTRAPS), clean)
    formula = f"`{name}` + income + site"
    formulas = {"covariates": None, "propensity": formula, "outcome_model": formula}
    assert_same_numbers(analyse(data, **formulas, **BOOTSTRAPS), clean)


@pytest.mark.parametrize("dtype", ["int8", "float32", "Int8"])
@pytest.mark.parametrize("square", ["I(age**2)", "I(age^2)", "poly(age, 2)", "I(age * age)"])
def test_narrow_types_do_not_overflow(dtype, square):
    formula = f"age + {square} + income + C(site)"
    result = analyse(DATA.astype({"age": dtype}), propensity=formula, outcome_model=formula)
    squared = DATA.assign(age2=DATA.age**2.0)
    assert_same_numbers(result, analyse(squared, covariates=["age", "age2", "income", "site"]))


def test_the_square_of_a_date_written_as_a_number():
    formulas = dict.fromkeys(["propensity", "outcome_model"], "age + I(age**2) + income")
    dated = DATA.assign(age=DATA.age + 20240000)
    assert_same_numbers(analyse(dated, **formulas), analyse(DATA, **formulas), 1e-6)


def test_numeric_codes_as_categories(clean):
    coded = DATA.assign(site=DATA.site.map({"east": 7, "north": 1, "west": 3}))
    assert_same_numbers(analyse(coded, categorical=["site"], **BOOTSTRAPS), clean)


def test_constant_and_duplicated_covariates_are_dropped_by_name(clean):
    data = DATA.assign(year=2024, months=12 * DATA.age, country="UK")
    covariates = ["year", "age", "months", "income", "country", "site"]
    result = analyse(data, covariates=covariates, **BOOTSTRAPS)
    assert_same_numbers(result, clean)
    assert any("Dropped 'year', 'months', 'country=UK'" in text for text in result.warnings)


def test_dropping_incomplete_rows():
    data = DATA.assign(y=DATA.y.mask(DATA.index < 3), site=DATA.site.mask(DATA.index == 9))
    data.loc[5, "income"] = np.inf
    result, kept = analyse(data, missing="drop"), DATA.drop([0, 1, 2, 5, 9])
    assert_same_numbers(result, analyse(kept))
    assert "Dropped 5 rows" in result.warnings[0]
    assert result.propensity.dropna().index.equals(kept.index)


def test_derive_and_subset():
    result = analyse(
        DATA, outcome="v", derive={"v": "y + 2 * (site == 'east')"}, subset="age > 40 and y < 14"
    )
    by_hand = DATA.assign(y=DATA.y + 2 * (DATA.site == "east"))[(DATA.age > 40) & (DATA.y < 14)]
    assert_same_numbers(result, analyse(by_hand))


def test_the_table_is_left_as_it_was():
    data = DATA.copy()
    analyse(data, derive={"v": "2 * y"}, outcome="v", trim=0.3, sample_weights="income")
    pd.testing.assert_frame_equal(data, DATA)
