"""Which columns a working model gets, and how many rows it needs."""

import numpy as np
import pandas as pd
import pytest

from tests.support import (
    analyse,
    assert_same_numbers,
    codes,
    in_centres,
)
from wate_dist import InputError
from wate_dist.analysis.data import layout
from wate_dist.tables.columns import Factor

DATA = in_centres()
close = np.testing.assert_allclose


def test_a_copy_of_a_column_is_a_number_only_if_its_categories_are():
    data = DATA.assign(grade=pd.Categorical(DATA.age // 20))
    copied = analyse(data, derive={"a": "grade", "b": "site"}, covariates=["a", "b"])
    assert_same_numbers(copied, analyse(data.assign(a=DATA.age // 20), covariates=["a", "site"]))


@pytest.mark.parametrize(("treated", "is_refused"), [(3, True), (4, False)])
def test_an_arm_needs_more_rows_than_coefficients(treated, is_refused):
    data = pd.concat([DATA.query("z == 0"), DATA.query("z == 1").head(treated)])
    settings = {"propensity": "age", "outcome_model": "age + income + I(2 * age)"}
    if is_refused:
        with pytest.raises(InputError, match="has 3, not enough for an outcome model of 4 col"):
            analyse(data, **settings)
    else:
        assert analyse(data, **settings).table.estimate.notna().all()


def test_an_arm_with_too_few_known_outcomes():
    data = DATA.assign(y=DATA.y.where((DATA.z == 0) | (DATA.z.cumsum() < 3)))
    with pytest.raises(InputError, match="treated arm has 2 known outcomes"):
        analyse(data, censoring_model="age")


def test_infeasible_balance_blames_a_column_of_the_model():
    data = DATA.assign(age=DATA.age + 100 * DATA.z, income=DATA.income + 200 * DATA.z)
    with pytest.raises(InputError, match=r"least of all for 'age'\.") as raised:
        analyse(data, weighting="ebal", estimands="ATT", propensity="age", covariates=["income"])
    assert "income" not in str(raised.value)


def test_a_blank_category_stays_blank_in_the_design():
    columns = layout._indicators(Factor(np.array([0, -1, 1]), ["a", "b"]))
    close(list(columns), [[1, np.nan, 0], [0, np.nan, 1]])


def test_one_estimand_may_take_an_outcome_model_that_another_needs_not():
    settings = {"weighting": "cbps", "methods": "sand"}
    both = analyse(DATA, estimands=["ATE", "ATT"], **settings)
    alone = [analyse(DATA, estimands=name, **settings).table.estimate[0] for name in ("ATE", "ATT")]
    close(both.table.estimate, alone)
    assert "The outcome model was" in both.methods_text()


@pytest.mark.parametrize(
    ("methods", "warns"),
    [(["boot1", "boot2"], False), (["boot2"], False), (["boot1", "sand"], True)],
)
def test_only_the_bootstrap_is_trusted_with_few_rows_for_each_coefficient(methods, warns):
    data = DATA[(DATA.z == 0) | (DATA.z.cumsum() < 6)]
    result = analyse(data, covariates=["age"], methods=methods, resamples=10)
    assert ("few_per_coefficient" in codes(result)) == warns


def test_a_term_that_one_arm_drops_is_still_in_the_outcome_model():
    data = DATA.assign(rare=(DATA.z == 0) & (DATA.row < 30))
    result = analyse(data, outcome_model="age + rare", estimands="ATO")
    assert result.account.outcome_terms == ("age", "rare")
    assert result.account.dropped == {"treated arm's outcome model": ("rare",)}


def test_a_model_that_only_boot2_needs_is_not_described():
    result = analyse(DATA, weighting="ebal", estimands="ATE", methods="boot2", resamples=10)
    assert "The outcome model was" not in result.methods_text()


def test_a_constant_column_has_no_balance():
    data = DATA.assign(same=0.1, w=1 + DATA.row % 7 / 3)
    result = analyse(data, covariates=["age", "same"], sample_weights="w")
    assert list(result.balance.index) == ["age"]
