"""Times to event, against R's figures, lifelines, statsmodels and numerical derivatives."""

import lifelines
import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_gbsg2
from lifelines.utils import restricted_mean_survival_time
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight

from tests.support import REFERENCE, followed, numbers, real_file, survive
from wate_dist.stats.models.cox import Cox
from wate_dist.stats.streams import Purpose, Streams

R = pd.read_csv(REFERENCE / "survival.csv").fillna({"cause": 1, "ties": "efron"})
CASES = {
    "gbsg": {"treatment": "hormon", "time": "rfstime", "event": "status"}
    | {"covariates": ["age", "meno", "size", "grade2", "grade3", "nodes", "pgr", "er"]},
    "mgus2": {"treatment": "male", "time": "etime", "event": "cause", "covariates": None}
    | {"propensity": "age + hgb + log(creat) + mspike"},
}


@pytest.mark.parametrize(
    ("case", "cause", "ties"), list(R.groupby(["case", "cause", "ties"]).groups)
)
@pytest.mark.slow
def test_the_figures_of_r(case, cause, ties):
    expected = R.query("case == @case and cause == @cause and ties == @ties")
    result = survive(
        real_file(f"{case}.csv"),
        **CASES[case],
        cause=cause,
        ties=ties,
        horizons=expected.time.dropna(),
        resamples=2000,
        estimands=expected.estimand.unique(),
        measures=expected.measure.unique(),
        methods=["sand", "jack", "boot1"],
    )
    found = pd.concat([result.table.assign(arm="contrast"), result.means])
    found = found.reindex(
        columns=["estimand", "measure", "time", "arm", "method", "estimate", "se"]
    )
    for method, column, tolerance in [
        ("sand", "se_sand", 1e-6),
        ("jack", "se_exact_jackknife", 0.02),
        ("boot1", "se_bootstrap", 0.08),
    ]:
        wanted = expected[(expected.arm == "contrast") | (method != "boot1")]
        both = wanted.merge(
            found[found.method == method], on=["estimand", "measure", "time", "arm"]
        )
        assert len(both) == len(wanted)
        np.testing.assert_allclose(both.estimate_y, both.estimate_x, rtol=1e-6)
        np.testing.assert_allclose(both.se, both[column], rtol=tolerance)


@pytest.mark.parametrize("arms", [("horTh", "no"), ("tgrade", "I")])
def test_equal_weights_give_lifelines_on_real_data(arms):
    data, (arm, reference) = load_gbsg2(), arms
    settings = {"treatment": arm, "reference": reference, "time": "time", "event": "cens"}
    settings |= {"covariates": None, "propensity": "1", "estimands": "ATE", "methods": "sand"}
    result = survive(data, **settings, horizons=1500, censored=0)
    for label, rows in data.groupby(arm):
        fit = lifelines.KaplanMeierFitter().fit(rows.time, rows.cens)
        curve = result.curves[result.curves.arm == label].set_index("time")
        assert set(rows.time[rows.cens == 1]) <= set(curve.index)
        np.testing.assert_allclose(1 - curve.risk, fit.predict(curve.index), atol=1e-12)
        assert curve.at_risk[1500] == (rows.time >= 1500).sum()
        risk, rmst = result.means.query("arm == @label").itertuples()
        assert (risk.estimate, risk.se) == pytest.approx(tuple(curve.loc[1500, ["risk", "se"]]))
        assert rmst.estimate == pytest.approx(restricted_mean_survival_time(fit, 1500))
    assert result.curves.eval("0 <= ci_low <= risk <= ci_high <= 1").all()
    # ATE's weights are equal only within an arm, so the hazard ratio takes the same ones.
    dummies, w = pd.get_dummies(data[arm], drop_first=True, dtype=float), result.weights.ATE
    frame = dummies.assign(time=data.time, cens=data.cens, w=w)
    cox = lifelines.CoxPHFitter().fit(
        frame, "time", "cens", weights_col="w", robust=True, fit_options={"precision": 1e-14}
    )
    found = result.table.query("measure == 'hazard_ratio'").estimate
    np.testing.assert_allclose(found, cox.hazard_ratios_, rtol=1e-5)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_three_arms_and_competing_events_against_statsmodels(ties):
    data = followed(600).groupby("site").head(150)
    settings = {"treatment": "site", "reference": "east", "covariates": None, "propensity": "1"}
    result = survive(data, **settings, event="how", cause="died", censored="alive", ties=ties)
    x = pd.get_dummies(data.site, drop_first=True, dtype=float)
    cox = PHReg(data.days, x, data.died, ties=ties).fit()
    found = result.table.query(
        "measure == 'hazard_ratio' and method == 'sand' and estimand == 'ATO'"
    )
    np.testing.assert_allclose(np.log(found.estimate), cox.params, rtol=1e-6)
    for label, rows in data.groupby("site"):
        fit = CumIncidenceRight(rows.days, rows.how.map({"alive": 0, "died": 1, "moved": 2}))
        curve = result.curves.set_index(["estimand", "arm", "time"]).sort_index().loc["ATE", label]
        times = np.intersect1d(curve.index, fit.times)
        np.testing.assert_allclose(curve.risk[times], fit.cinc[0][np.isin(fit.times, times)], 1e-9)


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_the_sandwich_is_the_derivative_in_each_clusters_weight(scale):
    data = followed(240).eval("w = 0.5 + income / 4").assign(g=np.arange(240) % 12)
    settings = {"treatment": "site", "reference": "east", "treated": "west", "contrasts": "pairs"}
    settings |= {"covariates": ["age"], "event": "how", "cause": "died", "censored": "alive"}
    settings |= {"sample_weights": "w", "cluster": "g", "methods": "sand", "scale": scale}
    table = survive(data, **settings).table

    def moved(g, step):
        estimate = survive(
            data.assign(w=data.w * (1 + step * (data.g == g))), **settings
        ).table.estimate
        return np.log(estimate.abs()).where(
            table.measure.eq("hazard_ratio") | (scale == "ratio"), estimate
        )

    slopes = np.array([(moved(g, 1e-5) - moved(g, -1e-5)) / 2e-5 for g in range(12)])
    np.testing.assert_allclose(table.se, np.sqrt((slopes**2).sum(axis=0)), rtol=1e-5)


