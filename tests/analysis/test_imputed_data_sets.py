"""Which data sets count as imputed, what is imputed in them, and what they pass on."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from tests.support import (
    PATIENTS,
    analyse,
    codes,
    followed,
    in_centres,
    patients,
    survive,
)
from wate_dist import InputError
from wate_dist.analysis import pooling
from wate_dist.analysis.plan import Plan
from wate_dist.analysis.repeat import data_sets
from wate_dist.errors import Diagnostic
from wate_dist.tables.columns import Numbers

DATA = in_centres()


def test_a_warning_of_the_first_imputation_alone_is_kept():
    first, second = (Diagnostic("few_events", "Few.", name) for name in "ab")
    assert pooling._distinct([[first], [second]]) == [first, second]


@pytest.mark.parametrize(
    ("name", "gaps", "is_original"),
    [
        (".imp", [1, 1, 1], True),
        ("set", [1, 1, 1], False),
        ("set", [2, 1, 1], True),
        ("set", [2, 1, 3], False),
    ],
)
def test_whether_the_rows_numbered_0_are_the_original(name, gaps, is_original):
    column = Numbers(
        np.concatenate([np.where(np.arange(9) < n, np.nan, np.arange(9)) for n in gaps])
    )
    rows, *others = np.arange(27).reshape(3, 9)
    assert data_sets._is_original(name, [column], rows, others) == is_original


@pytest.mark.parametrize(("numbers", "words"), [([1], "1 value. In"), ([0, 1], "besides 0, the")])
def test_one_imputed_data_set_is_too_few(numbers, words):
    stack = pd.concat(DATA.assign(m=m, age=DATA.age.mask(DATA.row < 9 * (m == 0))) for m in numbers)
    with pytest.raises(InputError, match=words):
        analyse(stack, imputation_column="m")


def test_values_that_stayed_blank_were_not_imputed():
    gappy = DATA.assign(age=DATA.age.mask(DATA.row < 9), z=DATA.z.mask(DATA.row < 2))
    filled = (gappy.assign(m=m, age=(DATA.age + m * (DATA.row < 9))) for m in (1, 2))
    result = analyse(pd.concat([gappy.assign(m=0), *filled]), imputation_column="m", missing="drop")
    assert result.imputation.imputed == {"age": 7}


def test_an_imputation_that_fails_is_named():
    stack = pd.concat(DATA.assign(m=m, age=DATA.age if m < 3 else DATA.z) for m in (1, 2, 3))
    with pytest.raises(InputError, match=r"^In imputation 3: "):
        analyse(stack, imputation_column="m")


def test_a_formula_of_derived_values_is_completed_from_the_imputed_ones():
    """A logarithm that imputed values leave undefined is then imputed itself."""
    data = DATA.assign(
        a=(DATA.age + DATA.income).mask(DATA.row < 40), other=DATA.income.mask(DATA.row > 390)
    )
    derive = {"x": "log(a - age)", "unused": "a + 1", "only_shown": "other * 2"}
    settings = {"covariates": ["x"], "missing": "impute", "imputations": 2}
    result = analyse(data, derive=derive, balance_covariates=["only_shown"], **settings)
    assert result.n_patients == 400 and result.imputation.imputed["a"] == 40


def test_a_learner_imputes_with_curves():
    x = np.random.default_rng(0).normal(size=400)
    data = DATA.assign(x=np.where(DATA.row < 120, np.nan, x), y=5 * x**2 + DATA.z)
    settings = {"covariates": ["x"], "missing": "impute", "imputations": 2, "folds": 2}
    learner = make_pipeline(PolynomialFeatures(2), LinearRegression())
    result = analyse(
        data, learner={"score": "glm", "outcome": learner}, estimands="ATE", **settings
    )
    assert result.table.se[0] < 0.2


@pytest.mark.parametrize("name", [".imp", "_mi_m", "_mj", "_Imputation_", "Imputation_"])
def test_each_programs_name_for_the_number_of_an_imputation(name):
    column, (rows, other) = Numbers(np.tile(np.arange(9.0), 2)), np.arange(18).reshape(2, 9)
    assert data_sets._is_original(name, [column], rows, [other])


def stacked(*tables, start=0):
    return pd.concat(own.assign(m=m) for m, own in enumerate(tables, start))


def test_imputed_data_sets_may_be_interleaved():
    original = DATA.assign(age=DATA.age.mask(DATA.row % 9 == 0))
    data = stacked(original, DATA, original.fillna(50)).sort_values("row", kind="stable")
    assert analyse(data, imputation_column="m").imputation.imputed == {"age": 45}


def test_an_original_in_another_order_does_not_say_which_values_were_imputed():
    original = DATA.assign(age=DATA.age.mask(DATA.row < 9))[::-1]
    assert not analyse(stacked(original, DATA, DATA), imputation_column="m").imputation.imputed


def test_a_value_that_no_data_set_has_was_not_imputed():
    done = DATA.assign(income=DATA.income.mask(DATA.row < 5))
    original = done.assign(income=DATA.income.mask(DATA.row < 9))
    settings = {"covariates": ["age"], "balance_covariates": ["income"], "imputation_column": "m"}
    assert analyse(stacked(original, done, done), **settings).imputation.imputed == {"income": 4}


def test_an_original_alone_is_no_imputation():
    with pytest.raises(InputError, match="has 0 values besides 0, the original"):
        analyse(stacked(DATA), imputation_column="m")


def test_the_first_data_set_is_the_one_that_is_summed_up():
    result = analyse(stacked(DATA, DATA.assign(age=DATA.age + 1), start=1), imputation_column="m")
    assert list(result.data_summary.query("column == 'age'")["values"]) == ["20 to 89"]


def test_imputed_data_sets_share_the_points_of_a_modifiers_curve():
    other = DATA.assign(age=DATA.age.mask(DATA.age < 30, 50))
    settings = {"modifiers": "age", "estimands": "ATE"}
    pooled = analyse(stacked(DATA, other, start=1), imputation_column="m", **settings)
    assert list(pooled.modification_curves.value) == list(
        analyse(DATA, **settings).modification_curves.value
    )


@pytest.mark.parametrize("target", [None, patients(99, 1)])
@pytest.mark.parametrize("learner", [None, "glm"])
def test_only_a_learner_asks_for_every_covariate_as_a_curve(learner, target):
    plan = Plan.parse(PATIENTS | {"learner": learner, "target": target}, "estimate")
    assert plan.weighting.for_imputation(None).curves == bool(learner)


def test_a_task_of_an_imputation_leaves_nothing_for_later(monkeypatch):
    found, task = [], data_sets._of_imputation

    def watched(*arguments):
        found.append(len(pickle.dumps(analysis := task(*arguments))))
        return analysis

    monkeypatch.setattr(data_sets, "_of_imputation", watched)
    wide = {f"x{j}": np.random.default_rng(j).normal(size=4000) for j in range(12)}
    data = followed(4000).assign(**wide).assign(x0=lambda own: own.x0.mask(own.index < 9))
    survive(data, covariates=list(wide), missing="impute", imputations=2, estimands="ATO")
    assert max(found) < data[list(wide)].to_numpy().nbytes


def test_imputation_warns_of_clusters_only_if_they_have_several_rows():
    data = DATA.assign(age=DATA.age.mask(DATA.row < 9))
    for cluster, warns in (("row", False), ("centre", True)):
        result = analyse(data, cluster=cluster, missing="impute", imputations=2)
        assert ("imputation_ignores_clusters" in codes(result)) == warns


@pytest.mark.parametrize("name", [".imp", "_mi_m", "_mj", "_Imputation_", "Imputation_"])
def test_the_columns_in_which_other_programs_number_their_imputations(name):
    data = stacked(DATA, DATA, start=1).rename(columns={"m": name})
    assert f"set imputation_column={name}," in " ".join(analyse(data).warnings)


def test_the_diagnostics_of_a_later_data_set_are_kept():
    result = analyse(stacked(DATA, DATA.assign(income=DATA.age), start=1), imputation_column="m")
    assert "'income'" in " ".join(result.warnings)
