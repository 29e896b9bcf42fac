"""A fault in the data is told however the analysis is weighted, repeated or pooled."""

import numpy as np
import pandas as pd
import pytest

from tests.support import analyse, codes, followed, patients, quietly, survive, warning
from wate_dist import InputError, weigh

ROW = np.arange(360)
DATA = followed(360).assign(g=np.where(ROW % 2, "a", "b"), h=ROW // 12 % 2, e=0.5, other=ROW % 7)
COVARIATES = ["age", "income"]
QUICK = {"covariates": COVARIATES, "estimands": "ATE", "methods": "sand"}
IMPUTE = {"missing": "impute", "imputations": 2}
PATHS = {
    "plain": {},
    "trimmed": {"trim": 0.01},
    "supplied scores": {"propensity_scores": "e"},
    "balancing": {"weighting": "ebal"},
    "learners": {"learner": "glm", "folds": 2},
    "splits": {"learner": "glm", "folds": 2, "repeats": 2},
    "trial": {"randomization": "simple"},
    "target": {"estimands": None},
    "subgroups": {"by": "g"},
    "imputed here": IMPUTE,
    "imputed elsewhere": {"imputation_column": "m"},
    "all at once": {"learner": "glm", "folds": 2, "repeats": 2, "by": "g", **IMPUTE},
}


def along(path, data, **settings):
    settings = QUICK | settings | PATHS[path]
    if path == "target":
        settings["target"] = data.dropna().head(301)
    if "imputations" in settings:
        data = data.assign(income=data.income.mask(ROW % 50 == 7))
    if "imputation_column" in settings:
        data = pd.concat([data.assign(m=1), data.assign(m=2)])
    return analyse(data, **settings)


@pytest.mark.parametrize("path", PATHS)
def test_faults_of_the_table_and_of_its_units(path):
    data = DATA.assign(ward=ROW // 24, y=DATA.y.mask(ROW == 5), age=DATA.age.mask(ROW < 4, 999))
    result = along(
        path,
        data.assign(other=DATA.other + 3 * DATA.z),
        balance_covariates="other",
        cluster="ward",
        missing="drop",
        subset="is.na(y) | y > 5",
        resamples=77,
        variable_labels={"agee": "Age"},
    )
    expected = {"few_clusters", "few_effective_units", "dropped_rows", "subset_from_outcome"}
    assert expected <= codes(result)
    assert any("'other' (" in text for text in result.warnings) == (path != "trial")
    assert warning(result, "resamples has no effect") and warning(result, "variable_labels")
    assert any("'age'" in text and "999" in text for text in result.warnings)
    assert len(set(result.warnings)) == len(result.warnings)


@pytest.mark.parametrize("path", ["plain", "learners", "trial", "subgroups", "imputed here"])
def test_faults_of_the_covariates(path):
    data = DATA.assign(twin=2 * DATA.age, kind=np.where((ROW < 30) & (DATA.z == 1), "rare", "k"))
    result = along(path, data, covariates=[*COVARIATES, "twin", "kind"])
    assert "level_without_counterpart" in codes(result)
    assert ("dropped_covariates" in codes(result)) == ("learner" not in PATHS[path])


@pytest.mark.parametrize(
    "path", ["balancing", "learners", "splits", "target", "subgroups", "imputed here"]
)
def test_poor_overlap(path):
    is_old = ROW >= 150
    z = np.where(is_old, ROW % 7 > 0, ROW // 2 % 60 == 0)  # four of the young are treated
    assert "extreme_weights" in codes(along(path, DATA.assign(z=z, age=1.0 * is_old)))


@pytest.mark.parametrize("path", ["splits", "imputed elsewhere"])
def test_a_tilt_that_jumps(path):
    def cut(e):
        return e > 0.4

    assert "tilt_jumps" in codes(along(path, DATA, estimands=cut))


@pytest.mark.parametrize("settings", [{}, {"by": "g"}, IMPUTE, {"learner": "glm", "repeats": 2}])
def test_weights_with_no_outcome(settings):
    data = DATA.assign(ward=ROW // 24, age=DATA.age.mask(ROW == 0))
    result = quietly(weigh, data, "z", COVARIATES, cluster="ward", **{"missing": "drop"} | settings)
    assert {"few_clusters", "few_effective_units"} <= codes(result)
    assert ("imputation_without_outcome" in codes(result)) == (settings == IMPUTE)


@pytest.mark.parametrize("settings", [{}, {"by": "g"}])
def test_a_time_to_event(settings):
    data = DATA.assign(ward=ROW // 24, twin=2 * DATA.age)
    result = survive(data, cluster="ward", **QUICK | {"covariates": ["age", "twin"]} | settings)
    assert {"few_clusters", "few_effective_units", "dropped_covariates"} <= codes(result)


@pytest.mark.parametrize("model", ["propensity", "outcome_model"])
def test_a_column_that_only_one_model_drops(model):
    result = analyse(DATA.assign(twin=2 * DATA.age), **QUICK, **{model: "age + twin"})
    assert warning(result, "Dropped 'twin'")


def test_a_subgroups_own_column_is_dropped_in_silence():
    assert "dropped_covariates" not in codes(
        analyse(DATA, by="h", propensity="age + h + C(h)", **QUICK)
    )


def test_each_warning_says_in_which_subgroups_it_arose():
    third = np.array(["a", "b", "c"])[ROW % 3]
    data = DATA.assign(g=third, some=DATA.other * (third == "c"), ward=ROW // 24)
    data = data.assign(y=data.y.mask(ROW == 0))
    settings = QUICK | {"by": "g", "missing": "drop"}
    result = analyse(data, **settings | {"covariates": ["age", "some"], "cluster": "ward"})
    assert warning(result, "Dropped 'some'").startswith("Where g is a or b: ")
    assert warning(result, "only 15 clusters").startswith("There are")
    assert warning(result, "Dropped 1 row").startswith("Dropped")
    copy = data.assign(first=1.0 * (third == "b"))
    result = analyse(copy, **settings | {"covariates": ["age", "first"]})
    assert warning(result, "Dropped 'first'").startswith("Where g is a or b or c: ")
    result = analyse(data.assign(ward=ROW % 18), cluster="ward", **settings)
    assert warning(result, "only 18 clusters").startswith("In all rows together: ")


def test_a_later_imputed_data_set_adds_only_what_is_new():
    first = DATA.assign(m=1, u=1.0, v=DATA.income, ward=ROW % 20)
    second = DATA.assign(m=2, u=DATA.other, v=1.0, ward=ROW % 21)
    data = pd.concat([first, second, second.assign(m=3)])
    settings = QUICK | {"covariates": ["age", "u", "v"], "cluster": "ward"}
    result = analyse(data, imputation_column="m", **settings)
    assert warning(result, "Dropped 'u'") and warning(result, "Dropped 'v'")
    assert "only 20 clusters" in warning(result, "There are only")


def test_a_later_data_sets_error_names_it():
    data = pd.concat([DATA.assign(m=1), DATA.assign(m=2, age=DATA.z)])
    with pytest.raises(InputError, match=r"^In imputation 2: Complete separation"):
        analyse(data, imputation_column="m", **QUICK)
    with pytest.raises(InputError, match=r"^Complete separation"):
        analyse(data.assign(m=3 - data.m), imputation_column="m", **QUICK)


@pytest.mark.parametrize(
    ("design", "warns"),
    [
        ({}, False),
        ({"cluster": "ward"}, True),
        ({"id": "ward"}, True),
        ({"cluster": "key"}, False),
        ({"strata": "h"}, False),
        (
            {"cluster": "ward", "source": "ward", "target": patients(50, 1), "estimands": None},
            False,
        ),
    ],
    ids=lambda own: " ".join(own) if isinstance(own, dict) else None,
)
def test_imputation_ignores_only_clusters_that_it_does_not_model(design, warns):
    result = along("imputed here", DATA.assign(ward=ROW % 3, key=ROW), **design)
    assert ("imputation_ignores_clusters" in codes(result)) == warns
    assert "imputation_without_outcome" not in codes(result)


@pytest.mark.parametrize("gaps", [{"missing": "drop"}, IMPUTE])
def test_an_infinite_derived_value_is_told_if_it_is_imputed(gaps):
    data = DATA.assign(income=DATA.income.mask(ROW < 3, 0))
    settings = {"derive": {"logged": "log(income)"}, "covariates": ["age", "logged"]}
    result = analyse(data, **QUICK | settings | gaps)
    assert any("infinite in 3 rows" in text for text in result.warnings) == (gaps == IMPUTE)


@pytest.mark.parametrize("settings", [{"weighting": "ebal"}, {"weighting": "ipt"}, {"target": 1}])
def test_patients_whom_balance_gives_no_weight(settings):
    data = DATA.assign(flag=1.0 + DATA.index.isin(DATA.index[DATA.z == 0][:7]))
    if "target" in settings:
        settings = {"target": data[data.z == 1], "weighting": "ebal", "estimands": None}
    result = quietly(weigh, data, "z", ["age", "flag"], **{"estimands": "ATT"} | settings)
    assert warning(result, "no weight to 7 participants in the control arm")


def test_separation_counts_the_rows_at_either_end():
    flags = {f"only{k}": 1.0 * DATA.index.isin(DATA.index[DATA.z == k][: 3 + k]) for k in (0, 1)}
    result = quietly(weigh, DATA.assign(**flags), "z", ["age", *flags], estimands="ATO")
    assert warning(result, "7 rows with a score of practically 0 or 1")


def test_a_level_names_each_arm_that_lacks_it():
    data = DATA.assign(z=ROW % 3, kind=np.where((ROW < 20) & (ROW % 3 > 0), "rare", "usual"))
    result = quietly(weigh, data, "z", ["kind"], reference=1, estimands="ATO")
    assert warning(result, "the level 'rare' is absent from the arm '0', so")
