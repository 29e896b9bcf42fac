"""Value labels keep their codes, and missing codes work in every format."""

import numpy as np
import pandas as pd
import pytest

from tests.support import analyse, assert_same_numbers, command, patients, warning
from tests.tables.writers import WRITERS, write
from wate_dist import InputError

DATA = patients(200).assign(k=lambda d: d.age % 3 + 1.0, ev=lambda d: 1.0 * (d.y > 8))
DATA = DATA.drop(columns="site").astype(float)
GRADES = {"k": {1: "low", 2: "middle", 3: "high"}}
BASE = {"covariates": ["age", "k"]}


@pytest.fixture(params=["dta", "sav", "rds"])
def labelled(request, tmp_path):
    def run(labels, table=DATA, **settings):
        return analyse(write(table, labels, tmp_path, request.param), **(BASE | settings))

    return run


def test_an_outcome_uses_its_codes_and_says_what_one_means(labelled):
    result = labelled({"ev": {0: "Survived", 1: "Died"}}, outcome="ev", family="binomial")
    assert_same_numbers(result, analyse(DATA, **BASE, outcome="ev", family="binomial"))
    assert "1 means Died, and 0 means Survived" in repr(result)
    assert not result.warnings


def test_other_pairs_of_codes_need_the_users_word(labelled):
    arguments = {"ev": {1: "Yes", 2: "No"}}, DATA.assign(ev=2 - DATA.ev)
    with pytest.raises(InputError, match=r"1 = Yes, 2 = No.*outcome_event"):
        labelled(*arguments, outcome="ev")
    expected = analyse(DATA, **BASE, outcome="ev")
    for event in ("yes", 1, "1"):
        assert_same_numbers(labelled(*arguments, outcome="ev", outcome_event=event), expected)
    codes = labelled(*arguments, outcome="ev", numeric=["ev"])
    np.testing.assert_allclose(codes.table.estimate, -expected.table.estimate)


def test_a_labelled_treatment(labelled):
    labels, expected = {"z": {0: "Placebo", 1: "Drug"}}, analyse(DATA, **BASE)
    for treated in (None, 1, "drug"):
        result = labelled(labels, treated=treated)
        assert_same_numbers(result, expected)
        assert result.treated == "Drug"


def test_a_partly_labelled_column_is_numeric_with_a_warning(labelled):
    arguments = {"age": {99: "Refused"}}, DATA.assign(age=DATA.age.mask(DATA.index < 4, 99))
    result = labelled(*arguments)
    assert_same_numbers(result, analyse(arguments[1], **BASE))
    assert "na_values" in warning(result, "99 = Refused")
    assert not labelled(*arguments, numeric=["age"]).warnings
    for codes in ([99], ["refused"], {"age": [99]}):
        result = labelled(*arguments, missing="drop", file_options={"na_values": codes})
        assert_same_numbers(result, analyse(DATA[4:], **BASE))
        assert len(result.warnings) == 1


@pytest.mark.parametrize(
    ("names", "categorical"),
    [
        (["1", "2", "3 or more"], False),
        (["1 visit", "2 visits", "3 visits"], False),
        (["1. Low", "2. Middle", "3. High"], True),
        (["Site 1", "Site 2", "Site 3"], True),
        (["white", "other", "other"], True),
    ],
)
def test_the_reading_of_whole_labels_and_the_keys_that_force_it(labelled, names, categorical):
    labels = {"k": dict(enumerate(names, 1))}
    readings = {True: analyse(DATA, **BASE, categorical=["k"]), False: analyse(DATA, **BASE)}
    result = labelled(labels)
    assert_same_numbers(result, readings[categorical])
    assert bool(result.warnings) != categorical
    assert_same_numbers(labelled(labels, categorical=["k"]), readings[True])
    assert_same_numbers(labelled(labels, numeric=["k"]), readings[False])


@pytest.mark.parametrize(
    "subset", ["k != 1", "k != 'LOW'", "k > 'low'", "k >= 2", "k in ['middle', 3]", "'low' < k"]
)
def test_conditions_take_a_code_or_a_label(labelled, subset):
    assert_same_numbers(labelled(GRADES, subset=subset), analyse(DATA[DATA.k > 1], **BASE))


