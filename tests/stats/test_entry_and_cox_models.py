"""Late entry, augmented curves, the censoring model and medians, against R and lifelines."""

import lifelines
import numpy as np
import pandas as pd
import pytest
from lifelines.utils import median_survival_times
from statsmodels.duration.hazard_regression import PHReg

from tests.stats.derivatives import numerical_se
from tests.stats.test_balancing import figures
from tests.support import assert_same_numbers, followed, real_file, survive, warning
from wate_dist import InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*weights")
DATA = followed(300).assign(ward=lambda d: d.index % 15, w=lambda d: 1.0 + d.index % 3)
LATE = DATA.assign(entered=np.random.default_rng(2).integers(-8, 15, 300).clip(0)).query(
    "entered < days"
)
EQUAL = {"covariates": None, "propensity": "1", "estimands": "ATE", "methods": "sand"}
HALVES = EQUAL | {"propensity": None, "propensity_scores": "e"}


def assert_sandwich_is_the_derivative(data, **settings):
    settings |= {"cluster": "ward", "sample_weights": "w", "methods": "sand"}

    def at(case):
        return survive(data.assign(w=data.w * case), **settings).table.estimate.to_numpy()

    table = survive(data, **settings).table
    expected = numerical_se(at, data.ward) / np.where(table.measure == "hazard_ratio", at(1), 1)
    np.testing.assert_allclose(table.se, expected, rtol=1e-5)


@pytest.mark.parametrize("row", figures("late_entry"))
def test_late_entry_as_in_r(row):
    result = survive(
        real_file("mgus2_age.csv"),
        time="time",
        event="event",
        covariates=["hgb", "lcreat", "mspike"],
        entry="entry",
        start=780,
        horizons=960,
        estimands=row.estimand,
        methods="sand",
    )
    found = result.table.set_index("measure").loc[row.measure]
    assert sum(result.arms.values()) == row.n
    assert (found.estimate, found.se) == pytest.approx((row.estimate, row.se_sand), rel=1e-6)


def test_late_entry_as_in_lifelines():
    result = survive(LATE.assign(e=0.5), **HALVES, entry="entered", start=3)
    kept = LATE[LATE.days > 3].assign(entered=lambda d: d.entered.clip(3) + 1e-6)
    for arm, own in kept.groupby("z"):
        fitted = lifelines.KaplanMeierFitter().fit(own.days, own.died, entry=own.entered)
        curve = result.curves[(result.curves.arm == str(arm)) & (result.curves.time > 3)]
        np.testing.assert_allclose(curve.risk, 1 - fitted.predict(curve.time.to_numpy()), atol=1e-9)
        at_risk = [((own.entered < t) & (own.days >= t)).sum() for t in curve.time]
        assert curve.at_risk.tolist() == at_risk
        assert result.follow_up.total_time[str(arm)] == pytest.approx(
            (own.days - own.entered).sum()
        )
        area = fitted.predict(np.arange(3, 30) + 0.5).sum()
        means = result.means.set_index(["arm", "measure"]).estimate
        assert means[str(arm), "rmst"] == pytest.approx(area)
    cox = PHReg(kept.days, kept[["z"]], kept.died, entry=kept.entered, ties="efron").fit()
    assert result.table.estimate.iloc[-1] == pytest.approx(np.exp(cox.params[0]))
    assert "risk of the event from time 3 to time 30" in result.to_html()
    assert warning(result, "lived to enter") and "ending by the start" in result.excluded


@pytest.mark.parametrize(
    "settings",
    [
        {"entry": "entered", "start": 2, "event": "how", "cause": "died", "censored": "alive"},
        {"censoring_model": "age + site"},
        {"censoring_model": "age", "event": "how", "cause": "died", "censored": "alive"},
        {"censoring_model": "1", "weighting": "ebal"},
        {"outcome_model": "age + site"},
        {"outcome_model": "income", "weighting": "cbps"},
        {"outcome_model": "age", "treatment": "site", "reference": "east", "covariates": ["age"]},
    ],
    ids=str,
)
@pytest.mark.slow
def test_the_sandwich_is_the_derivative_in_each_clusters_weight(settings):
    assert_sandwich_is_the_derivative(LATE, **settings, horizons=[12, 30])


