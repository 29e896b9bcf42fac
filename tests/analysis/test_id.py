"""`id` says whose row this is, and leaves `cluster` to the sites."""

import pickle

import numpy as np
import pandas as pd
import pytest

from tests.support import (
    PATIENTS,
    analyse,
    assert_same_numbers,
    codes,
    followed,
    patients,
    survive,
    warning,
)
from wate_dist import InputError
from wate_dist.analysis.data import large
from wate_dist.analysis.pipeline import analyse as analyse_loaded
from wate_dist.analysis.plan import Plan
from wate_dist.backends.protocol import BackendSettings
from wate_dist.tables.loading import load

DATA = followed(480).assign(key=lambda d: d.index, ward=lambda d: d.index // 8)
DATA = DATA.assign(h=DATA.ward % 4, half=DATA.index % 2)
TWICE = pd.concat([DATA, DATA.iloc[::3]], ignore_index=True)
METHODS = {"methods": ["sand", "jack", "boot1"], "resamples": 30, "estimands": "ATO"}


def intervals(data):
    later = data[data.days > 10].assign(begin=10)
    first = data.assign(begin=0, days=data.days.clip(upper=10), died=data.died * (data.days <= 10))
    return pd.concat([first, later]).sort_values(["key", "begin"], ignore_index=True)


@pytest.mark.parametrize("design", [{}, {"cluster": "ward"}, {"cluster": "ward", "strata": "h"}])
def test_intervals_are_joined_by_the_id_within_any_sites(design):
    result = survive(intervals(DATA), entry="begin", id="key", **design, **METHODS)
    expected = survive(DATA, **design, **METHODS)
    assert_same_numbers(result, expected)
    assert (result.n_patients, result.n_clusters, result.excluded) == (480, expected.n_clusters, {})


@pytest.mark.parametrize(
    "settings",
    [{}, {"by": "half"}, {"strata": "h"}, {"learner": "glm", "methods": "sand"}],
    ids=str,
)
def test_patients_with_several_rows_are_the_units(settings):
    result = analyse(TWICE, id="key", **METHODS | settings)
    assert_same_numbers(result, analyse(TWICE, cluster="key", **METHODS | settings))
    assert (result.n_patients, sum(result.arms.values())) == (480, 640)
    assert "These records came from 480 participants" in result.methods_text()
    assert "repeated_patients" not in set(result.diagnostics.code)


def test_each_row_twice_has_the_sandwich_of_each_row_once():
    twice = analyse(pd.concat([DATA, DATA]), id="key", methods="sand")
    expected = analyse(DATA, methods="sand").table[["estimate", "se"]]
    pd.testing.assert_frame_equal(twice.table[["estimate", "se"]], expected)
    assert "took the 480 participants of key" in twice.methods_text()


def test_an_id_that_never_repeats_changes_nothing():
    result, expected = analyse(DATA, id="key", **METHODS), analyse(DATA, **METHODS)
    assert_same_numbers(result, expected, 1e-14)
    assert (result.methods_text(), result.n_clusters) == (expected.methods_text(), None)


def test_repeated_patients_within_sites():
    result = analyse(TWICE, id="key", cluster="ward", **METHODS)
    assert_same_numbers(result, analyse(TWICE, cluster="ward", **METHODS))
    assert (result.n_patients, result.n_clusters) == (480, 60)


@pytest.mark.parametrize("design", [{"cluster": "ward"}, {"strata": "h"}])
def test_a_patient_in_two_sites_or_strata_is_refused(design):
    with pytest.raises(InputError, match="lie in several clusters or strata"):
        analyse(DATA.assign(key=DATA.key % 239), id="key", **design)


def test_those_left_out_are_counted_as_patients_under_their_own_reasons():
    visits = pd.concat([DATA.assign(visit=k) for k in (1, 2, 3)], ignore_index=True)
    visits = visits[(visits.key >= 20) | (visits.visit != 2)]  # 20 missed the visit
    visits = visits.assign(age=visits.age.mask(visits.key >= 473), w=1.0 * (visits.key != 99))
    settings = {"subset": "visit == 2", "missing": "drop", "sample_weights": "w", "strata": "h"}
    result = analyse(visits, id="key", **settings)
    assert result.excluded == {"outside the subset": 20, "of zero weight": 1, "incomplete": 7}
    assert "Of 480 participants, we left out" in result.methods_text()
    # In the survey's design, a patient is one unit, whatever their visits.
    one_each = visits.sort_values("visit", key=lambda v: v != 2).drop_duplicates("key")
    assert_same_numbers(result, analyse(one_each, **settings))


@pytest.mark.parametrize("sites", [None, "ward"])
def test_a_target_whose_patients_repeat_under_the_studys_own_ids(sites):
    target = patients(300, 1).assign(key=lambda d: d.index)
    target = pd.concat([target, target])
    result = analyse(DATA, id="key", cluster=sites, target=target, methods="sand")
    apart = target.assign(**{sites or "key": target.key + 1000})
    assert_same_numbers(result, analyse(DATA, cluster=sites or "key", target=apart, methods="sand"))
    assert "represented by 600 records of 300 participants" in result.methods_text()
    assert ("target_without_clusters" in set(result.diagnostics.code)) == bool(sites)


@pytest.mark.parametrize("role", ["id", "cluster"])
def test_a_blank_id_never_cuts_follow_up_short(role):
    long = intervals(DATA)
    long["key"] = long.key.mask((long.begin > 0) & (long.key < 30))
    with pytest.raises(InputError, match="The id 'key' is blank"):
        survive(long, entry="begin", missing="drop", **{role: "key"})


def test_ids_that_start_again_show_as_changes_of_treatment():
    result = analyse(DATA.assign(key=DATA.key % 240), id="key")
    assert "ids start again in each site" in warning(result, "changes between")


@pytest.mark.parametrize("n", [60, 100, 110])
def test_a_small_table_of_measurements_is_not_taken_for_cells(n):
    for covariates in (["income"], ["income", "half"]):
        assert "aggregated_rows" not in codes(analyse(DATA.head(n), covariates=covariates))


@pytest.mark.parametrize(
    "settings",
    [{}, {"target": patients(300, 1)}, {"randomization": "simple"}, {"learner": "forest"}],
    ids=lambda own: "".join(own),
)
def test_one_plan_and_one_loaded_table_serve_many_analyses(settings, monkeypatch):
    expected = analyse(DATA, **settings)
    monkeypatch.setattr(large, "LARGE_ROWS", 100)  # whose columns move into the sample
    plan = Plan.parse(PATIENTS | settings, "estimate")
    table = load(DATA, plan.spec.request({}), [])
    columns, choices = dict(table.columns), [dict(vars(each)) for each in plan.choices]
    values = pickle.dumps([table.columns[name].values for name in ("age", "income", "y")])
    for _ in range(2):
        result = analyse_loaded(table, plan, BackendSettings(), [])
        np.testing.assert_allclose(result.table.se, expected.table.se, rtol=1e-9)
    assert table.columns.keys() == columns.keys() and table.others
    assert pickle.dumps([table.columns[name].values for name in ("age", "income", "y")]) == values
    for choice, before in zip(plan.choices, choices, strict=True):
        assert all(vars(choice)[name] is before[name] for name in vars(choice))
