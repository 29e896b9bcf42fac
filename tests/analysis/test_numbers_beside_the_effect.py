"""Diagnostics, descriptions and tests, each against a computation that shares no code with ours."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from lifelines import KaplanMeierFitter
from scipy import stats
from sklearn import metrics
from statsmodels.stats import multivariate

from tests.stats.derivatives import numerical_influences
from tests.support import analyse, assert_same_numbers, followed, patients, survive
from wate_dist.stats.variance.joint import wald_test

X = ["age", "income"]
# The weights go with the covariates and the outcome, so that leaving them out shows.
DATA = patients().assign(w=lambda d: d.income**2, fold=np.arange(400) % 2)
SURVEY = {"covariates": X, "sample_weights": "w", "estimands": "ATO"}


def sd(x, w):
    return np.sqrt(np.cov(x, aweights=w).item())


@pytest.mark.parametrize("name", ["age", "fold"])
def test_table_one_and_balance_under_sample_weights(name):
    result = analyse(DATA, **SURVEY, balance_covariates=["fold"])
    x, arms = DATA[name], [DATA.z == 0, DATA.z == 1]
    yardstick = np.sqrt(np.mean([sd(x[arm], DATA.w[arm]) ** 2 for arm in arms]))
    for estimand, w in (("unweighted", DATA.w), ("ATO", result.weights.ATO)):
        rows = result.baseline.query("covariate == @name and estimand == @estimand")
        means = [np.average(x[arm], weights=w[arm]) for arm in arms]
        np.testing.assert_allclose(rows["mean"], means)
        np.testing.assert_allclose(rows.sd, [sd(x[arm], w[arm]) for arm in arms])
        smd = (means[1] - means[0]) / yardstick
        assert result.balance.loc[name, estimand] == pytest.approx(smd, abs=1e-8)


def test_the_e_value_takes_the_weighted_sd():
    result = analyse(DATA, **SURVEY)
    ratio = np.exp(0.91 * result.table.estimate / sd(DATA.y, DATA.w))
    np.testing.assert_allclose(result.sensitivity.e_value, ratio + np.sqrt(ratio * (ratio - 1)))


def test_the_learners_losses_and_calibration_under_sample_weights():
    data = DATA.assign(y=np.random.default_rng(0).poisson(DATA.y / 3))
    result = analyse(data, **SURVEY, family="poisson", learner="glm", folds="fold")

    def out_of_fold(column, family, rows):
        x, means = sm.add_constant(data[X]), pd.Series(np.nan, data.index)
        for fold in (0, 1):
            seen = rows & (data.fold != fold)
            fit = sm.GLM(data[column][seen], x[seen], family, var_weights=data.w[seen]).fit()
            means[data.fold == fold] = fit.predict(x[data.fold == fold])
        return data[column][rows], means[rows]

    z, e = out_of_fold("z", sm.families.Binomial(), data.z >= 0)
    expected = [metrics.log_loss(z, e, sample_weight=data.w)]
    for arm in (data.z == 1, data.z == 0):
        y, mean = out_of_fold("y", sm.families.Poisson(), arm)
        expected.append(metrics.mean_poisson_deviance(y, mean, sample_weight=data.w[arm]))
    for column in ("learner", "glm"):
        np.testing.assert_allclose(result.learning.losses[column], expected, rtol=1e-6)

    sums = pd.DataFrame({"w": 1, "e": e, "z": z}).mul(data.w, axis=0).groupby(pd.qcut(e, 10)).sum()
    calibration = result.learning.calibration
    np.testing.assert_allclose(calibration.mean_score, sums.e / sums.w, rtol=1e-6)
    np.testing.assert_allclose(calibration.share_treated, sums.z / sums.w, rtol=1e-6)


def imputed_copies(data):
    rng = np.random.default_rng(1)
    gaps = data.index % 3 == 0
    return [data.assign(m=m, age=data.age.mask(gaps, rng.permutation(data.age))) for m in (1, 2, 3)]


def test_imputation_leaves_the_count_of_events_as_it_is():
    data = DATA.assign(y=1 * (DATA.y > 8))
    stacked = pd.concat(imputed_copies(data), ignore_index=True)
    result = analyse(stacked, family="binomial", imputation_column="m")
    assert list(result.events.values()) == data.groupby("z").y.sum().tolist()


def test_the_pooled_test_of_several_arms():
    """Li, Raghunathan and Rubin's statistic, with Barnard and Rubin's degrees of freedom."""
    copies = imputed_copies(DATA.assign(y=DATA.y + 0.2 * DATA.age))
    settings = {"treatment": "site", "reference": "east", "covariates": X, "estimands": "ATE"}
    settings |= {"methods": "sand", "contrasts": "pairs"}
    effects, covariances = [], []
    for copy in copies:
        table = analyse(copy, **settings).table
        first, second, between = table.se**2
        covariance = (first + second - between) / 2
        effects.append(table.estimate[:2])
        covariances.append([[first, covariance], [covariance, second]])
    m, k, n = 3, 2, len(DATA)
    mean, precision = np.mean(effects, axis=0), np.linalg.inv(np.mean(covariances, axis=0))
    r = (1 + 1 / m) * np.trace(np.cov(np.transpose(effects)) @ precision) / k
    share, statistic = r / (1 + r), mean @ precision @ mean / (1 + r)
    df = 1 / (share**2 / (k * (m - 1)) + (n + 2) / (n * (n - 1) * (1 - share)))
    pooled = analyse(pd.concat(copies, ignore_index=True), **settings, imputation_column="m")
    assert pooled.tests.statistic[0] == pytest.approx(statistic)
    assert pooled.tests.p_value[0] == pytest.approx(stats.f.sf(statistic / k, k, df))


def test_few_clusters_take_hotellings_test():
    x = np.random.default_rng(0).normal(0.3, 1, (9, 3))
    ours = wald_test(x.mean(axis=0), np.cov(x.T) / len(x), np.inf, clusters=len(x))
    assert ours.p_value == pytest.approx(multivariate.test_mvmean(x).pvalue)


def test_median_follow_up_with_tied_times():
    """Whoever has the event at a time is no longer at risk of being censored at it."""
    data = followed().assign(days=lambda d: np.ceil(d.days / 6))
    expected = [
        KaplanMeierFitter().fit(arm.days - 0.5 * arm.died, 1 - arm.died).median_survival_time_
        for _, arm in data.groupby("z")
    ]
    assert survive(data, horizons=5).follow_up.median_follow_up.tolist() == expected


def test_three_sources_are_compared_with_their_covariance():
    study = patients(150).assign(trial=np.arange(150) % 3)
    target = patients(40, 5)[["age"]]
    x = sm.add_constant(np.append(study.age, target.age))
    in_study, y, z = np.arange(190) < 150, study.y.to_numpy(), study.z.to_numpy()

    def differences(case):
        effects = []
        for trial in range(3):
            own = np.flatnonzero(study.trial == trial)
            rows = np.append(own, np.arange(150, 190))
            model = sm.GLM(in_study[rows], x[rows], sm.families.Binomial(), var_weights=case[rows])
            w = case[own] * np.exp(-x[own] @ model.fit(tol=1e-12).params)
            treated, control = (np.average(y[own], weights=w * (z[own] == a)) for a in (1, 0))
            effects.append(treated - control)
        return np.diff(effects)

    gaps, influence = differences(np.ones(190)), numerical_influences(differences, np.arange(190))
    settings = {"randomization": "simple", "estimator": "hajek", "methods": "sand"}
    result = analyse(study, covariates=["age"], target=target, source="trial", **settings)
    (test,) = result.tests.query("test == 'sources'").itertuples()
    expected = gaps @ np.linalg.solve(influence.T @ influence, gaps)
    assert (test.df, test.statistic) == (2, pytest.approx(expected, rel=1e-5))


def test_a_rate_may_name_its_event():
    data = patients().assign(how=lambda d: np.where(d.y > 8, "fell", "none"))
    settings = {"person_time": "income", "covariates": ["age"]}
    named = analyse(data, outcome="how", outcome_event="fell", **settings)
    assert_same_numbers(named, analyse(data.eval("y = y > 8"), **settings))
