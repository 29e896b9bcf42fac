"""Curves of risk, their bands and their medians, at the ends of their range."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter

from tests.support import (
    assert_same_numbers,
    followed,
    survive,
)
from wate_dist.analysis.outcomes.time_to_event import curves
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
