"""What `calibrate` fits, and when it doubts that its draws resemble the data."""

import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from tests.support import PATIENTS, analyse, loaded, patients
from wate_dist import InputError, StudyResult, WateWarning, run_calibration
from wate_dist.analysis import steps
from wate_dist.analysis.cohort import cohort
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.plan import Plan
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import Diagnostic
from wate_dist.running import calibration
from wate_dist.running.calibration import calibration_study
from wate_dist.stats.effects.means import fit_outcomes
from wate_dist.stats.models.families import FAMILIES
from wate_dist.study import fitted_scenario
from wate_dist.study.custom_scenario import PopulationDraws, size_dependence
from wate_dist.tables.loading import load


def draws(rows, effect, spread):
    """Forty data sets, with mean effects at `spread` to either side, and an outcome of SD 1."""
    own = PopulationDraws(rows)
    for side in [-spread, spread] * 20:
        own.add(pd.DataFrame({"m1": effect + side, "m0": 0, "e": 0.5, "y": [-1, 0, 1]}))
    return own


@pytest.mark.parametrize(
    ("own", "large", "gap"),
    [(0, 0, 0.01), (1, 0, 5 / 39**0.5), (0, 1, 5 * (5 / 39) ** 0.5)],
    ids=["a tenth of a standard error", "its own noise", "a tail that only large draws show"],
)
def test_how_far_small_draws_may_stray_from_large_ones(own, large, gap):
    within, beyond = (
        size_dependence(draws(100, gap * times, own), draws(400, 0, large))
        for times in (0.98, 1.02)
    )
    assert within is None and "the mean effect is" in beyond


@pytest.mark.parametrize("dispersion", [0.5, 1, 1.5])
def test_counts_have_the_dispersion_that_is_asked_for(dispersion):
    ones = np.ones(20_000)
    counts = fitted_scenario.draw_counts(np.random.default_rng(0), 4 * ones, dispersion * ones)
    np.testing.assert_allclose([counts.mean(), counts.var() / 4], [4, dispersion], rtol=0.04)


def arm_with(error, x, family="gaussian", **given):
    """What `fit_noise` reads of an arm's fit."""
    ones = np.ones(len(x))
    fit = {"error": error, "w": ones, "mean": ones, "rows": slice(0, len(x))} | given
    sample = SimpleNamespace(n=len(x), columns=np.array([ones, x]))
    design, family = SimpleNamespace(index=np.arange(2)), SimpleNamespace(name=family)
    return SimpleNamespace(sample=sample, design=design, family=family, **fit)


@pytest.mark.parametrize("rows", [29, 600])
def test_the_noise_follows_a_covariate_if_there_are_rows_to_show_it(rows):
    x, noise = np.random.default_rng(0).normal(size=(2, rows))
    error = 1000 * noise * np.exp(x / 2)
    variance = fitted_scenario.fit_noise(arm_with(error, x), 0.5 + 0 * x, constant=False).variance
    assert variance.mean() == pytest.approx(error @ error / (rows - 2))
    assert np.polyfit(x, np.log(variance), 1)[0] == pytest.approx(int(rows > 29), abs=0.2)


