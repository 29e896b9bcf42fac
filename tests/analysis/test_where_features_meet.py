"""Estimates and standard errors that were wrong where two features met. Each has two inputs."""

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from scipy import stats
from scipy.special import expit

from tests.support import analyse, codes, followed, patients, quietly, survive, warning
from wate_dist import InputError, estimate, weigh

ONCE = {"methods": "sand", "missing": "impute", "imputations": 5}


def with_context(levels, n=30_000):
    """A true effect of 1. A group moves the outcome, and decides who lacks x in each arm."""
    rng = np.random.default_rng(levels)
    group, x, z = rng.integers(levels, size=n), rng.normal(size=n), rng.integers(2, size=n)
    high = group % 2 - 0.5
    y = x + 3 * high + z + rng.normal(size=n)
    gap = rng.random(n) < expit(-0.5 + 4 * high * (z - 0.5))
    return pd.DataFrame({"z": z, "y": y, "x": np.where(gap, np.nan, x), "group": group})


def assert_near(result, truth):
    row = result.table.iloc[0]
    assert abs(row.estimate - truth) < 3 * row.se < 0.15


@pytest.mark.parametrize("levels", [2, 80])
@pytest.mark.parametrize(
    "settings",
    [
        {"randomization": "blocks", "strata": "group"},
        {"strata": "group", "estimands": "ATE"},
        {"auxiliary": ["group"], "categorical": ["group"], "estimands": "ATE"},
    ],
    ids=["blocks", "survey", "auxiliary"],
)
def test_imputation_uses_the_columns_that_the_call_names(levels, settings):
    result = analyse(with_context(levels), covariates=["x"], **settings, **ONCE)
    assert_near(result, 1)
    assert "models used the other covariates, group and" in result.methods_text()


@pytest.mark.parametrize("levels", [2, 4])
def test_imputation_uses_the_source(levels):
    target = pd.DataFrame({"x": np.random.default_rng(0).normal(size=5000)})
    data = with_context(levels)
    assert_near(analyse(data, covariates=["x"], target=target, source="group", **ONCE), 1)


@pytest.mark.parametrize("levels", [2, 4])
def test_imputation_uses_supplied_scores(levels):
    data = with_context(levels).eval("e = 0.4999 + 0.0002 * (group % 2)")
    assert_near(analyse(data, covariates=["x"], propensity_scores="e", estimands="ATE", **ONCE), 1)


@pytest.mark.parametrize("settings", [{"auxiliary": ["group"]}, {"strata": "group"}])
def test_a_category_too_fine_for_its_rows_is_left_out_aloud(settings):
    data = with_context(2, 300).assign(group=np.arange(300) // 4)
    result = analyse(data, covariates=["x"], categorical=["group"], **settings, **ONCE)
    assert warning(result, "left out 'group'")
    assert "They left out group, which had too many categories" in result.methods_text()


@pytest.mark.parametrize("slope", [2, 3])
def test_imputation_with_missing_outcomes(slope):
    rng, n = np.random.default_rng(slope), 100_000
    x, v = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n).T
    z, y = rng.binomial(1, expit(x - 0.5 * v)), slope * x - v + rng.normal(size=n)
    x, y = (np.where(rng.random(n) < 0.4, np.nan, own) for own in (x, y))
    data = pd.DataFrame({"z": z, "y": y, "x": x, "v": v})
    assert_near(
        analyse(data, covariates=["x", "v"], censoring_model="x + v", estimands="ATE", **ONCE), 0
    )


def in_two_rows(data):
    data = data.assign(id=data.index, begin=0.0, w=1.0, e=0.5)
    first = data.assign(days=data.days.clip(upper=10), died=data.died.where(data.days <= 10, 0))
    return pd.concat([first, data[data.days > 10].assign(begin=10.0)]).sort_values(["id", "begin"])


@pytest.mark.parametrize(
    ("setting", "column", "later"),
    [("sample_weights", "w", 2), ("sample_weights", "w", 0), ("propensity_scores", "e", 0.4)],
)
def test_intervals_whose_weights_change_are_refused(setting, column, later):
    rows, settings = in_two_rows(followed()), {"entry": "begin", "cluster": "id", setting: column}
    assert survive(rows, **settings).arms == survive(followed()).arms
    rows.loc[rows.begin > 0, column] = later
    with pytest.raises(InputError, match=f"'{column}' changes within some patients"):
        survive(rows, **settings)


