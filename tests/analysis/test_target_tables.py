"""A target's table: where it comes from, its gaps, its clusters and its sources."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support import (
    PATIENTS,
    analyse,
    assert_same_numbers,
    followed,
    in_centres,
    patients,
    survive,
    warning,
)
from wate_dist import InputError
from wate_dist.analysis.plan import Plan
from wate_dist.tables.loading import load

DATA = in_centres()
close = np.testing.assert_allclose


@pytest.mark.parametrize("by", [None, "half"])
def test_a_targets_rows_without_a_cluster_are_each_their_own(by):
    """Some of its clusters are the study's too."""
    data = DATA.assign(half=DATA.row // 7 % 2)
    target = patients(200, 1).assign(centre=np.arange(200.0) % 50, half=np.arange(200) // 7 % 2)
    blank = target.assign(centre=target.centre.mask(target.index >= 150))
    numbered = blank.assign(centre=blank.centre.fillna(pd.Series(np.arange(200) + 1000)))
    found, expected = (
        analyse(data, target=own, cluster="centre", by=by) for own in (blank, numbered)
    )
    assert_same_numbers(found, expected)
    pd.testing.assert_frame_equal(pd.DataFrame(found.tests), pd.DataFrame(expected.tests))


def test_a_target_may_be_a_path(tmp_path):
    patients(200, 1).to_csv(path := tmp_path / "target.csv", index=False)
    assert analyse(DATA, target=path).settings["target"] == str(path)


def test_a_blank_flag_among_a_targets_covariates():
    target = patients(200, 1).assign(old=lambda own: np.where(own.age > 50, 1, np.nan))
    with pytest.raises(InputError, match="'old' has just one value"):
        analyse(DATA.assign(old=DATA.age > 50), target=target, covariates=["old"], missing="drop")


def test_a_subgroup_whose_follow_up_ends_before_the_horizon():
    data = followed()
    late = (data.z == 1) & (data.days > 25) & (data.site == "east")
    data = data.assign(days=data.days.mask(late, 25), died=data.died.mask(late, 0))
    table = survive(
        data.assign(source=data.site),
        target=patients(seed=1),
        source="source",
        covariates=["age"],
        horizons=[25, 30],
        measures="risk",
    ).sources
    assert set(table.query("status != 'ok'").source + table.time.astype(str)) - {np.nan} == {
        "east30.0"
    }


def test_each_subgroup_has_its_own_sources():
    data, target = DATA.assign(half=DATA.row % 2), patients(seed=1).assign(half=DATA.row % 2)
    result = analyse(data, target=target, source="site", covariates=["age"], by="half")
    own = result.sources.query("subgroup == '1'").estimate
    close(own, result.subgroups["1"].sources.estimate)


def test_a_targets_address_is_recorded_without_its_secrets():
    plan = Plan.parse(
        PATIENTS | {"target": "https://me:secret@127.0.0.1/a.csv?token=secret"}, "estimate"
    )
    assert "secret" not in str(plan.spec.settings())


def test_a_target_has_the_studys_missing_codes_for_its_own_columns():
    target = patients(200, 1).assign(age=lambda own: own.age.mask(own.index < 5, 99))
    settings = {"missing": "drop", "file_options": {"na_values": {"age": 99, "y": -1}}}
    found = analyse(DATA, target=target.drop(columns="y"), **settings)
    assert_same_numbers(found, analyse(DATA, target=target[5:]))


@pytest.mark.parametrize("rows", [150, 650])
@pytest.mark.parametrize("settings", [{"source": "half"}, {"cluster": "centre"}, {"id": "row"}])
def test_the_unit_of_a_targets_weights_changes_nothing_whatever_its_size(rows, settings):
    data, target = DATA.assign(half=DATA.row % 2), patients(rows, 1)
    one, thousand = (
        analyse(data, target=target.assign(w=k * target.income), target_weights="w", **settings)
        for k in (1, 1000)
    )
    assert_same_numbers(thousand, one)


def test_a_source_cannot_enter_the_models_through_a_derived_column():
    derived = {"derive": {"east": "site == 'east'"}, "covariates": ["age", "east"]}
    with pytest.raises(InputError, match="The source 'site' is among the covariates"):
        analyse(DATA, target=patients(200, 1), source="site", **derived)


def test_a_target_with_clusters_tells_whether_the_subset_reached_it():
    target = patients(200, 1).assign(centre=np.arange(200) % 40)
    result = analyse(DATA, target=target, cluster="centre", subset="age > 30")
    assert "inclusion were applied to them too" in result.methods_text()


def test_a_plan_that_has_read_its_target_carries_only_the_columns_it_needs():
    target = patients(200, 1).assign(secret="a patient's name")
    plan = Plan.parse(PATIENTS | {"target": target}, "estimate")
    read, _ = plan.with_tables(load(DATA, plan.spec.request({}), []), [])
    assert b"a patient's name" not in pickle.dumps(read.design)


def test_a_target_scales_a_column_as_the_study_does():
    target = patients(200, 1).query("age > 50")
    scaled = analyse(DATA, target=target, derive={"x": "scale(age)"}, covariates=["x"])
    assert_same_numbers(scaled, analyse(DATA, target=target, covariates=["age"]))


def test_a_target_may_share_the_studys_first_cluster():
    target = patients(200, 1).assign(centre=np.arange(200) % 40)
    renamed = [own.assign(centre=(own.centre + 7) % 40) for own in (DATA, target)]
    # The target has no column `row`, so the subset applies to the study alone.
    shared = analyse(DATA, target=target, cluster="centre", subset="centre != 0 | row < 0")
    expected = analyse(
        renamed[0], target=renamed[1], cluster="centre", subset="centre != 7 | row < 0"
    )
    assert_same_numbers(shared, expected)


def test_ids_that_repeat_only_in_the_target_follow_the_studys_subset():
    target = patients(200, 1).assign(row=np.arange(200) // 2)
    settings = {"target": target, "id": "row", "covariates": ["age"]}
    result = analyse(DATA, subset="centre > 9", **settings)
    assert_same_numbers(result, analyse(DATA.query("centre > 9"), **settings))


def test_a_targets_clusters_come_before_its_ids():
    target = patients(200, 1).assign(row=np.arange(200) // 2, centre=50 + np.arange(200) // 4)
    both = analyse(DATA, target=target, id="row", cluster="centre")
    assert_same_numbers(both, analyse(DATA, target=target, cluster="centre"))


def test_the_target_tells_of_rows_whose_criterion_is_unknown():
    target = patients(200, 1).assign(income=lambda own: own.income.mask(own.index < 3))
    result = analyse(DATA, target=target, covariates=["age"], subset="income > 1", missing="drop")
    assert warning(result, "In the target: Dropped 3 rows")


@pytest.mark.parametrize("arm", [0, 1])
def test_either_arm_may_rest_on_few_patients_like_the_target(arm):
    like = (DATA.z != arm) | (DATA.z.eq(arm).cumsum() <= 6)
    data, target = DATA.assign(g=1 * like), pd.DataFrame({"g": [1] * 199 + [0]})
    result = analyse(data, target=target, covariates=["g"], estimator="hajek")
    assert ["control", "treated"][arm] in warning(result, "Narrow the target")


def test_a_target_that_no_weights_reach_is_named():
    with pytest.raises(InputError, match="infeasible for the target"):
        analyse(
            DATA, target=patients(200, 1).assign(age=lambda own: own.age + 60), weighting="ebal"
        )


@pytest.mark.parametrize("kind", [str, Path])
def test_a_targets_file_is_in_the_settings(kind, tmp_path):
    patients(99, 1).to_csv(path := tmp_path / "target.csv")
    assert analyse(DATA, target=kind(path)).settings["target"] == str(path)


def test_a_subset_that_a_target_of_clusters_lacks_is_not_said_to_apply():
    target = patients(200, 1).assign(centre=np.arange(200) % 40 + 50)
    text = analyse(DATA, target=target, cluster="centre", subset="row > 9").methods_text()
    assert "were not applied to them" in text


def test_table_one_has_the_weighted_mean_of_a_target_that_includes_the_study():
    data, target = DATA.assign(w=1 + DATA.row % 3), patients(99, 1).assign(w=lambda own: own.age)
    weights = {"sample_weights": "w", "target_weights": "w", "target_population": "all"}
    table = analyse(data, target=target, **weights).baseline
    both = pd.concat([data, target])
    found = table.query("estimand == 'unweighted' and covariate == 'age'")["mean"].iloc[-1]
    assert found == pytest.approx(np.average(both.age, weights=both.w))


def test_a_flag_of_the_target_is_doubted_too():
    target = patients(99, 1).assign(flag=np.resize([1, np.nan, np.nan], 99))
    result = analyse(DATA.assign(flag=DATA.row % 2), target=target, balance_covariates=["flag"])
    assert warning(result, "In the target: Column 'flag' has just one value")


def test_doubts_about_a_target_are_of_its_analysed_rows_and_name_their_column():
    target = patients(200, 1).assign(age=lambda own: own.age.mask(own.index < 2, -99))
    assert "-99" in " ".join(analyse(DATA, target=target).warnings)
    blank = target.assign(income=target.income.mask(target.index < 2))
    assert "-99" not in " ".join(analyse(DATA, target=blank, missing="drop").warnings)
    scaled = patients(200, 1).assign(income=lambda own: own.income / 100)
    result = analyse(DATA, target=scaled, covariates=["age"], balance_covariates=["income"])
    found = result.diagnostic_records
    assert ("target_in_other_units", "income") in [(own.code, own.subject) for own in found]


def test_a_column_of_two_kinds_is_named():
    with pytest.raises(InputError, match="'income' holds numbers in the study"):
        analyse(DATA, target=patients(99, 1).assign(income=lambda own: own.site))


def test_the_source_is_not_in_the_table_of_balance():
    result = analyse(DATA.assign(half=DATA.row % 2), target=patients(99, 1), source="half")
    assert not result.balance.index.str.contains("half").any()


def test_trimming_is_refused_with_its_reason():
    with pytest.raises(InputError, match="would not narrow the target"):
        analyse(DATA, target=patients(99, 1), trim=0.1)


def test_the_scale_of_an_outside_targets_weights_does_not_matter():
    target = patients(99, 1).assign(w=1 + np.arange(99) % 3)
    found, expected = (
        analyse(DATA, target=target.assign(w=k * target.w), target_weights="w") for k in (1000, 1)
    )
    assert_same_numbers(found, expected)
    np.testing.assert_allclose(found.weights, expected.weights)