def calibrated(data, **settings):
    settings |= {"estimands": "ATO", "methods": "sand", "replicates": 2, "backend": "serial"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", WateWarning)
        return run_calibration(data, "z", "y", ["age"], **settings), caught


def test_a_calibration_uses_the_models_that_were_asked_for(monkeypatch):
    monkeypatch.setattr(StudyResult, "report", lambda self: None)
    data = patients().assign(twice=lambda own: 2 * own.age)
    study, (warned,) = calibrated(data, outcome_model="age + twice")
    assert "'twice'" in str(warned.message) and warned.filename == __file__
    assert "sand" in study._repr_html_().rpartition("</table>")[2]
    plain, augmented = (calibrated(data, estimator=own)[0] for own in ("hajek", "augmented"))
    assert plain.summary.median_se[0] != pytest.approx(augmented.summary.median_se[0], rel=1e-6)
    with pytest.raises(InputError, match=r"file_options\.delimiter"):
        calibrated(data, file_options={"delimter": ";"})


def test_too_few_small_draws_are_not_judged():
    own, large = draws(100, 9, 0), draws(400, 0, 0)
    assert size_dependence(replace(own, means=own.means[:20]), large)
    assert not size_dependence(replace(own, means=own.means[:19]), large)


@pytest.mark.parametrize(("score", "is_told"), [(0.509, False), (0.511, True)])
def test_the_mean_score_may_stray_by_a_hundredth(score, is_told):
    own = PopulationDraws(100)
    for _ in range(20):
        own.add(pd.DataFrame({"m1": 3, "m0": 3, "e": score, "y": [-1, 0, 1]}))
    assert ("the mean score" in str(size_dependence(own, draws(400, 0, 0)))) == is_told


def test_a_calibration_keeps_the_warnings_of_its_fits_and_no_others(monkeypatch):
    monkeypatch.setattr(StudyResult, "report", lambda self: None)
    data = patients().assign(rare=lambda own: (own.index < 40) & (own.z == 1), w=1.0)
    data.loc[0, "w"] = 1000  # which an analysis would warn of
    _, (warned,) = calibrated(
        data, propensity="age", outcome_model="age + rare", sample_weights="w"
    )
    assert "from the control arm's outcome model" in str(warned.message)


@pytest.mark.parametrize(
    ("family", "constant", "size", "varies"),
    [
        ("gaussian", False, 1, True),
        ("gaussian", True, 1, False),
        ("binomial", False, 1, False),
        ("gaussian", False, 0, False),
    ],
)
def test_when_the_noise_has_one_spread(family, constant, size, varies):
    x = np.linspace(-1, 1, 200)
    fit = arm_with(size * np.append(0, np.exp(x[1:])), x, family=family)
    assert (np.ptp(fitted_scenario.fit_noise(fit, 0.5 + 0 * x, constant).variance) > 0) == varies


def test_a_row_of_twice_the_weight_counts_twice_in_the_noise():
    """The rows come in pairs with the same covariates, whose mean and spread so stay."""
    rng = np.random.default_rng(0)
    (x, e, predicted), error = rng.random((3, 100)).repeat(2, axis=1), rng.normal(size=200)
    rows = np.repeat(np.arange(200), [1, 2] * 100)
    weighted = arm_with(error, x, mean=predicted, w=np.tile([1.0, 2], 100))
    repeated = arm_with(error[rows], x[rows], mean=predicted[rows])
    first = fitted_scenario.fit_noise(weighted, e, constant=False).variance[rows]
    second = fitted_scenario.fit_noise(repeated, e[rows], constant=False).variance
    np.testing.assert_allclose(first / first.mean(), second / second.mean(), rtol=1e-6)


def test_small_draws_may_stray_downwards_too():
    assert size_dependence(draws(100, -1, 0), draws(400, 0, 0)) == (
        "the mean effect is -1 in data sets of 100 rows, but 0 in the draws of 400 that give the "
        "truth"
    )


def test_no_rows_variance_is_far_from_its_arms():
    x = np.linspace(-1, 1, 200)
    variance = fitted_scenario.fit_noise(arm_with(np.exp(9 * x), x), 0.5 + 0 * x, False).variance
    assert 30 < variance.max() / variance.min() <= 30**2 * (1 + 1e-9)


def prepared(data, **settings):
    """The study that would be run, and the codes of its doubts."""
    found = []
    study = calibration_study(*loaded(data, **settings), 2, None, found)
    return study, {own.code for own in found}


def test_a_calibration_draws_from_the_patients_who_are_analysed():
    data = patients().assign(income=lambda own: own.income.mask(own.index < 9))
    settings = {"missing": "drop", "trim": 0.35}
    study, doubts = prepared(data, **settings)
    assert study.scenarios[0].sample_size == analyse(data, **settings).n_patients < 391
    assert doubts == {"dropped_rows"}  # and none about the estimates


def test_a_calibration_has_the_doubts_of_its_models_columns():
    data = patients().assign(site=lambda own: own.site.mask(own.index < 1, "south"))
    settings = {"outcome_model": "I(age > 50 & 3) + income"}
    assert prepared(data, **settings)[1] >= {"constant_condition", "level_without_counterpart"}


def test_a_draw_notes_the_spread_of_its_outcome():
    own = PopulationDraws(3)
    own.add(pd.DataFrame({"m1": 1, "m0": 0, "e": 0.5, "y": [-2, 0, 2]}))
    assert (own.means, own.spreads) == ([(1, 0.5)], [2])


def test_drawing_counts_leaves_their_means_as_they_were():
    means, dispersions = np.array([0.0, 4, 4]), np.array([0.5, 2, 1])
    counts = fitted_scenario.draw_counts(np.random.default_rng(0), means, dispersions)
    assert counts[0] == 0 and list(means) == [0, 4, 4]


def test_a_calibration_has_the_doubts_of_its_file_and_of_its_score(monkeypatch):
    monkeypatch.setattr(StudyResult, "report", lambda self: None)
    data = patients().assign(site=lambda own: own.site.mask(own.index < 9, "EAST"))
    data = data.assign(twice=2 * data.age, lone=(data.z == 1) & (data.index < 9))
    _, caught = calibrated(data, propensity="age + twice + site + lone")
    said = " ".join(str(own.message) for own in caught)
    assert "letter case" in said and "'twice'" in said and "separation" in said


def test_a_calibration_remembers_its_analysis_and_whether_it_is_an_older_one(tmp_path, monkeypatch):
    monkeypatch.setattr(StudyResult, "report", lambda self: None)
    calibrated(patients(), output=tmp_path)
    with pytest.raises(InputError, match="propensity"):
        calibrated(patients(), output=tmp_path, propensity="income")
    seen = []
    monkeypatch.setattr(calibration, "has_constant_noise", lambda stored: seen.append(stored))
    calibrated(patients(), output=tmp_path)
    assert seen[0].replicates == 2


def test_the_noise_follows_the_score_and_the_mean_as_far_as_the_rows_allow():
    e, mean, noise = np.random.default_rng(0).uniform(0.1, 0.9, size=(3, 600))
    error = np.sign(noise - 0.5) * np.exp(e - mean)
    fit = arm_with(error, 0 * e, mean=mean)
    logs = np.log(fitted_scenario.fit_noise(fit, e, constant=False).variance)
    np.testing.assert_allclose(
        np.linalg.lstsq(np.c_[e, mean, 0 * e + 1], logs)[0][:2], [2, -2], rtol=0.02
    )


def test_constant_noise_draws_the_residuals_under_their_weights():
    error, w = np.array([-3.0, 1]), np.array([1.0, 3])
    noise = fitted_scenario.fit_noise(arm_with(error, 0 * w, w=w), 0.5 + 0 * w, constant=True)
    assert (list(noise.residuals), list(noise.shares)) == ([-3, 1], [0.25, 0.75])


def test_the_dispersion_of_counts_is_relative_to_their_mean():
    x = np.random.default_rng(0).normal(size=600)
    fit = arm_with(6 * np.sign(x), x, "poisson", mean=np.full(600, 9.0))
    variance = fitted_scenario.fit_noise(fit, 0.5 + 0 * x, constant=False).variance
    np.testing.assert_allclose(variance, 4 * 600 / 598)


def test_both_means_are_quoted_when_the_truth_depends_on_the_size():
    text = size_dependence(draws(100, 9, 0), draws(400, 2, 0))
    assert "is 9 in data sets of 100 rows, but 2 in the draws of 400" in text


def test_an_older_calibration_goes_on_with_its_constant_noise(monkeypatch):
    new, _ = prepared(patients())
    monkeypatch.setattr(calibration, "has_constant_noise", lambda stored: True)
    older, doubts = prepared(patients())
    assert "older_calibration" in doubts
    assert older.scenarios[0].describe() != new.scenarios[0].describe()


def test_the_noise_can_curve_in_the_score_and_in_the_mean():
    e, mean, noise = np.random.default_rng(0).uniform(0.1, 0.9, size=(3, 600))
    for log_spread in ((mean - 0.5) ** 2, (mean - 0.5) * (e - 0.5)):
        fit = arm_with(np.sign(noise - 0.5) * np.exp(log_spread), 0 * e, mean=mean)
        logs = np.log(fitted_scenario.fit_noise(fit, e, constant=False).variance)
        assert np.corrcoef(logs, log_spread)[0, 1] > 0.98


def test_a_calibration_that_is_refused_has_the_doubts_of_its_file():
    plan, doubt = Plan.parse(PATIENTS | {"treated": 7}, "estimate"), Diagnostic("a", "Look.")
    with pytest.raises(InputError, match=r" Look\.$"):
        calibration_study(load(patients(), plan.spec.request({}), []), plan, 2, None, [doubt])


def test_a_calibration_keeps_the_score_model_that_was_asked_for():
    scenarios = (
        prepared(patients(), propensity=own)[0].scenarios[0] for own in ("age", "age + site")
    )
    assert [len(own.models.scores["correct"]) for own in scenarios] == [2, 4]


def test_the_variance_of_the_draws_is_that_of_a_sample():
    """With two large draws, dividing by their number would halve the variance."""
    large = PopulationDraws(1000, [(-1, 0.5), (1, 0.5)], [1, 1])
    error = np.sqrt(2 / 40 + 2 / 2)  # the own draws are at least as noisy as the large
    for gap, differs in ((4.9 * error, False), (5.1 * error, True)):
        own = PopulationDraws(1000, [(gap, 0.5)] * 40, [1] * 40)
        assert bool(size_dependence(own, large)) == differs


def outcome_fit(spread, weights=None, n=600):
    """The first arm's linear model, where the outcome's SD is a function of x."""
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=n), np.arange(n) < n // 2
    table = pd.DataFrame({"x": x + 2 * ~z, "z": z, "y": x + spread(x) * rng.normal(size=n)})
    table["w"] = 1 if weights is None else weights(x)
    data, plan = loaded(table, covariates=["x"], sample_weights="w")
    layout = steps.laid_out(cohort(Table.of(data), plan, []), plan, BackendSettings("serial"), [])
    return fit_outcomes(layout.sample, 0, (0, 1), FAMILIES["gaussian"])[0]