@pytest.mark.parametrize("settings", [{}, {"outcome_model": "age", "by": "half"}])
def test_a_source_has_no_effect_beyond_its_follow_up(settings):
    data = followed(1200).assign(study=lambda d: d.index % 2, half=lambda d: d.index % 4 // 2)
    cut = (data.study == 1) & (data.days > 12)
    data = data.assign(days=data.days.mask(cut, 12), died=data.died.mask(cut, 0))
    both = {"target": patients(600, 1).assign(half=lambda d: d.index % 2), "source": "study"}
    result = survive(data, **both, horizons=[10, 30], measures="risk", **settings)
    late = result.sources.query("source == '1' and time == 30")
    assert set(late.status) == {"no_follow_up"} and late.estimate.isna().all()
    assert (result.sources.drop(late.index).status == "ok").all()
    tests = (result.overall or result).tests.query("test == 'sources'").set_index("time")
    assert np.isnan(tests.p_value[30]) and tests.p_value[10] > 0.01
    assert warning(result, "source '1' was not followed")
    with pytest.raises(InputError, match="not followed to every horizon"):
        survive(data, **both, censoring_model="age")


@pytest.mark.parametrize("heavy", ["sample_weights", "target_weights"])
def test_each_subgroup_has_its_share_of_the_target(heavy):
    data, target = (
        patients(2000, seed).assign(sex=lambda d: d.index % 2, w=lambda d: 1 + 9 * d.sex)
        for seed in (0, 1)
    )
    result = analyse(data, by="sex", target=target, weighting="ebal", **{heavy: "w"})
    share = np.average(target.sex, weights=target.w if heavy == "target_weights" else None)
    for _, weights in result.weights.TATE.groupby(data.z):
        assert np.average(data.sex[weights.index], weights=weights) == pytest.approx(share)


def in_clinics(seed, first_label):
    """Each patient is there four times, as a cluster. So the errors are those of one copy."""
    once = patients(300, seed).assign(
        clinic=lambda d: first_label + d.index, sex=lambda d: d.index % 2
    )
    return once, once.loc[once.index.repeat(4)].reset_index(drop=True)


@pytest.mark.parametrize("settings", [{}, {"target_population": "all"}, {"by": "sex"}])
def test_the_target_is_clustered_too(settings):
    (study, _), (once, copies) = in_clinics(0, 0), in_clinics(1, 1000)
    own = {"cluster": "clinic", "methods": "sand", "weighting": "ebal", **settings}
    result = analyse(study, target=copies.assign(w=0.25), target_weights="w", **own)
    expected = analyse(study, target=once.drop(columns="clinic"), **own)
    np.testing.assert_allclose(result.table.se, expected.table.se, rtol=1e-7)
    np.testing.assert_allclose(result.tests.statistic, expected.tests.statistic, rtol=1e-7)
    assert "They lay in 300 clusters of clinic" in result.methods_text()


def test_a_cluster_in_both_tables_is_one_unit():
    data, target = (patients(600, seed).assign(clinic=lambda d: d.index % 40) for seed in (0, 1))
    data["y"] += data.z * (data.clinic % 2)
    target["age"] += 15 * (target.clinic % 2) - 7

    def without(clinic):
        tables = (own[own.clinic != clinic] for own in (data, target))
        return analyse(next(tables), target=next(tables), methods="sand").table.estimate[0]

    exact = np.sqrt(40 * np.var([without(clinic) for clinic in range(40)]))
    result = analyse(data, target=target, cluster="clinic", methods="jack")
    assert result.table.se[0] == pytest.approx(exact, rel=0.05)  # as one step is with 40 units
    alone = analyse(data, target=target.drop(columns="clinic"), cluster="clinic")
    assert "target_without_clusters" in codes(alone)
    assert "They were taken as independent of each other" in alone.methods_text()


@pytest.mark.parametrize("count", [4, 40])
def test_a_source_that_is_a_cluster_keeps_its_own_error(count):
    data = patients(150 * count).assign(study=lambda d: d.index % count)
    settings = {"target": patients(500, 1), "source": "study", "methods": "sand"}
    plain, clustered = analyse(data, **settings), analyse(data, **settings, cluster="study")
    pd.testing.assert_frame_equal(clustered.sources, plain.sources)
    assert clustered.tests.p_value.iloc[-1] == pytest.approx(plain.tests.p_value.iloc[-1])
    split = analyse(data.assign(ward=data.index % (2 * count)), **settings, cluster="ward")
    assert "few_clusters_in_source" in codes(split) - codes(clustered)


@pytest.mark.parametrize("weighting", ["ebal", "ipt"])
def test_boot2_under_exact_balance(weighting):
    data = patients(1500).eval("y = y + age / 4")
    settings = {"weighting": weighting, "methods": ["sand", "boot2"], "resamples": 400}
    sand, boot2 = analyse(data, **settings, estimands="ATE").table.se
    assert boot2 == pytest.approx(sand, rel=0.12)
    assert warning(analyse(data, **settings, estimator="hajek"), "several times too wide")


@pytest.mark.parametrize(("strata", "repeats"), [(4, 2), (10, 3)])
def test_repeated_splits_keep_a_surveys_degrees_of_freedom(strata, repeats):
    data = patients(800).assign(h=lambda d: d.index % strata, psu=lambda d: d.index // strata % 2)
    result = analyse(data, strata="h", cluster="psu", learner="glm", folds=2, repeats=repeats)
    for table in (result.table, result.means):
        widths = (table.ci_high - table.estimate) / table.se
        np.testing.assert_allclose(widths, stats.t.ppf(0.975, strata))


@pytest.mark.parametrize(("n", "share_missing"), [(8000, 0), (1500, 0.2)])
def test_a_medians_limits_stay_near_it(n, share_missing):
    rng = np.random.default_rng(n)
    x = rng.normal(size=n)
    z = rng.binomial(1, expit(x))
    days = rng.exponential(7, n)
    days[np.argmax(x * z)] = 1e-3  # the first event has the least overlap weight
    data = pd.DataFrame({"z": z, "days": days, "died": 1, "x": x})
    data["x"] = data.x.mask((rng.random(n) < share_missing) & (days > 1e-3))
    result = survive(data, covariates=["x"], horizons=5, estimands="ATO", **ONCE)
    curve = KaplanMeierFitter().fit(days)
    medians = result.median_times
    assert (medians.ci_low > 0.7 * curve.median_survival_time_).all()
    assert (medians.ci_low < medians["median"]).all()
    assert result.curves.query("time < 0.5").ci_high.max() < 0.2


@pytest.mark.parametrize("digits", [0, 6])
def test_a_medians_limits_under_a_long_tail_and_imputation(digits):
    data = patients(2000).assign(died=1)
    data["days"] = np.random.default_rng(0).lognormal(1.5 + data.z / 2, 1.8).round(digits)
    gaps = data.assign(income=data.income.mask(data.index < 10))
    whole, imputed = (survive(own, estimands="ATO", **ONCE).median_times for own in (data, gaps))
    pd.testing.assert_frame_equal(imputed, whole, rtol=0.03)


@pytest.mark.parametrize(
    "settings", [{"strata": "group"}, {"source": "group", "target": {"x": [0, 1] * 20}}]
)
def test_a_covariate_that_a_whole_group_lacks(settings):
    data = with_context(3, 900)
    assert "never_measured" not in codes(analyse(data, covariates=["x"], **settings, **ONCE))
    data["x"] = data.x.mask(data.group == 2)
    assert warning(analyse(data, covariates=["x"], **settings, **ONCE), "whose 'group' is '2'")


@pytest.mark.parametrize("ratios", [(1, 2), (1, 3)])
def test_trials_with_their_own_ratios_are_fused_without_alarm(ratios):
    data = patients(480).assign(study=lambda d: d.index // 240, centre=lambda d: d.index // 120)
    data["z"] = [int(i % (1 + ratios[study]) > 0) for i, study in enumerate(data.study)]
    design = {"randomization": "blocks", "strata": "centre", "target": patients(400, 1)}
    assert "unequal_allocation" not in codes(analyse(data, **design, source="study"))
    assert "unequal_allocation" in codes(analyse(data, **design))


@pytest.mark.parametrize("settings", [{"target": patients(300, 1), "source": "half"}, {}])
def test_a_design_speaks_of_no_inference(settings):
    data = patients().assign(half=lambda d: d.index % 2)
    design = quietly(weigh, data, "z", ["age"], randomization="blocks", strata="site", **settings)
    text = design.methods_text()
    assert "permuted blocks" in text and "standard error" not in text and "Wald" not in text


def test_a_true_third_arm_stays_in_the_blocks():
    data = patients(360).assign(arm=lambda d: d.index % 3, centre=lambda d: d.index // 36)
    data["y"] += data.centre * (data.arm == 1)
    settings = {"randomization": "blocks", "strata": "centre", "methods": "sand"}
    three = quietly(estimate, data, "arm", "y", reference=0, **settings)
    two = quietly(estimate, data, "arm", "y", subset="arm < 2", **settings)
    assert two.table.se[0] == pytest.approx(three.table.se[0], rel=1e-9)


@pytest.mark.parametrize("trim", [0.3, 0.35])
def test_trimmed_imputations_count_their_clusters_as_they_count_rows(trim):
    data = patients(300).assign(row=lambda d: d.index, age=lambda d: d.age.mask(d.index % 3 == 0))
    plain, clustered = (analyse(data, trim=trim, cluster=own, **ONCE) for own in (None, "row"))
    pd.testing.assert_frame_equal(clustered.table, plain.table, rtol=1e-9)
