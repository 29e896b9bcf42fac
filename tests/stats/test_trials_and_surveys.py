"""Randomized trials and survey designs, against R's figures and the published formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.stats.derivatives import numerical_influences
from tests.stats.test_balancing import figures
from tests.support import analyse, followed, quietly, real_file, survive, warning
from wate_dist import InputError, estimate

DATA = followed(240).assign(
    h=lambda d: d.index % 8, psu=lambda d: 1 + d.index // 8 % 3, w=lambda d: 1.0 + d.index % 5
)
SURVEY = {"strata": "h", "cluster": "psu", "sample_weights": "w"}
TRIAL = DATA.assign(z=DATA.groupby("site").cumcount() % 2, half=lambda d: d.index % 3 > 0)
BLOCKS = {"randomization": "blocks", "strata": "site"}


@pytest.mark.parametrize("row", figures("trials"))
def test_trials_as_in_robincar(row):
    covariates = [] if row.outcome_model == "none" else ["age", "wtkg", "karnof", "cd40"]
    covariates += ["strat"] if row.outcome_model.endswith("strata") else []
    outcome = row.case.removeprefix("actg175_")
    found = quietly(
        estimate,
        real_file("actg175.csv"),
        "arms",
        outcome,
        covariates,
        categorical=["strat"],
        family="binomial" if outcome == "cens" else "gaussian",
        scale=row.scale,
        randomization=row.randomization,
        strata="strat" if row.randomization == "blocks" else None,
    ).table.iloc[0]
    assert (found.estimate, found.se) == pytest.approx((row.estimate, row.se_formula), rel=1e-6)
    assert found.se == pytest.approx(row.se, rel=0.01)


def under_blocks(influence, data):
    variance = (influence**2).sum(axis=0)
    for _, stratum in data.groupby("site"):
        for _, cell in stratum.groupby("z"):
            own, mean = influence[cell.index], influence[stratum.index].mean(axis=0)
            variance -= len(cell) * (own.mean(axis=0) - mean) ** 2
            variance += (1 - len(cell) / len(stratum)) * own.var(axis=0, ddof=1)
    return np.sqrt(variance)


@pytest.mark.parametrize(
    ("run", "more"), [(analyse, {"subset": "half"}), (survive, {"measures": ["risk", "rmst"]})]
)
@pytest.mark.slow
def test_blocks_follow_the_formula_and_a_subset_keeps_them_whole(run, more):
    data = TRIAL.iloc[:60]
    settings = BLOCKS | more | {"covariates": ["age"], "sample_weights": "w", "methods": "sand"}

    def at(case):
        return run(data.assign(w=case), **settings).table.estimate.to_numpy()

    expected = under_blocks(numerical_influences(at, data.index), data)
    np.testing.assert_allclose(run(data.assign(w=1), **settings).table.se, expected, rtol=1e-5)


def test_a_trial_reads_as_a_trial(tmp_path):
    result = analyse(TRIAL, **BLOCKS)
    plain = analyse(TRIAL, **BLOCKS, covariates=None)
    pd.testing.assert_frame_equal(result.unadjusted, plain.table)
    assert plain.table.estimate[0] == pytest.approx(TRIAL.groupby("z").y.mean().diff().iloc[1])
    assert plain.unadjusted is None and "After randomization" in plain.to_html()
    page = result.to_html().partition("Appendix")[0]
    saved = 1 - (result.table.se[1] / plain.table.se[1]) ** 2
    assert f"lowered its variance by {saved:.0%}" in page and "permuted blocks" in page
    for words in ("ropensity", "verlap", "E-value", "efore weighting"):
        assert words not in page
    plain.save(tmp_path)


def test_a_trial_with_three_arms_imputation_and_subgroups():
    data = TRIAL.assign(z=TRIAL.groupby("site").cumcount() % 3, age=TRIAL.age.mask(TRIAL.h == 0))
    result = analyse(data, **BLOCKS, reference=0, missing="impute", imputations=2, by="half")
    assert (result.table.status == "ok").all() and len(result.unadjusted) == len(result.table)
    assert "Variance saved" in result.to_html()


def test_what_a_trial_warns_of_and_refuses():
    assert warning(analyse(TRIAL, **BLOCKS, methods="boot1"), "does not allow for the blocks")
    assert warning(analyse(TRIAL.eval("z = z | (site == 'east')"), **BLOCKS), "allocation")
    assert warning(survive(TRIAL, **BLOCKS, horizons=None), "effects are unadjusted")
    for settings, words in (
        ({"estimands": "ATO"}, "every estimand is the ATE"),
        ({"trim": 0.1}, "no propensity score"),
        ({"cluster": "psu"}, "randomized whole"),
        ({"weighting": "ebal"}, "Leave one out"),
    ):
        with pytest.raises(InputError, match=words):
            analyse(TRIAL, **BLOCKS, **settings)


@pytest.mark.parametrize("row", figures("survey"))
def test_surveys_as_in_r(row):
    narrow = row.case.endswith("race4")
    table = analyse(
        real_file("survey_nhanes.csv"),
        covariates=["agecat"] if narrow else ["race", "agecat"],
        categorical=["race", "agecat"],
        subset="race == 4 and agecat > 1" if narrow else None,
        **SURVEY | {"sample_weights": "sw"},
        family="binomial",
        missing="drop",
        estimator=row.estimator,
        estimands=row.estimand,
    ).table
    sand, jack = table.itertuples()
    assert (sand.estimate, sand.se) == pytest.approx((row.estimate, row.se_linearized), rel=1e-6)
    assert sand.ci_high - sand.estimate == pytest.approx(stats.t.ppf(0.975, row.df) * sand.se)
    assert 0.98 < jack.se / row.se_jkn < 1.15


def by_stratum(influence):
    """Three units in each of eight strata."""
    own = influence.reshape(8, 3, -1)
    return (own - own.mean(axis=1, keepdims=True)).reshape(24, -1) * np.sqrt(1.5)


@pytest.mark.parametrize(
    ("run", "more"),
    [
        (analyse, {"weighting": "ebal", "subset": "h > 0 or psu > 1"}),
        (analyse, {"outcome": "died", "person_time": "days"}),
        (survive, {"outcome_model": "age"}),
    ],
)
@pytest.mark.slow
def test_a_survey_is_linearized_for_every_outcome_and_weights(run, more):
    settings = SURVEY | more | {"methods": "sand", "estimands": "ATE"}

    def at(case):
        return run(DATA.assign(w=DATA.w * case), **settings).table.estimate.to_numpy()

    expected = np.linalg.norm(by_stratum(numerical_influences(at, 3 * DATA.h + DATA.psu)), axis=0)
    table = run(DATA, **settings).table
    np.testing.assert_allclose(table.se, expected, rtol=1e-5)
    df = 15 if "subset" in more else 16
    np.testing.assert_allclose(table.p_value, 2 * stats.t.sf(abs(table.estimate / table.se), df))


@pytest.mark.slow
def test_subgroups_keep_the_whole_design_and_their_covariance():
    data = DATA.assign(old=DATA.age > 50)
    settings = SURVEY | {"methods": "sand", "estimands": "ATO"}
    result = analyse(data, **settings, by="old")
    alone = analyse(data, **settings, subset="old").table
    assert result.table.se[1] == pytest.approx(alone.se[0])

    def gap(case):
        return np.diff(analyse(data.assign(w=data.w * case), **settings, by="old").table.estimate)

    se = np.linalg.norm(by_stratum(numerical_influences(gap, 3 * DATA.h + DATA.psu)))
    assert result.tests.statistic.iloc[-1] == pytest.approx((gap(1)[0] / se) ** 2, rel=1e-4)


def test_the_rescaled_bootstrap_agrees_with_linearization():
    settings = {"covariates": None, "propensity": "1", "estimator": "hajek", "estimands": "ATE"}
    data = DATA.assign(psu=DATA.index // 8 % 2)
    result = analyse(data, **SURVEY, **settings, methods=["sand", "boot1"], resamples=800)
    assert result.table.se[1] == pytest.approx(result.table.se[0], rel=0.1)  # unscaled: 0.71
    assert "Rao and Wu" in result.methods_text() and "8 degrees of freedom" in result.methods_text()


def test_nested_labels_and_lone_units():
    nested = analyse(DATA, cluster="psu", sample_weights="w")
    assert "strata='h'" in warning(nested, "recur within")
    assert "nested_clusters" not in set(analyse(DATA, cluster="h").diagnostics.code)
    with pytest.raises(InputError, match="one where h = 3"):
        analyse(DATA.query("h != 3 or psu == 1"), **SURVEY)
    assert analyse(DATA, **SURVEY, subset="h != 3 or psu == 1").n_clusters == 22


def test_a_stratum_with_nobody_in_the_analysis_takes_no_degree_of_freedom():
    row = analyse(DATA, **SURVEY, subset="h > 1", estimands="ATE").table.iloc[0]
    assert row.ci_high - row.estimate == pytest.approx(stats.t.ppf(0.975, 18 - 6) * row.se)