def test_the_model_of_the_spread_is_a_gamma_regression_on_bounded_terms():
    fit = outcome_fit(lambda x: np.exp(0.3 * x), n=80)  # room for two terms
    e, squares = np.full(80, 0.5), fit.error**2 / np.mean(fit.error**2)
    own = fit.mean[fit.rows]
    x = sm.add_constant(np.tanh((fit.mean - own.mean()) / (2 * own.std())))
    gamma = sm.families.Gamma(sm.families.links.Log())
    expected = sm.GLM(squares, x[fit.rows], gamma).fit(tol=1e-12).predict(x)
    np.testing.assert_allclose(fitted_scenario._relative_variance(fit, e, squares), expected, 1e-6)


def test_no_rows_variance_is_over_thirty_times_the_arms():
    fit = outcome_fit(lambda x: np.exp(2 * x))
    squares = fit.error**2 / np.mean(fit.error**2)
    variance = fitted_scenario._relative_variance(fit, np.full(600, 0.5), squares)
    assert variance.min() == pytest.approx(1 / 30) and variance.max() <= 30 + 1e-9


def test_the_weighted_mean_of_the_variances_is_the_residual_variance():
    fit = outcome_fit(lambda x: np.exp(0.5 * x), weights=lambda x: 1 + 4 * (x > 0))
    noise = fitted_scenario.fit_noise(fit, np.full(600, 0.5), constant=False)
    residual = np.average(fit.error**2, weights=fit.w) * 300 / 298
    assert np.average(noise.variance[fit.rows], weights=fit.w) == pytest.approx(residual)


def test_counts_that_are_only_just_underdispersed_keep_their_variance():
    drawn = fitted_scenario.draw_counts(
        np.random.default_rng(0), *np.full((2, 10**5), [[9], [0.98]])
    )
    assert drawn.var() / 9 == pytest.approx(0.98, abs=0.02)
