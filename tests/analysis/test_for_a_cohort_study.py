"""Criteria, end, truncation, supplied weights, standardization, sand_known and the crude effect."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from lifelines import CoxPHFitter, KaplanMeierFitter

import wate_dist
from tests.support import analyse, assert_same_numbers, codes, followed, patients, quietly, survive
from wate_dist import InputError

DATA = followed(600).assign(hospital=lambda d: d.index % 40, sw=lambda d: 1 + d.index % 3)
TERMS = "age + income + site"
E = smf.logit(f"z ~ {TERMS}", DATA).fit(disp=0).predict()
W = pd.Series(np.where(DATA.z, 1 / E, 1 / (1 - E)))
HAJEK = {"estimator": "hajek", "estimands": "ATE", "methods": "sand"}
CRITERIA = {"Aged 30 or more": "age >= 30", "Anybody": "age > 0", "Not west": "site != 'west'"}


def first(result):
    return result.table.iloc[0]


def robust(data, weights, **covariance):
    fit = smf.wls("y ~ z", data, weights=weights).fit(**covariance or {"cov_type": "HC0"})
    return fit.params.z, fit.bse.z


def test_criteria_apply_in_order():
    result = analyse(DATA, subset=CRITERIA)
    older = DATA[DATA.age >= 30]
    kept = older[older.site != "west"]
    assert_same_numbers(result, analyse(kept))
    assert result.flow.to_numpy().tolist() == [
        ["In the data", 0, 600],
        ["Aged 30 or more", 600 - len(older), len(older)],
        ["Anybody", 0, len(older)],
        ["Not west", len(older) - len(kept), len(kept)],
    ]
    assert result.settings["subset"] == CRITERIA
    texts = " ".join(text.get_text() for text in result.plot_flow().texts)
    assert all(f"n = {count}" in texts for count in (600, len(older), len(kept), kept.z.sum()))
    assert "age" not in result.methods_text().partition("\n")[0].replace("Aged", "")


def test_a_missing_value_matters_only_in_a_patient_who_might_be_eligible():
    gaps = DATA.assign(bmi=np.where(DATA.site == "west", np.nan, 20 + DATA.index % 9))
    result = analyse(gaps, subset={"Lean": "bmi < 30", "Not west": "site != 'west'"})
    assert result.flow.excluded.tolist() == [0, (DATA.site == "west").sum(), 0, 0]
    assert "could not be assessed" in result.flow.step[1]
    with pytest.raises(InputError, match="bmi < 30"):
        analyse(gaps, subset={"Lean": "bmi < 30", "Aged": "age > 30"})


def test_the_flow_goes_on_through_missing_values_and_trimming():
    result = analyse(DATA.assign(y=DATA.y.mask(DATA.index < 7)), missing="drop", trim=0.3)
    assert result.flow.excluded.tolist()[:2] == [0, 7]
    assert result.flow.remaining.tolist()[::2] == [600, result.n_patients]


@pytest.mark.parametrize("more", [{}, {"event": "how", "cause": "died", "censored": "alive"}])
def test_end_is_censoring_by_hand(more):
    ended = DATA.days <= 25
    by_hand = DATA.assign(
        days=DATA.days.clip(upper=25), died=DATA.died * ended, how=DATA.how.where(ended, "alive")
    )
    result, expected = (
        survive(DATA, end=25, horizons=25, **more),
        survive(by_hand, horizons=25, **more),
    )
    assert_same_numbers(result, expected, 1e-12)
    pd.testing.assert_frame_equal(result.follow_up, expected.follow_up)
    pd.testing.assert_frame_equal(result.curves, expected.curves)
    assert sum(result.events.values()) == DATA.died[ended].sum() > DATA.died[DATA.days < 25].sum()


def test_those_who_enter_after_the_end_are_left_out():
    late = DATA.assign(entry=(DATA.index % 4) * 10.0, days=DATA.days + (DATA.index % 4) * 10)
    result = survive(late, entry="entry", end=30, horizons=25)
    assert result.excluded == {"entering after the end": 150}


def capped(weights, z, quantile=0.9):
    return weights.groupby(z.to_numpy()).transform(
        lambda own: own.clip(upper=own.quantile(quantile))
    )


def test_truncation_caps_each_arm():
    result = analyse(DATA, truncate=0.9, **HAJEK)
    np.testing.assert_allclose(result.weights.ATE, capped(W, DATA.z), rtol=1e-7)
    assert first(result).estimate == pytest.approx(robust(DATA, capped(W, DATA.z))[0], rel=1e-7)


def test_the_caps_are_fixed_in_the_sandwich():
    """Against the numerical derivative in each of some patients' case weights."""
    data = DATA[:60]
    x = sm.add_constant(data[["age", "income"]]).to_numpy()

    def weights(cases):
        e = sm.GLM(data.z, x, sm.families.Binomial(), var_weights=cases).fit(tol=1e-13).predict()
        return pd.Series(np.where(data.z, 1 / e, 1 / (1 - e)))

    caps = weights(np.ones(60)).groupby(data.z).transform("quantile", 0.83)

    def effect(cases):
        w = np.minimum(weights(cases), caps) * cases
        return np.diff([np.average(data.y[data.z == a], weights=w[data.z == a]) for a in (0, 1)])[0]

    slopes = [(effect(1 + step) - effect(1 - step)) / 2e-5 for step in 1e-5 * np.eye(60)]
    result = analyse(data, covariates=["age", "income"], truncate=0.83, **HAJEK)
    assert first(result).se == pytest.approx(np.linalg.norm(slopes), rel=1e-5)


