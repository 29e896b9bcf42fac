"""Curves of risk, their bands and their medians, at the ends of their range."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter

from tests.support import (
    assert_same_numbers,
    codes,
    followed,
    survive,
)
from wate_dist.analysis.outcomes.time_to_event import curves
from wate_dist.analysis.outcomes.time_to_event.curves import bands
from wate_dist.analysis.outcomes.time_to_event.outcome import _status_of
from wate_dist.stats.status import Status
from wate_dist.stats.variance.intervals import Interval

close = np.testing.assert_allclose


def test_a_trial_that_cannot_be_adjusted_has_the_plain_numbers():
    settings = {"randomization": "simple", "censoring_model": "age"}
    assert_same_numbers(
        survive(followed(), **settings), survive(followed(), covariates=None, **settings)
    )


def test_a_median_at_the_last_time_of_follow_up():
    data = pd.DataFrame({"z": np.arange(40) % 2, "days": np.arange(40) // 2 + 1, "died": 1})
    data = data.assign(days=data.days.clip(upper=10), died=1 * (data.days < 13))
    result = survive(data, covariates=None, propensity="1", horizons=5)
    assert KaplanMeierFitter().fit(data.days, data.died).median_survival_time_ == 10
    assert set(result.median_times["median"]) == {10}


def test_a_band_near_no_risk_is_cut_to_ten_plain_half_widths():
    curve = Interval(np.array([1e-4, 1]), np.array([0.01, 0.01]), df=np.inf)
    close(curves.bands(curve, 0.95)[1], [1e-4 + 10 * 0.0195996, 1], rtol=1e-5)


def risks(estimates, steps, se=(0.1, 0.1)):
    risk = Interval(*(np.reshape(own, (1, 2, 1)) for own in (estimates, se)), df=np.inf)
    steps = np.reshape(steps, (1, 2, 1))
    return curves.Risks(np.array([0.0, 2]), risk, 100 * steps[..., 0], np.array([1.0, 2]), steps)


def test_an_augmentation_is_interpolated_between_the_times_that_have_an_error():
    with np.errstate(all="ignore"):
        found = [
            curves._at_every_event(risks([0, 0.5], [0.1, 0.4], se), 0, 0).estimate
            for se in ([0.1, 0.1], [0.1, np.nan], [np.nan, np.nan])
        ]
    close(found, [[0.15, 0.5], [0.1, 0.4], [np.nan, np.nan]])


def test_imputed_curves_are_averaged():
    pooled = curves.pooled_risks([risks([0, p], [0, p]) for p in (0.1, 0.2, 0.6)], 100)
    close([pooled.steps.max(), pooled.at_risk.max(), pooled.risk.estimate.max()], [0.3, 30, 0.3])


def test_curves_that_reach_certainty_have_no_upper_limit_for_the_median():
    whole = risks([0, 1], [0.5, 1], se=(0.3, 0.3))
    arms = SimpleNamespace(shown=[0], labels=["a"])
    close(curves.median_times(whole, arms, ["ATE"], 0.95).iloc[0, 2:].astype(float), [1, 1, np.nan])


def test_a_subgroups_curves_have_its_own_times():
    data = followed().assign(days=lambda own: own.days.where(own.site == "east", 9 * own.days))
    part = survive(data, by="site", estimands="ATO").subgroups["east"]
    alone = survive(data.query("site == 'east'"), covariates=["age", "income"], estimands="ATO")
    pd.testing.assert_frame_equal(part.curves, alone.curves)


def test_a_medians_interval_has_the_level_that_was_asked_for():
    narrow, wide = (
        survive(followed(), estimands="ATO", level=level).median_times for level in (0.5, 0.95)
    )
    assert (wide.ci_low < narrow.ci_low).all() and (narrow.ci_high < wide.ci_high).all()


def test_an_augmented_risk_outside_0_and_1_has_a_band_within_them():
    low, high = bands(Interval(np.array([-0.1, 1 - 1e-13, 1.1]), np.full(3, 0.01)), 0.95)
    np.testing.assert_allclose([low, high], [[0, 1, 1]] * 2, atol=1e-12)


def test_a_trial_that_asks_for_no_outcome_model_has_none():
    trial = {"randomization": "simple", "methods": "sand"}
    plain, asked = (
        survive(followed(), **trial, **own) for own in ({"covariates": []}, {"estimator": "hajek"})
    )
    assert list(asked.table.estimate) == list(plain.table.estimate)


def test_an_event_that_is_derived_is_coding_and_no_method():
    result = survive(followed(), derive={"e": "how == 'died'"}, event="e")
    assert "We defined" not in result.methods_text()


def test_those_whose_event_is_blank_are_dropped_with_a_caution():
    data = followed().assign(died=lambda own: own.died.mask(own.index < 5))
    assert "derive the event with is.na" in " ".join(survive(data, missing="drop").warnings)


@pytest.mark.parametrize("model", [{}, {"outcome_model": "age"}])
def test_a_source_must_be_followed_to_the_last_horizon(model):
    data = followed().assign(source=np.arange(400) % 2)
    short = (data.source == 1) & (data.days > 20)
    data = data.assign(days=data.days.mask(short, 20), died=data.died.mask(short, 0))
    result = survive(data, target=followed(99, 3), source="source", horizons=[10, 30], **model)
    assert "no_follow_up" in codes(result)


def test_an_arms_curve_ends_with_its_follow_up():
    data = followed()
    cut = (data.z == 1) & (data.days > 20)
    data = data.assign(days=data.days.mask(cut, 20), died=data.died.mask(cut, 0))
    result = survive(data, estimands="ATO", horizons=[10, 20])
    curves, medians = (own.query("arm == '1'") for own in (result.curves, result.median_times))
    assert curves.dropna(subset="risk").time.max() == 20 and medians["median"].isna().all()


def test_a_band_near_zero_is_at_most_ten_plain_half_widths_high_at_its_own_level():
    curve = Interval(np.array([1e-4]), np.array([1e-3]))
    close(bands(curve, 0.8)[1], 1e-4 + 10 * 1.2815516e-3)


def test_hajeks_estimator_leaves_a_trials_curves_unadjusted():
    plain = survive(followed(), randomization="simple", covariates=None)
    assert_same_numbers(survive(followed(), randomization="simple", estimator="hajek"), plain)


def test_a_source_is_followed_only_if_it_reaches_the_last_horizon():
    data = followed().assign(trial=np.arange(400) % 2)
    is_cut = (data.trial == 1) & (data.days > 20)
    data = data.assign(days=data.days.mask(is_cut, 20), died=data.died.mask(is_cut, 0))
    settings = {"target": followed(100, 1), "source": "trial", "horizons": [10, 30]}
    statuses = survive(data, **settings).sources.groupby("source").status.unique()
    assert list(statuses["0"]) == ["ok"] and Status.NO_FOLLOW_UP.label in statuses["1"]


def test_an_estimate_that_has_failed_keeps_its_own_status():
    assert _status_of(SimpleNamespace(status=Status.SEPARATED)) == Status.SEPARATED


def test_each_estimand_has_the_medians_that_it_has_alone():
    data = followed().eval("z = z * (age > 40)")
    both = survive(data, estimands=["ATT", "ATE"], outcome_model="age").median_times
    alone = survive(data, estimands="ATE", outcome_model="age").median_times
    pd.testing.assert_frame_equal(both[2:].reset_index(drop=True), alone)