def in_intervals(data):
    long = data[data.days > data.entered + 4]
    cut = long.entered + 4
    parts = [long.assign(days=cut, died=0), long.assign(entered=cut), data.drop(long.index)]
    return pd.concat(parts).rename_axis("id").sort_values(["id", "days"]).reset_index()


def test_a_patients_intervals_count_as_one_patient():
    rows = in_intervals(LATE)
    result = survive(rows.sample(frac=1, random_state=0), entry="entered", cluster="id")
    assert_same_numbers(result, survive(LATE, entry="entered"))
    assert sum(result.arms.values()) == len(LATE)
    assert "entry='entered'" in warning(survive(rows), "(start, stop]")


@pytest.mark.parametrize(
    ("data", "settings", "words"),
    [
        (in_intervals(LATE), {}, "identifies patients as id"),
        (in_intervals(LATE).eval("z = z * (died == 1)"), {"cluster": "id"}, "changes within"),
        (in_intervals(LATE).eval("age = age + entered"), {"cluster": "id"}, "one propensity"),
        (in_intervals(LATE).assign(died=lambda d: d.index % 2), {"cluster": "id"}, "or an event"),
        (LATE.eval("entered = entered * 3"), {}, "after the time"),
        (LATE, {"start": 30}, "not after the start"),
        (LATE.query("z == 0 or entered > 4"), {}, "start, of at least 5"),
        (LATE, {"censoring_model": "age"}, "cannot be used with entry"),
        (LATE, {"outcome_model": "age"}, "cannot be used with entry"),
    ],
)
def test_refusals_of_late_entry(data, settings, words):
    with pytest.raises(InputError, match=words):
        survive(data, entry="entered", **settings)


@pytest.mark.slow
def test_a_risk_set_that_dies_out_before_others_enter_is_refused():
    first = LATE.iloc[:2].assign(z=[0, 1], entered=0, days=[1, 9], died=1)
    data = pd.concat(
        [first, LATE.eval("entered = entered + 1\ndays = days + 1")], ignore_index=True
    )
    with pytest.raises(InputError, match="control arm has nobody left at risk just after 1"):
        survive(data, entry="entered")
    assert (survive(data, entry="entered", start=1).table.status == "ok").all()
    only_ratio = survive(data, entry="entered", horizons=None)
    assert (only_ratio.table.status == "ok").all() and only_ratio.to_html()


@pytest.mark.parametrize("row", figures("survival_augmented"))
def test_augmented_curves_as_in_r(row):
    covariates = ["age", "meno", "size", "nodes", "pgr"]
    table = survive(
        real_file("gbsg.csv"),
        treatment="hormon",
        time="rfstime",
        event="status",
        covariates=covariates,
        outcome_model=" + ".join(covariates),
        horizons=row.time,
        estimands=row.estimand,
        methods="sand",
    ).table
    found = table.set_index("measure").loc[row.measure]
    assert (found.estimate, found.se) == pytest.approx((row.estimate, row.se), rel=1e-6)


def test_augmentation_adds_the_cox_models_predictions():
    plain = survive(DATA, estimands="ATO", methods="sand")
    result = survive(DATA, estimands="ATO", methods="sand", outcome_model="age + income")
    e, x = plain.propensity, DATA[["age", "income"]].to_numpy()
    for arm, own in DATA.groupby("z"):
        risk = np.exp(x @ PHReg(own.days, x[own.index], own.died, ties="breslow").fit().params)
        days = np.arange(1, 31)[:, None]
        events = (own.days.to_numpy() == days) @ own.died
        jumps = events / ((own.days.to_numpy() >= days) @ risk[own.index])
        curves = np.exp(-np.outer(risk, np.append(0, jumps.cumsum())))
        w = plain.weights.ATO * (DATA.z == arm)
        q = e * (1 - e) / (e * (1 - e)).sum() - w / w.sum()
        before, after = (r.means[r.means.arm == str(arm)].estimate for r in (plain, result))
        added = [q @ (1 - curves[:, -1]), q @ curves[:, :-1].sum(axis=1)]
        np.testing.assert_allclose(after.to_numpy() - before, added, rtol=1e-6)
        curve = result.curves.set_index(["arm", "time"]).risk
        assert curve[str(arm), 30] == pytest.approx(after.iloc[0])


