"""Doses, Fine-Gray, effect modification and adjusted hazard ratios, against R and DoubleML."""

import doubleml
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression

from tests.support import REFERENCE, quietly
from wate_dist import estimate, estimate_dose, estimate_survival
from wate_dist.stats.effects import doubly_robust

POINT, X = pd.read_csv(REFERENCE / "point.csv"), ["x1", "x2", "v"]
UNTIED = POINT.assign(time=POINT.time + POINT.index / 1000)
METHODS = {"sand": "se_sand", "sand_known": "se_fixed_weights", "jack": "se_exact_jackknife"}
SPLINE = "ns(dose, knots=[4.5, 5.5], boundary_knots=[3, 7])"


def expected(name, **keys):
    table = pd.read_csv(REFERENCE / name)
    return table[(table[list(keys)] == pd.Series(keys)).all(axis=1)]


def assert_as_in_r(found, wanted):
    for method, own in found.groupby("method"):
        assert_allclose(own.estimate, wanted.estimate, rtol=1e-6)
        ratios = own.se.to_numpy() / wanted[METHODS[method]].to_numpy()
        if method == "jack":  # which takes one step towards each exact refit
            assert ((ratios > 0.95) & (ratios < 1.1)).all()
        else:
            assert_allclose(ratios, 1, rtol=1e-6)


@pytest.mark.parametrize("weighting", ["ebal", "gps"])
@pytest.mark.parametrize(("shape", "curve"), [("line", "dose"), ("spline", SPLINE)])
def test_a_dose(weighting, shape, curve):
    settings = {"curve": curve, "doses": [4, 5, 6], "weighting": weighting, "methods": [*METHODS]}
    data = REFERENCE / "doses.csv"
    result = quietly(estimate_dose, data, "dose", "y", ["x1", "x2", "x3"], **settings)
    found = pd.concat([result.means, result.table.query("dose == 6")])
    assert_as_in_r(found, expected("dose_curves.csv", case=f"{weighting}_{shape}"))


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_fine_gray(ties):
    settings = {"cause": 1, "measures": "subdistribution_hazard_ratio", "ties": ties}
    settings |= {"estimands": ["ATE", "ATO"], "methods": ["sand", "jack"]}
    found = quietly(estimate_survival, POINT, "z", "time", "cause", X, **settings).table
    wanted = expected("fine_gray.csv", case="weighted", quantity=f"log_hr_{ties}")
    assert_as_in_r(found.assign(estimate=np.log(found.estimate)), wanted)


@pytest.mark.parametrize("estimator", ["hajek", "augmented"])
def test_modifiers(estimator):
    settings = {"estimator": estimator, "estimands": ["ATE", "ATO"], "methods": ["sand", "jack"]}
    result = quietly(estimate, POINT, "z", "y", X, modifiers="v + x2", **settings)
    assert_as_in_r(result.modification, expected("modification.csv", case=estimator))


def test_learned_modifiers_are_doublemls_cate():
    data = POINT.assign(fold=POINT.index % 3)
    learner = {"score": LogisticRegression(), "outcome": LinearRegression()}
    theirs = doubleml.DoubleMLIRM(
        doubleml.DoubleMLData(data, "y", "z", X), learner["outcome"], learner["score"]
    )
    folds = [(np.flatnonzero(data.fold != k), np.flatnonzero(data.fold == k)) for k in range(3)]
    cate = theirs.set_sample_splitting(folds).fit().cate(data.assign(one=1)[["one", "v", "x2"]])
    settings = {"learner": learner, "folds": "fold", "estimands": "ATE", "modifiers": "v + x2"}
    found = quietly(estimate, data, "z", "y", X, **settings).modification
    assert_allclose(found[["estimate", "se"]], cate.summary[["coef", "std err"]], rtol=1e-6)


@pytest.mark.parametrize(
    ("measure", "covariates", "log_ratio", "se"),
    [
        ("adjusted", ["x1", "v"], -0.0465719280321, 0.132405434705),
        ("stratified", ["x1", "v"], -0.0193929254328, 0.133183804944),
        ("stratified", None, -0.00100722375634, 0.139351075514),
    ],
)
def test_a_trials_hazard_ratio_is_robincar2s(measure, covariates, log_ratio, se):
    """With its root found to full precision. Its errors are model-based, and ours sandwiches."""
    settings = {"cause": [1, 2], "ties": "breslow", "methods": "sand", "randomization": "simple"}
    settings |= {"randomization": "blocks", "strata": "x2"} if measure == "stratified" else {}
    settings |= {"measures": f"{measure}_hazard_ratio", "covariates": covariates}
    trial = UNTIED.assign(z=UNTIED.index % 2)  # which is unrelated to the covariates
    row = quietly(estimate_survival, trial, "z", "time", "cause", **settings).table.iloc[0]
    assert np.log(row.estimate) == pytest.approx(log_ratio, rel=1e-6)
    assert row.se == pytest.approx(se, rel=0.1)


def risks(rows, **settings):
    settings |= {"cause": 1, "horizons": 8, "measures": "risk", "outcome_model": "x1 + v"}
    settings |= {"estimands": "ATE", "methods": "sand"}
    return quietly(estimate_survival, UNTIED[:rows], "z", "time", "cause", X, **settings)


def test_standardized_competing_risks_are_survfits():
    treated = risks(120, estimator="standardized").means.estimate[1]
    assert treated == pytest.approx(0.0872383373395, rel=1e-6)


def test_events_that_share_a_step_change_little(monkeypatch):
    shared = risks(120, estimator="standardized").means.iloc[0]  # the controls have 63 events
    monkeypatch.setattr(doubly_robust, "MOST_STEPS", 63)
    exact = risks(120, estimator="standardized").means.iloc[0]
    assert exact.estimate == pytest.approx(0.142519005561, rel=1e-6)
    assert 0 < abs(shared.estimate - exact.estimate) < 0.02 * exact.se


def test_doubly_robust_risks_are_near_riskregressions():
    """It multiplies the hazards' steps in another way, and does not normalize the weights."""
    row = risks(300, censoring_model="x1").table.iloc[0]
    assert row.estimate == pytest.approx(-0.0535182946040, abs=0.1 * row.se)
    assert row.se == pytest.approx(0.0374406726763, rel=0.1)
