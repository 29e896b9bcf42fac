"""Entropy balancing, CBPS, IPT and the weighted ATT, against R's figures and plain optimisers."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from tests.stats.derivatives import numerical_se
from tests.support import (
    REFERENCE,
    X,
    analyse,
    followed,
    patients,
    quietly,
    real_file,
    survive,
    warning,
)
from wate_dist import InputError, estimate, run_study, simulate, weigh

LALONDE = {"treatment": "treat", "outcome": "re78"} | {
    "covariates": ["age", "educ", "race", "married", "nodegree", "re74", "re75"]
}
RICHER = "+".join(LALONDE["covariates"]) + "+ I(age^2) + I(educ^2) + I(re74 == 0) + I(re75 == 0)"
DATA = patients(200).assign(ward=lambda d: d.index % 40, w=lambda d: 1 + d.index % 3)
KINDS = ["ebal", "ipt", "cbps"]


def figures(name):
    return list(pd.read_csv(REFERENCE / f"{name}.csv").itertuples())


def on_lalonde(row, **settings):
    data = pd.read_csv(real_file("lalonde.csv")).assign(w=lambda d: 1 + d.index % 3)
    settings |= {"weighting": row.weights, "estimands": row.estimand, "estimator": row.estimator}
    settings |= {"sample_weights": "w"} if row.case.endswith("weighted") else {}
    settings |= {"outcome_model": RICHER} if row.estimator == "augmented" else {}
    return analyse(data, **LALONDE, **settings).table.iloc[0]


@pytest.mark.parametrize("row", figures("balancing") + figures("balancing_augmented"))
def test_the_figures_of_weightit(row):
    found = on_lalonde(row, methods="sand")
    assert (found.estimate, found.se) == pytest.approx((row.estimate, row.se), rel=1e-6)


@pytest.mark.parametrize("row", figures("balancing_jackknife"))
def test_the_jackknife_is_near_the_exact_one(row):
    ratio = on_lalonde(row, methods="jack").se / row.se_exact_jackknife
    assert 0.98 < ratio < (1.02 if row.estimator == "hajek" else 1.13)


@pytest.mark.parametrize("row", figures("balancing_arms"))
def test_several_arms(row):
    covariates = [f"cov{j}" for j in range(1, 7)]
    settings = {"weighting": row.weights, "estimands": row.estimand, "methods": "sand"}
    data = pd.read_csv(real_file("psdata.csv"))
    means = quietly(
        estimate, data, "trt", "Y", covariates, reference=3, treated=1, **settings
    ).means
    found = means.set_index("arm").loc[str(row.arm)]
    assert (found.estimate, found.se) == pytest.approx((row.estimate, row.se), rel=1e-6)


@pytest.mark.parametrize("row", figures("balancing_hazard"))
def test_hazard_ratios(row):
    found = survive(
        real_file("gbsg.csv"),
        treatment="hormon",
        time="rfstime",
        event="status",
        covariates=["age", "meno", "size", "nodes", "pgr"],
        horizons=None,
        ties="breslow",
        weighting=row.weights,
        estimands=row.estimand,
    ).table.iloc[0]
    assert found.estimate == pytest.approx(row.estimate, rel=1e-6)
    assert np.isnan(row.se) or found.se == pytest.approx(row.se, rel=1e-6)


def test_entropy_weights_maximise_entropy():
    x = pd.get_dummies(DATA[["age", "income", "site"]], drop_first=True).to_numpy(float)
    x = ((x - x[DATA.z == 1].mean(axis=0)) / x.std(axis=0))[DATA.z == 0]
    best = minimize(
        lambda b: logsumexp(x @ b), np.zeros(4), jac=lambda b: softmax(x @ b) @ x, tol=1e-12
    )
    w = weigh(DATA, "z", ["age", "income", "site"], weighting="ebal").weights.ATT
    np.testing.assert_allclose(w[DATA.z == 0] / DATA.z.sum(), softmax(x @ best.x), rtol=1e-6)
    assert (w[DATA.z == 1] == 1).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("outcome", ["mean", "curved", "time"])
@pytest.mark.slow
def test_the_sandwich_is_the_derivative_in_each_clusters_weight(kind, outcome):
    data = followed(200).assign(ward=DATA.ward % 16, w=DATA.w)
    settings = {"weighting": kind, "cluster": "ward", "sample_weights": "w", "methods": "sand"}
    settings |= {"outcome_model": "age + I(income^2)"} if outcome == "curved" else {}
    settings |= {"horizons": [10, 30], "measures": ["risk", "rmst"]} if outcome == "time" else {}
    run = survive if outcome == "time" else analyse

    def at(case):
        return run(data.assign(w=data.w * case), **settings).table.estimate.to_numpy()

    result = run(data, **settings)
    np.testing.assert_allclose(result.table.se, numerical_se(at, data.ward), rtol=1e-5)
    assert result.balance.loc["age"].drop("unweighted").abs().max() < 1e-7


@pytest.mark.parametrize("kind", KINDS)
def test_an_estimand_does_not_depend_on_the_others_or_on_a_needless_model(kind):
    settings = {"weighting": kind, "methods": ["jack", "boot1"], "resamples": 10}
    together = analyse(DATA, **settings).table.query("estimand == 'ATT'")
    alone = analyse(DATA, **settings, estimands="ATT", estimator="hajek").table
    np.testing.assert_allclose(together[["estimate", "se"]], alone[["estimate", "se"]], rtol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_subgroups_imputation_and_the_report(kind, tmp_path):
    data = patients().assign(half=lambda d: d.index % 2, age=lambda d: d.age.mask(d.index % 9 == 0))
    result = analyse(data, weighting=kind, by="half", missing="impute", imputations=2)
    assert (result.table.status == "ok").all()
    assert result.balance.drop(columns="unweighted").abs().max().max() < 1e-7
    assert "Propensity scores were estimated by logistic" not in result.methods_text()
    assert "reproduced its means" in result.to_html()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda d: d.assign(site=d.site.mask((d.z == 1) & (d.index < 9), "abroad")), "site=abroad"),
        (lambda d: d.assign(income=d.income + 30 * d.z), "'income'"),
        (lambda d: d.assign(income=d.age + 0.01 * d.income + d.z), "'(age|income)'"),
    ],
)
def test_infeasible_balance_is_an_error_that_names_the_covariate(kind, change, named):
    for estimand in ("ATE", "ATT"):
        with pytest.raises(InputError, match=rf"infeasible for the {estimand}.*{named}.*ATO"):
            analyse(change(DATA), weighting=kind, estimands=estimand)


def test_a_level_that_only_the_controls_have_gets_no_weight():
    odd = (DATA.z == 0) & (DATA.index < 12)
    settings = {"weighting": "ebal", "estimands": "ATT"}
    result = analyse(DATA.assign(site=DATA.site.mask(odd, "abroad")), **settings)
    assert f"no weight to {odd.sum()} participants" in warning(result, "no weight")
    without = analyse(DATA[~odd], **settings).table
    np.testing.assert_allclose(result.table[["estimate", "se"]], without[["estimate", "se"]], 1e-6)


def test_resamples_that_cannot_be_balanced_fail():
    rare = DATA.index.isin(DATA.groupby("z").head(2).index)
    data = DATA.assign(site=DATA.site.mask(rare, "abroad"))
    result = analyse(data, weighting="ebal", methods="boot1", resamples=60)
    assert (result.table.status == "ok").all() and warning(result, "cannot be balanced")
    assert 30 < result.fewest_resamples["boot1"] < 60


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"weighting": "ebal", "estimands": "ATO"}, "not for ATO"),
        ({"weighting": "ipt", "trim": 0.1}, "no single propensity score"),
        ({"weighting": "cbps", "methods": "wb_rad2"}, "defined for propensity scores"),
        ({"weighting": "ebal", "learner": "glm"}, "Leave one out"),
        ({"estimands": "OWATT"}, "weights only"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(InputError, match=words):
        analyse(DATA, **settings)


def test_the_weighted_att_of_attweights():
    row = figures("weighted_att")[1]
    settings = {"estimands": "OWATT", "estimator": "hajek", "methods": "sand"}
    result = analyse(real_file("lalonde.csv"), **LALONDE, **settings)
    assert tuple(result.table.loc[0, ["estimate", "se"]]) == pytest.approx((row.estimate, row.se))


def test_the_weighted_atts_from_their_definitions():
    settings = {"estimands": ["ATTO", "OWATT"], "estimator": "hajek", "resamples": 300}
    result = analyse(DATA, **settings, methods=["sand", "boot1"])
    e, z, y = result.propensity, DATA.z, DATA.y
    control = np.average(y, weights=(1 - z) * e**2)
    expected = [np.average(y, weights=w) - control for w in (z * e * (1 - e), z)]
    sand, boot = (result.table[result.table.method == m] for m in ("sand", "boot1"))
    np.testing.assert_allclose(sand.estimate, expected)
    np.testing.assert_allclose(boot.se, sand.se, rtol=0.15)  # 3.7 Monte Carlo errors
    assert result.diagnostics.code.tolist() == ["different_populations"]


@pytest.mark.slow
def test_a_study_knows_that_owatt_is_not_the_effect_on_anybody():
    settings = {"effects": "homogeneous", "specifications": "both_correct", "backend": "serial"}
    study = run_study(
        "model2", estimands=["ATTO", "OWATT"], methods="sand", replicates=60, **settings
    )
    large = simulate("model2", 400_000, effect="homogeneous")
    direct = analyse(large, covariates=X, estimands="OWATT", estimator="hajek").table.iloc[0]
    atto, owatt = study.summary.truth
    assert atto == pytest.approx(4) and abs(owatt - 4) > 0.5
    assert owatt == pytest.approx(direct.estimate, abs=4 * direct.se)
    assert (study.summary.bias.abs() < 4 * study.summary.bias_mcse).all()
