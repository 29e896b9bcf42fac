"""Outcome families, rates and missing outcomes, against other software and their definitions."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from tests.stats.derivatives import numerical_se
from tests.stats.test_balancing import LALONDE, figures
from tests.support import analyse, followed, real_file, warning
from wate_dist import InputError

DATA = followed(300).assign(ward=lambda d: d.index % 20, w=lambda d: 1.0 + d.index % 3)
TWO = {"covariates": ["age", "income"], "estimands": "ATO", "methods": "sand"}
X = sm.add_constant(DATA[["age", "income"]].to_numpy())
Z = DATA.z.to_numpy() == 1


def fitted(y, family, case, rows=slice(None)):
    model = sm.GLM(np.asarray(y, float)[rows], X[rows], family, var_weights=case[rows])
    return model.fit(tol=1e-14, tol_criterion="params").predict(X)


def arm_means(y, family, case, seen=None):
    """The augmented overlap means, from statsmodels' fits."""
    e, y, means = fitted(Z, families.Binomial(), case), np.asarray(y, float), []
    for arm, w in ((Z, 1 - e), (~Z, e)):
        if seen is not None:
            w, arm = w / fitted(seen, families.Binomial(), case, arm), arm & seen
        m = fitted(y, family, case, arm)
        correction = np.average((y - m)[arm], weights=(case * w)[arm])
        means.append(np.average(m, weights=case * e * (1 - e)) + correction)
    return np.array(means)


def assert_agrees(data, by_statsmodels, **settings):
    found = analyse(data, **TWO, cluster="ward", sample_weights="w", **settings).table.iloc[0]

    def at(case):
        return -np.diff(by_statsmodels(case * DATA.w.to_numpy()))[0]

    assert found.estimate == pytest.approx(at(1), rel=1e-7)
    assert found.se == pytest.approx(numerical_se(at, DATA.ward), rel=1e-5)


@pytest.mark.parametrize("row", figures("families"))
def test_the_families_on_lalonde(row):
    data = pd.read_csv(real_file("lalonde.csv")).eval("re78 = re78 / 1000")
    data = data[data.re78 > 0] if row.case.endswith("positive") else data
    data = data.assign(re78=np.floor(data.re78)) if row.case.endswith("floor") else data
    family = row.family.replace("negbin", "negative_binomial")
    found = analyse(data, **LALONDE, family=family, estimands=row.estimand).table.iloc[0]
    assert (found.estimate, found.se) == pytest.approx((row.estimate, row.se), rel=1e-6)