def test_the_censoring_model_is_a_cox_model():
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=(2, 300)), rng.uniform(0.5, 2, 300)
    time, lost = np.ceil(rng.exponential(20 * np.exp(-x[0]))), rng.random(300) < 0.7
    order = np.lexsort((lost, time))
    x, w, time, lost = x[:, order], w[order], time[order], lost[order] & (time[order] < time.max())
    frame = pd.DataFrame(x.T, columns=["a", "b"]).assign(t=time - 0.5 * ~lost, lost=lost, w=w)
    cox = lifelines.CoxPHFitter().fit(frame, "t", "lost", weights_col="w", robust=True)
    model = Cox.fit(x, time, np.flatnonzero(lost & (time < time[-1])), w, breslow=False)
    np.testing.assert_allclose(model.risk, cox.predict_partial_hazard(frame), rtol=1e-4)


def test_censoring_weights_without_covariates_give_kaplan_meier():
    settings = {"covariates": None, "propensity": "1", "horizons": [10, 40], "estimands": "ATE"}
    plain = survive(followed(), **settings, measures=["risk", "rmst"], methods="boot1")
    weighted = survive(followed(), **settings, censoring_model="1", methods="boot1")
    np.testing.assert_allclose(numbers(weighted), numbers(plain), rtol=1e-8)


@pytest.mark.filterwarnings("ignore:.*weights")
def test_the_bands_are_greenwoods_on_the_log_log_scale():
    data = followed()
    curves = survive(data, covariates=None, propensity="1", estimands="ATE", methods="sand").curves
    for arm, own in data.groupby("z"):
        fitted = lifelines.KaplanMeierFitter().fit(own.days, own.died)
        limits = fitted.confidence_interval_cumulative_density_.loc[1:40]
        found = curves[curves.arm == str(arm)].set_index("time").reindex(limits.index).dropna()
        assert len(found) > 20
        expected = np.sort(limits.loc[found.index], axis=1)
        np.testing.assert_allclose(found[["ci_low", "ci_high"]], expected, rtol=1e-6)


@pytest.mark.parametrize("method", ["boot1", "boot2"])
def test_each_resample_is_the_analysis_of_the_rows_that_were_drawn(method):
    data = followed(150).sort_values(["z", "days", "died"], ascending=[False, True, False])
    data = data.reset_index(drop=True)
    settings = {"covariates": ["age", "income"], "estimands": "ATO", "horizons": [10, 30]}
    result = survive(data, **settings, ties="breslow", methods=method, resamples=6, seed=5)
    if method == "boot2":
        data["e"] = result.propensity
        settings |= {"covariates": None, "propensity_scores": "e"}
    rng, effects = Streams(5).generator(Purpose.RESAMPLES, 0), []
    for _ in range(6):
        drawn = data.iloc[rng.integers(len(data), size=len(data))].reset_index(drop=True)
        table = survive(drawn, **settings, ties="breslow", methods="sand").table
        effects.append([*table.estimate[:4], np.log(table.estimate[4])])
    np.testing.assert_allclose(result.table.se, np.std(effects, axis=0, ddof=1), rtol=1e-6)
