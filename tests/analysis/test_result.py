"""What `estimate` returns, and what it warns of."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit
from scipy.stats import norm

import wate_dist
from tests.support import PATIENTS, X, analyse, patients, simulated, warning

DATA = patients()


def test_scores_weights_and_balance_are_on_the_datas_index():
    data = DATA.set_axis([f"p{i}" for i in range(len(DATA), 0, -1)])
    result, z = analyse(data), data.z == 1
    e = smf.logit("z ~ age + income + site", data).fit(disp=0).predict(data)
    pd.testing.assert_series_equal(result.propensity, e, check_names=False)
    w = (e / (1 - e)).mask(z, 1)
    pd.testing.assert_series_equal(result.weights["ATT"], w, check_names=False)

    sizes = [w[arm].sum() ** 2 / (w[arm] ** 2).sum() for arm in (z, ~z)]
    assert result.table.query("estimand == 'ATT'").ess.iloc[0] == pytest.approx(
        4 / (1 / sizes[0] + 1 / sizes[1])
    )
    pooled = np.sqrt(data.groupby("z").age.var().mean())
    controls = [data.age[~z].mean(), np.average(data.age[~z], weights=w[~z])]
    np.testing.assert_allclose(
        result.balance.loc["age", ["unweighted", "ATT"]], (data.age[z].mean() - controls) / pooled
    )


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_intervals_and_p_values(scale):
    table = analyse(DATA.assign(y=DATA.y - 2 * DATA.z), level=0.9, scale=scale).table
    assert " ".join(table) == "estimand method estimate se ci_low ci_high p_value ess status"
    link = np.log if scale == "ratio" else np.positive
    low, high = norm.interval(0.9, link(table.estimate), table.se)
    np.testing.assert_allclose(link(table[["ci_low", "ci_high"]]).T, [low, high])
    np.testing.assert_allclose(table.p_value, 2 * norm.sf(abs(link(table.estimate)) / table.se))


def test_ids_ignore_case_and_the_seed_fixes_resamples():
    first, again, other = (
        analyse(DATA, estimands="ato", methods=["BOOT1"], seed=seed).table for seed in (3, 3, 4)
    )
    assert first.loc[0, ["estimand", "method"]].tolist() == ["ATO", "boot1"]
    assert first.se[0] == again.se[0] != other.se[0]


@pytest.mark.slow
def test_importing_and_estimating_stay_light():
    code = (
        "import sys, wate_dist; from tests.support import analyse, patients; analyse(patients());"
        "print([name for name in ('ray', 'hydra', 'matplotlib', 'numba') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_clean_data_gives_no_warning(recwarn):
    wate_dist.estimate(DATA, **PATIENTS)
    assert not recwarn.list


def test_methods_that_fix_the_scores_are_flagged_beyond_ate():
    with pytest.warns(wate_dist.WateWarning, match="boot2, wb_rad1 cannot be trusted beyond ATE"):
        wate_dist.estimate(DATA, **PATIENTS, methods=["boot2", "wb_rad1", "wb_rad2"])
    assert not analyse(DATA, methods="boot2", estimands="ATE").warnings


def test_too_few_resamples_are_flagged_where_any_are_drawn():
    few = analyse(DATA, methods=["sand", "boot1", "wb_rad2"], resamples=49)
    assert "errors of boot1, wb_rad2 change" in warning(few, "only 49 resamples")
    assert analyse(DATA, methods="boot1", resamples=50).warnings == ()
    assert list(analyse(DATA, methods="sand", resamples=2).diagnostics.code) == ["unused_setting"]


def test_extreme_weights_suggest_ato():
    data = simulated("model4")
    assert "ATO" in warning(analyse(data, covariates=X), "Extreme weights")
    assert not analyse(data, covariates=X, estimands="ATO").warnings


def test_a_hundred_controls_for_each_treated_row():
    rng = np.random.default_rng(0)
    x = rng.normal(size=10_000)
    z = rng.random(10_000) < expit(1.5 * x - 5.7)
    data = pd.DataFrame({"x": x, "z": z, "y": x + 2 * z + rng.normal(size=10_000)})
    result = analyse(data, covariates=["x"], methods="all")
    assert (result.table.status == "ok").all()
    assert (abs(result.table.estimate - 2) < 4 * result.table.se).all()
    assert "ATE" in warning(result, "Extreme weights")


def test_a_level_in_one_arm_only():
    data = DATA.assign(site=DATA.site.mask((DATA.z == 1) & (DATA.age > 85), "south"))
    result = analyse(data, methods="all", estimands="ATO")
    assert "'south'" in warning(result, "one arm only")
    assert "score model" in warning(result, "shows separation")
    # Those rows have no overlap weight, so the effect is close to that of the others.
    others = analyse(data[data.site != "south"], methods="all", estimands="ATO").table
    np.testing.assert_allclose(result.table.estimate, others.estimate, rtol=0.01)
    np.testing.assert_allclose(result.table.se, others.se, rtol=0.3)


def test_a_level_missing_from_some_resamples():
    data = DATA.copy()
    data.loc[data.groupby("z").head(2).index, "site"] = "south"
    result = analyse(data, methods=["boot1", "jack"])
    assert "of 200 resamples a rare level was missing" in warning(result, "boot1")
    assert (result.table.status == "ok").all()


def test_a_level_of_one_row_in_an_arm_has_a_jackknife():
    data = DATA.copy()
    data.loc[data.groupby("z").head(1).index, "site"] = "south"
    np.testing.assert_allclose(analyse(data).table.se, analyse(DATA).table.se, rtol=0.1)


def test_resamples_that_lose_an_arm_are_counted():
    data = pd.concat([DATA[DATA.z == 0], DATA[DATA.z == 1].head(2)])
    result = analyse(
        data, covariates=["income"], estimator="hajek", methods="boot1", resamples=1000
    )
    failed = int(warning(result, "failed and were left out").split()[1])
    assert failed == pytest.approx(1000 * np.exp(-2), abs=45)
    assert np.isfinite(result.table.se).all()


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_resamples_without_events_are_counted(family):
    y = (DATA.z == 0) & (DATA.age % 4 == 0) | DATA.index.isin(DATA.index[DATA.z == 1][:2])
    result = analyse(
        DATA.assign(y=y), outcome_model="1", family=family, methods="boot2", resamples=1000
    )
    failed = int(warning(result, "failed and were left out").split()[1])
    assert failed == pytest.approx(1000 * np.exp(-2), abs=45)
    assert np.isfinite(result.table.se).all()


def test_a_standard_error_fails_when_most_resamples_do():
    # Each arm's single event is in 63% of resamples, and both are in 40%.
    data = DATA.assign(y=DATA.index.isin(DATA.groupby("z").head(1).index))
    settings = {"family": "binomial", "methods": ["boot2", "sand"], "estimands": "ATE"}
    result = analyse(data, outcome_model="1", resamples=1000, **settings)
    assert result.table.status.tolist() == ["too_few_resamples", "ok"]
    assert result.table.se.isna().tolist() == [True, False]
    assert "boot2" in warning(result, "gave no standard error")