def test_a_resample_finds_its_own_caps():
    from wate_dist.stats.effects.known import KnownWeights
    from wate_dist.stats.effects.truncated import Truncated
    from wate_dist.stats.sample import make_sample

    sample = make_sample(np.arange(8) < 4, [], [np.zeros(8)])
    factors, counts = np.arange(1.0, 9), np.array([3, 0, 1, 1, 1, 1, 1, 4], np.uint8)
    weights = Truncated.fit(KnownWeights(sample, factors, factors), 0.75)
    for refit, expected in ((True, [1, 3, 3, 5, 6, 7, 8]), (False, [1, 3, 3.25, 5, 6, 7, 7.25])):
        np.testing.assert_allclose(
            weights.resampled(counts, refit).w[0] / counts[counts > 0], expected
        )


def test_truncated_balancing_weights_need_their_outcome_model():
    settings = {"weighting": "ebal", "estimands": ["ATE", "ATT"], "truncate": 0.8}
    augmented, hajek = analyse(DATA, **settings), analyse(DATA, **settings, estimator="hajek")
    assert (abs(augmented.table.estimate - hajek.table.estimate) > 1e-3).all()
    assert augmented.table.se[1] == pytest.approx(augmented.table.se[0], rel=0.1)


def test_supplied_weights_give_the_robust_regression():
    data = DATA.assign(w=W)
    result = analyse(data, weights="w", **HAJEK)
    assert first(result)[["estimate", "se"]].tolist() == pytest.approx(robust(DATA, W), rel=1e-9)
    before = result.baseline.query("estimand == 'unweighted' and covariate == 'age'")
    assert before["mean"].tolist() == pytest.approx(DATA.groupby("z").age.mean().tolist())
    bare = quietly(wate_dist.estimate, data, "z", "y", weights="w")
    assert first(bare)[["estimand", "se"]].tolist() == ["WATE", pytest.approx(first(result).se)]


def test_supplied_weights_with_an_outcome_model_are_the_supplied_scores():
    data = DATA.assign(w=W, e=E)
    result = analyse(data, weights="w", estimands="ATE", methods=["sand", "boot2"])
    assert_same_numbers(
        result, analyse(data, propensity_scores="e", estimands="ATE", methods=["sand", "boot2"])
    )


def test_the_unmatched_are_left_out():
    result = analyse(DATA.assign(w=1.0 * (DATA.index >= 100)), weights="w", estimator="hajek")
    assert result.flow.excluded.tolist() == [0, 100]
    assert first(result).estimate == pytest.approx(robust(DATA[100:], 1)[0])