@pytest.mark.parametrize("model", ["outcome_model", "censoring_model"])
@pytest.mark.slow
def test_the_jackknife_and_the_bootstrap_allow_for_a_cox_model(model):
    data, settings = DATA.iloc[:150], {model: "age", "estimands": "ATO", "horizons": 20}
    deleted = [survive(data.drop(i), **settings, methods="sand").table.estimate for i in data.index]
    exact = np.std(deleted, axis=0) * np.sqrt(len(data))
    table = survive(data, **settings, methods=["jack", "boot1"]).table
    np.testing.assert_allclose(table.se[table.method == "jack"], exact, rtol=0.03)
    np.testing.assert_allclose(table.se[table.method == "boot1"], exact, rtol=0.2)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"censoring_model": "age", "estimator": "standardized"}, "with censoring_model"),
        ({"measures": "hazard_ratio"}, "applies to risk and rmst"),
        ({"estimands": "OWATT"}, "weights only"),
    ],
)
def test_refusals_of_augmentation(settings, words):
    with pytest.raises(InputError, match=words):
        survive(DATA, outcome_model="age", **settings)


def test_medians_and_their_limits_as_in_lifelines():
    found = survive(DATA, **EQUAL).median_times.set_index("arm")
    weighted = survive(DATA, estimands="ATO")
    for arm, own in DATA.groupby("z"):
        fitted = lifelines.KaplanMeierFitter().fit(own.days, own.died)
        limits = median_survival_times(fitted.confidence_interval_).iloc[0]
        assert found.loc[str(arm)].tolist()[1:] == [fitted.median_survival_time_, *sorted(limits)]
        fitted.fit(own.days, own.died, weights=weighted.weights.ATO[own.index])
        assert weighted.median_times["median"][arm] == fitted.median_survival_time_
    assert f"{weighted.median_times['median'][0]:.0f} (" in weighted.to_html()


def test_a_median_that_is_not_reached():
    result = survive(DATA.assign(died=DATA.died * (DATA.days < 5)), estimands="ATO")
    assert result.median_times.iloc[:, 2:].isna().all(axis=None)
    assert "Not reached" in result.to_html()


def test_medians_with_imputation_and_subgroups_are_event_times():
    data = DATA.assign(half=DATA.index % 2, days=DATA.days + DATA.index / 1000)
    stacked = pd.concat([data.assign(m=1), data.assign(m=2)], ignore_index=True)
    pooled = survive(stacked, imputation_column="m", by="half", estimands="ATO").median_times
    single = survive(data, by="half", estimands="ATO").median_times
    assert pooled["median"].tolist() == single["median"].tolist()
    np.testing.assert_allclose(pooled.ci_low, single.ci_low, rtol=0.1)


def test_intervals_are_never_dropped_apart_or_counted_as_patients():
    rows, settings = in_intervals(LATE), {"entry": "entered", "missing": "drop"}
    first_only = rows.assign(age=rows.age.mask(rows.id.duplicated()))
    with pytest.raises(InputError, match="only some of the rows"):
        survive(first_only, **settings, cluster="id")
    with pytest.raises(InputError, match="identifies patients as id"):
        survive(first_only, **settings)
    with pytest.raises(InputError, match="identifies patients as id"):
        survive(rows, **settings, cluster="ward")
    joined = survive(rows, **settings, cluster="ward", id="id")
    assert_same_numbers(joined, survive(LATE, **settings, cluster="ward"))
    shuffled = rows.sample(frac=1, random_state=0)
    assert warning(survive(shuffled, **settings, cluster="ward"), "of the patients in 'id'")
    whole = survive(rows.assign(age=rows.age.mask(rows.id < 30)), **settings, cluster="id")
    assert whole.excluded == {"incomplete": (LATE.index < 30).sum()}


def test_a_duration_is_never_labelled_with_another_unit():
    data = DATA.assign(days=pd.to_timedelta(DATA.days, unit="D"))
    with pytest.raises(InputError, match="read in days, but time_unit is 'months'"):
        survive(data, time_unit="months")
    result = survive(
        data, derive={"t": "as.numeric(days) / 30"}, time="t", horizons=1, time_unit="months"
    )
    assert result.table.estimate[0] == pytest.approx(survive(DATA).table.estimate[0])


def test_a_risk_of_exactly_one_half_has_reached_the_median():
    data = pd.DataFrame(
        {"z": np.repeat([0, 1], 40), "days": np.tile(np.arange(1, 41), 2), "died": 1}
    )
    assert survive(data, **EQUAL).median_times["median"].tolist() == [20, 20]