@pytest.mark.parametrize(
    ("family", "y"),
    [
        (families.Gamma(links.Log()), 1000 * DATA.days),
        (families.Tweedie(var_power=1.3), DATA.days * DATA.died),
        (families.NegativeBinomial(alpha=0.4), DATA.days - 1),
        (families.Binomial(links.Probit()), DATA.died),
        (families.Binomial(links.CLogLog()), DATA.died),
        (families.Binomial(links.LogLog()), DATA.died),
    ],
)
@pytest.mark.slow
def test_a_statsmodels_family(family, y):
    assert_agrees(DATA.assign(y=y), lambda case: arm_means(y, family, case), family=family)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"family": families.Gamma()}, r"links.Log\(\)"),
        ({"family": families.Binomial(links.Log())}, r"links.Logit\(\)"),
        ({"family": families.InverseGaussian()}, "gamma"),
        ({"family": families.Tweedie(var_power=3)}, "from 1 to 2"),
        ({"family": "gamma", "outcome": "died"}, "must be positive"),
        ({"person_time": "days"}, "must be a count"),
        ({"person_time": "days", "outcome": "died", "family": "binomial"}, "Leave family out"),
        ({"censoring_model": "y"}, "among the covariates"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(InputError, match=words):
        analyse(DATA, **settings)


@pytest.mark.slow
def test_statsmodels_is_imported_only_when_it_is_used():
    call = "w.estimate(w.simulate('model2'), 'z', 'y', ['x1'])"
    code = f"import sys, wate_dist as w; {call}; sys.exit('statsmodels' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("row", figures("rates"))
def test_rates_on_gbsg(row):
    found = analyse(
        real_file("gbsg.csv"),
        treatment="hormon",
        outcome="status",
        covariates=["age", "meno", "size", "nodes", "pgr"],
        derive={"years": "rfstime / 365.25"},
        person_time="years",
        estimator=row.estimator,
        estimands=row.estimand,
        scale=row.scale,
    ).table.iloc[0]
    assert (found.estimate, found.se) == pytest.approx((row.estimate, row.se), rel=1e-6)


def test_a_rate_is_a_ratio_of_two_means():
    def rates(case):
        events, time = (arm_means(y, families.Poisson(), case) for y in (DATA.died, DATA.days))
        return events / time

    assert_agrees(DATA, rates, outcome="died", person_time="days")


def test_the_report_of_a_rate():
    settings = {"outcome": "died", "person_time": "days", "time_unit": "days", "scale": "ratio"}
    result = analyse(DATA, **TWO, **settings, variable_labels={"died": "Death"})
    page = result.to_html()
    assert "the rate of death was" in page and "rate ratio of" in page
    assert "per 1,000 person-years" in page
    assert warning(analyse(DATA.eval("days = days - 1"), **TWO, **settings), "raise the rates")
    assert f"{DATA.days[Z].sum():,.0f}" in page


SEEN = (np.random.default_rng(1).random(300) < 1.1 - DATA.age / 120).to_numpy()
LOST = DATA.assign(y=DATA.y.where(SEEN), died=DATA.died.where(SEEN))


def test_missing_outcomes():
    def means(case):
        return arm_means(DATA.y, families.Gaussian(), case, SEEN)

    assert_agrees(LOST, means, censoring_model="age + income")


@pytest.mark.parametrize(
    "more", [{"weighting": "ebal"}, {"person_time": "days", "outcome": "died"}]
)
def test_missing_outcomes_with_other_weights_and_outcomes(more):
    settings = {"censoring_model": "age", "sample_weights": "w", "cluster": "ward"} | more

    def at(case):
        return analyse(LOST.assign(w=LOST.w * case), **settings, methods="sand").table.estimate

    found = analyse(LOST, **settings, methods=["sand", "jack", "boot1"], resamples=100).table
    expected = numerical_se(at, LOST.ward)
    np.testing.assert_allclose(found.se[found.method == "sand"], expected, rtol=1e-5)
    np.testing.assert_allclose(found.se, expected.repeat(3), rtol=0.3)


def test_those_without_an_outcome_stay_and_the_weights_give_the_estimate():
    result = analyse(LOST, **TWO, censoring_model="age", estimator="hajek")
    w = result.weights.ATO
    assert sum(result.arms.values()) == 300 and ((w > 0) == SEEN).all()
    treated, control = (np.average(DATA.y[arm], weights=w[arm]) for arm in (Z, ~Z))
    assert result.table.estimate[0] == pytest.approx(treated - control)
    text = result.methods_text()
    assert (
        f"{(~SEEN & Z).sum()} participants in the treated group" in text
        and "No value that" not in text
    )
    assert "censoring_model" in warning(analyse(LOST, missing="drop"), "Dropped")


def test_with_no_outcome_missing_nothing_changes_and_imputation_keeps_everyone():
    pd.testing.assert_frame_equal(analyse(DATA, censoring_model="age").table, analyse(DATA).table)
    data = LOST.assign(income=LOST.income.mask(LOST.index % 8 == 0), half=LOST.index % 2)
    settings = {"missing": "impute", "imputations": 2, "by": "half", "censoring_model": "age"}
    result = analyse(data, **settings, outcome="died", family="binomial")
    assert result.excluded == {} and (result.table.status == "ok").all()
    assert "Events, No." not in result.summary().to_string()


def test_the_e_value_takes_its_sd_from_the_outcomes_that_were_seen():
    result = analyse(LOST, **TWO, censoring_model="age")
    ratio = np.exp(0.91 * result.table.estimate[0] / LOST.y.std())
    assert result.sensitivity.e_value[0] == pytest.approx(ratio + np.sqrt(ratio * (ratio - 1)))


def test_events_and_person_time_are_counted_without_any_weights(tmp_path):
    analyse(DATA, **TWO, outcome="died", person_time="days", sample_weights="w").save(tmp_path)
    written = pd.read_csv(tmp_path / "tables" / "person_time.csv", index_col=0)
    np.testing.assert_allclose(written, DATA.groupby("z")[["died", "days"]].sum())