@pytest.mark.parametrize(("estimand", "tilt"), [("ATE", np.ones(600)), ("ATO", E * (1 - E))])
def test_standardization(estimand, tilt):
    fits = [smf.logit(f"died ~ {TERMS}", DATA[DATA.z == arm]).fit(disp=0) for arm in (0, 1)]
    risks = [np.average(fit.predict(DATA), weights=tilt) for fit in fits]
    settings = {"outcome": "died", "family": "binomial", "estimator": "standardized"}
    result = analyse(
        DATA, **settings, estimands=estimand, methods=["sand", "jack", "boot1"], resamples=1000
    )
    assert result.means.estimate[::2].tolist() == pytest.approx(risks, rel=1e-7)
    assert result.table.se.tolist() == pytest.approx([first(result).se] * 3, rel=0.07)
    assert "after standardization" in result.summary().attrs["caption"]


def test_the_sandwich_of_standardization_is_the_stacked_one():
    x = sm.add_constant(DATA[["age", "income"]]).to_numpy()
    influence = np.zeros(600)
    for sign, own in ((1, DATA.z == 1), (-1, DATA.z == 0)):
        m = x @ np.linalg.lstsq(x[own], DATA.y[own])[0]
        through = x @ np.linalg.solve(x[own].T @ x[own], x.mean(axis=0)) * (DATA.y - m) * own
        influence += sign * ((m - m.mean()) / 600 + through)
    result = analyse(DATA, covariates=["age", "income"], **HAJEK | {"estimator": "standardized"})
    assert first(result).se == pytest.approx(np.linalg.norm(influence), rel=1e-9)


def test_standardized_curves_are_the_cox_models():
    data = DATA.assign(days=DATA.days + DATA.index / 1e4)  # with no ties, Efron's fit is Breslow's
    result = survive(
        data,
        covariates=["age"],
        estimator="standardized",
        estimands="ATE",
        methods=["sand", "boot1"],
    )
    for arm in (0, 1):
        model = CoxPHFitter().fit(data[data.z == arm][["days", "died", "age"]], "days", "died")
        last = data.days[(data.z == arm) & (data.days <= 30)].max()
        risk = 1 - model.predict_survival_function(data, [last]).to_numpy().mean()
        assert result.means.query("measure == 'risk'").estimate.iloc[arm] == pytest.approx(
            risk, rel=1e-4
        )
    assert result.table.se[1] == pytest.approx(result.table.se[0], rel=0.15)


@pytest.mark.parametrize("weighting", ["logistic", "ebal", "cbps"])
def test_sand_known_is_the_usual_robust_error(weighting):
    settings = HAJEK | {"weighting": weighting, "methods": ["sand_known", "sand"]}
    result = analyse(DATA, **settings)
    assert first(result).se == pytest.approx(robust(DATA, result.weights.ATE)[1], rel=1e-8)
    assert (
        result.table.se[1]
        == first(analyse(DATA, **HAJEK, weighting=weighting)).se
        < first(result).se
    )
    clustered = analyse(DATA, **settings, cluster="hospital", sample_weights="sw")
    groups = {"groups": DATA.hospital, "use_correction": False}
    expected = robust(DATA, clustered.weights.ATE, cov_type="cluster", cov_kwds=groups)
    assert first(clustered).se == pytest.approx(expected[1], rel=1e-8)


def test_sand_known_of_a_hazard_ratio_is_lifelines():
    data = DATA.assign(days=DATA.days + DATA.index / 1e4, w=W)
    result = survive(data, horizons=None, estimands="ATE", methods="sand_known")
    model = CoxPHFitter().fit(
        data[["days", "died", "z", "w"]], "days", "died", weights_col="w", robust=True
    )
    assert first(result).se == pytest.approx(model.standard_errors_.z, rel=1e-4)
    assert "fixed_weights_method" in codes(result)


def test_all_leaves_sand_known_out_and_tests_go_by_the_better_method():
    assert "sand_known" not in analyse(DATA, methods="all").settings["methods"]
    both, alone = analyse(DATA, methods=["sand", "sand_known"]), analyse(DATA, methods="sand")
    pd.testing.assert_frame_equal(both.tests, alone.tests)
    assert "fixed_weights_method" not in codes(both)