def test_a_shared_label_and_a_doubtful_number(labelled):
    result = labelled({"k": {1: "white", 2: "other", 3: "other"}}, subset="k == 'other'")
    assert list(result.balance.index) == ["age", "k=other (2)", "k=other (3)"]
    with pytest.raises(InputError, match="label of a value with another code"):
        labelled({"k": {1: "0", 2: "1", 3: "more"}}, subset="k != 1")
    with pytest.raises(InputError, match="Did you mean 'middle'"):
        labelled(GRADES, subset="k != 'midle'")


@pytest.mark.parametrize("suffix", [*WRITERS, "frame", "float32", "text", "category"])
def test_missing_codes_everywhere(tmp_path, suffix):
    table = DATA.assign(y=DATA.y.mask(DATA.index < 3, -9), k=DATA.k.mask(DATA.index == 3, 99.9))
    types = {"frame": float, "float32": "float32", "text": str, "category": "category"}
    data = (
        table.astype({"k": types[suffix]})
        if suffix in types
        else write(table, {}, tmp_path, suffix)
    )
    settings = BASE | {"categorical": ["k"]}
    result = analyse(data, **settings, missing="drop", file_options={"na_values": [-9, 99.9]})
    assert_same_numbers(result, analyse(DATA[4:], **settings))


@pytest.mark.slow
def test_codes_for_one_column_from_the_command_line(tmp_path, capsys):
    table = DATA.assign(y=DATA.y.mask(DATA.index < 3, 50), k=DATA.k.mask(DATA.index == 3, -1))
    assert (table.age == 50).any()
    line = ["analyze", f"data={write(table, {}, tmp_path, 'csv')}", f"output={tmp_path}"]
    line += ["treatment=z", "outcome=y", "covariates=[age,k]", "missing=drop", "na_values=[-1]"]
    assert command(*line, "na_values.y=[50]") == 0
    expected = analyse(DATA[4:], **BASE).table
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "estimates.csv"), expected)
    assert command(*line, "na_values.yy=[50]") == 2
    assert "Unknown column 'yy'" in capsys.readouterr().err


def test_a_list_of_codes_does_not_turn_na_into_a_silent_label(tmp_path):
    table = patients().assign(
        site=lambda d: d.site.mask(d.age > 80), y=lambda d: d.y.mask(d.age < 22)
    )
    table.to_csv(tmp_path / "a.csv", na_rep="NA")
    result = analyse(tmp_path / "a.csv", missing="drop", file_options={"na_values": [-9]})
    assert result.excluded == {"incomplete": table.y.isna().sum()}
    assert "'site'" in warning(result, "'NA' was read as a label")


def test_single_precision_values_equal_what_was_typed():
    table = DATA.assign(x=np.where(DATA.k > 1, 27.3, 20).astype("float32"))
    assert analyse(table, **BASE, subset="x >= 27.3").excluded == {
        "outside the subset": (DATA.k == 1).sum()
    }


@pytest.mark.parametrize(
    "use",
    [{"subset": "k > 1"}, {"propensity": "log(k)"}, {"outcome": "v", "derive": {"v": "k + y"}}],
)
def test_arithmetic_on_labelled_codes_lists_them(labelled, use):
    labels = {"k": {1: "low", 2: "high", 3: "Refused"}}
    assert "na_values" in warning(labelled(labels, **use, estimands="ATO"), "3 = Refused")
    settled = labelled(labels, **use, numeric=["k"], estimands="ATO")
    assert set(settled.diagnostics.code) <= {"imbalance"}  # as a score on k alone leaves it


def test_numbers_as_labels_are_not_mixed_up_with_their_codes(labelled):
    labels, expected = {"k": {1: "10", 2: "15", 3: "2"}}, {"incomplete": (DATA.k == 3).sum()}
    assert (
        labelled(labels, missing="drop", file_options={"na_values": {"k": 2}}).excluded == expected
    )
    shared = labelled({"k": {1: "a", 2: "other", 3: "other"}}, subset="k != 'other (3)'")
    assert shared.excluded == {"outside the subset": (DATA.k == 3).sum()}
