"""What a result says where a setting has its least or its most."""

import numpy as np
import pytest

from tests.support import analyse, followed, patients
from wate_dist.study import remarks

DATA = patients()
ROW = np.arange(len(DATA))
QUICK = {"covariates": ["age"], "methods": "sand"}


def test_a_clustered_survey_prints_its_strata_and_its_clusters():
    data = DATA.assign(layer=ROW % 2, clinic=ROW % 40, w=1 + ROW % 3)
    text = repr(analyse(data, strata="layer", cluster="clinic", sample_weights="w", **QUICK))
    assert "survey's strata" in text and "40 clusters" in text


@pytest.mark.parametrize(("large", "is_told"), [(0, False), (200, True), (400, False)])
def test_small_strata_are_set_apart_only_if_some_are_larger(large, is_told):
    data = DATA.assign(z=ROW % 2, block=np.where(large > ROW, -1, ROW // 2))
    text = analyse(data, randomization="blocks", strata="block", **QUICK).methods_text()
    assert ("taken as simply randomized" in text) == is_told


@pytest.mark.parametrize(("population", "size"), [("outside", 150), ("all", 550)])
def test_table_one_counts_the_population_that_was_asked_for(population, size):
    result = analyse(DATA, target=patients(150, 1), target_population=population, **QUICK)
    assert any(f"(n = {size})" in head for head in result.table_one().columns)


@pytest.mark.parametrize("repeats", [1, 2])
def test_the_median_over_splits_is_told(repeats):
    from sklearn.linear_model import LinearRegression, LogisticRegression

    settings = {
        "learner": {"score": LogisticRegression(), "outcome": LinearRegression()},
        "folds": 2,
    }
    text = analyse(DATA, covariates=["age"], repeats=repeats, **settings).methods_text()
    assert ("median over 2 random splits" in text) == (repeats == 2)


def test_a_rate_without_its_person_time_is_an_unobserved_outcome():
    data, lost = followed(), ROW % 7 == 0
    settings = {"outcome": "died", "person_time": "days", "censoring_model": "age", **QUICK}
    data = data.assign(days=data.days.mask(lost))
    one, both = (analyse(own, **settings) for own in (data, data.assign(died=data.died.mask(lost))))
    np.testing.assert_allclose(one.table.estimate, both.table.estimate)
    assert one.n_patients == len(data)


def test_a_forest_plot_takes_the_estimand_first():
    result = analyse(DATA, estimands=["ATE", "ATO"], **QUICK)
    labels = " ".join(text.get_text() for text in result.plot_forest("ATO").texts)
    assert "ATO" in labels and "ATE" not in labels


@pytest.mark.parametrize(("labels", "end"), [("abc", "c)"), ("abcd", "c; and more)")])
def test_three_conditions_are_named_in_full(labels, end):
    assert remarks.named(labels).endswith(end)


def test_the_methods_count_a_subgroup_that_has_no_result():
    text = analyse(DATA.assign(few=(ROW < 9) & (DATA.z == 1)), by="few", **QUICK).methods_text()
    assert "each of 2 subgroups" in text and "no result in 1 of them" in text
    assert "interaction" not in text