@pytest.mark.parametrize(
    "more", [{}, {"learner": "glm"}, {"weighting": "ebal"}, {"target": DATA[:99]}]
)
def test_the_crude_effect(more):
    crude = analyse(DATA, methods="sand", **more).unadjusted
    assert crude.estimate.nunique() == 1
    assert crude.iloc[0][["estimate", "se"]].tolist() == pytest.approx(robust(DATA, 1), rel=1e-9)


def test_the_crude_effect_of_a_time_to_event_and_of_incomplete_data():
    crude = survive(DATA, estimands="ATO", methods="sand").unadjusted.set_index("measure").estimate
    curves = [KaplanMeierFitter().fit(own.days, own.died) for _, own in DATA.groupby("z")]
    assert crude.risk == pytest.approx(curves[0].predict(30) - curves[1].predict(30))
    model = CoxPHFitter().fit(DATA[["days", "died", "z"]], "days", "died")
    assert crude.hazard_ratio == pytest.approx(model.hazard_ratios_.z, rel=1e-5)
    gaps = DATA.assign(y=DATA.y.mask(DATA.index < 90), age=DATA.age.mask(DATA.index % 9 == 0))
    result = analyse(gaps, censoring_model="income", missing="impute", imputations=2)
    assert result.unadjusted.estimate[0] == pytest.approx(robust(DATA[90:], 1)[0])


def test_the_crude_effect_is_that_of_the_table_as_it_was():
    data = patients()
    result, expected = analyse(data), robust(data, 1)[0]
    data.loc[:, "y"] = 0.0
    assert result.unadjusted.estimate[0] == pytest.approx(expected)


def test_value_labels_change_words_and_no_number():
    data = DATA.assign(sex=DATA.index % 2, end=DATA.how.map({"alive": 0, "died": 1, "moved": 2}))
    settings = {"covariates": ["age", "sex"], "event": "end", "cause": 1, "by": "sex"}
    labels = {"sex": {0: "Male", 1: "Female"}, "end": {1: "Relapse", 2: "Death"}, "z": {1: "Drug"}}
    result = survive(data, **settings, value_labels=labels, variable_labels={"sex": "Sex"})
    pd.testing.assert_frame_equal(result.table, survive(data, **settings).table)
    assert "Sex: Female, No. (%)" in result.table_one().iloc[:, 0].tolist()
    assert (
        "The outcome was the time to relapse. Death was a competing event." in result.methods_text()
    )
    assert {"Male", "Female", "Favours drug"} <= {
        t.get_text().strip("← →") for t in result.plot_forest("ATO").texts
    }


@pytest.mark.parametrize(
    ("run", "settings", "words"),
    [
        (analyse, {"truncate": 99}, "truncate must be a number above 0.5 and below 1"),
        (analyse, {"truncate": 0.9, "methods": "wb_rad1"}, "not defined for truncated"),
        (analyse, {"estimator": "standardized", "methods": "wb_rad1"}, "standardized"),
        (analyse, {"weights": "sw", "methods": "boot1"}, "made elsewhere"),
        (analyse, {"weights": "sw", "sample_weights": "sw"}, "both weights and sample_weights"),
        (analyse, {"weights": "w", "derive": {"w": "age - 50"}}, "must be zero or more"),
        (analyse, {"subset": {"Old": "age"}}, "subset.Old"),
        (analyse, {"value_labels": {"sit": {1: "a"}}}, "Did you mean 'site'"),
        (analyse, {"value_labels": {"site": {1: "a"}}}, "value_labels of 'site'"),
        (analyse, {"value_labels": {"site": {"east": "a", "west": "a"}}}, "does not merge"),
        (analyse, {"smallest_cell": 1}, "at least 2"),
        (survive, {"end": 20}, "horizon 30 is past the end"),
        (survive, {"end": 0.5, "horizons": None}, "Nobody has the event by the end"),
        (survive, {"end": 5, "start": 5, "horizons": None}, "later than start"),
        (survive, {"estimator": "standardized", "horizons": None}, "needs horizons"),
    ],
)
def test_refusals(run, settings, words):
    with pytest.raises(InputError, match=words):
        run(DATA, **settings)
