"""Times and events as people have them, and what is said about them."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from tests.support import assert_same_numbers, command, followed, survive, text_of, warning
from wate_dist import InputError

DATA = followed()
START = pd.Timestamp("2015-03-01") + pd.to_timedelta(DATA.index, "D")
CLEAN = survive(DATA)


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        ({"died": DATA.died == 1}, {}),
        ({"died": DATA.died + 1}, {"censored": 1}),
        ({"died": 1 - DATA.died}, {"censored": 1}),
        ({"died": DATA.how}, {"censored": ["Alive", "moved"]}),
        ({"days": pd.to_timedelta(DATA.days, "D")}, {"horizons": pd.Timedelta(days=30)}),
        ({"days": (DATA.days / 7 + DATA.age - DATA.age) * 7}, {}),
        (
            {"a": START.astype(str), "b": START + pd.to_timedelta(DATA.days, "D")},
            {"time": "t", "derive": {"t": "b - a"}},
        ),
    ],
)
def test_other_codings_give_the_same(columns, settings):
    result = survive(DATA.assign(**columns), **settings)
    assert_same_numbers(result, CLEAN)
    control, treated = DATA.groupby("z").died.sum()
    assert f"censored. Events: {control} where z = 0, {treated} where z = 1." in repr(result)
    assert result.warnings == CLEAN.warnings


@pytest.mark.parametrize(
    ("columns", "settings", "words"),
    [
        ({"died": DATA.died + 1}, {}, "censored="),
        ({"days": DATA.days - 5}, {}, "zero or more"),
        ({"days": START}, {}, "holds dates"),
        ({}, {"horizons": 500}, f"last follow-up, at {DATA.days[DATA.z == 1].max():g}"),
        ({}, {"event": "how", "censored": "alive"}, "several kinds"),
        ({}, {"event": "how", "censored": "alive", "cause": "dead"}, "Unknown cause"),
        ({}, {"event": "how", "censored": "living"}, "Unknown censored"),
        ({}, {"horizons": None, "measures": "rmst"}, "needs horizons"),
        ({}, {"family": "binomial"}, "always a Cox model"),
        ({}, {"learner": "glm", "measures": "hazard_ratio"}, "applies to risk and rmst"),
        ({}, {"methods": "wb_rad2"}, "not for curves"),
        ({}, {"censoring_model": "age", "measures": "hazard_ratio"}, "applies to risk and rmst"),
        ({}, {"covariates": ["age", "days"]}, "among the covariates"),
    ],
)
def test_refusals(columns, settings, words):
    with pytest.raises(InputError, match=words):
        survive(DATA.assign(**columns), **settings)


@pytest.mark.slow
def test_an_arm_with_no_events_leaves_the_other_pairs():
    data = DATA.assign(
        died=DATA.died * (DATA.site != "east"), days=DATA.days.mask(DATA.index < 9, 0)
    )
    settings = {"treatment": "site", "covariates": ["age"], "reference": "east", "estimands": "ATO"}
    result = survive(data, **settings, contrasts="pairs", methods="all", resamples=20)
    hazards = result.table.query("measure == 'hazard_ratio'")
    assert set(hazards.status[hazards.versus == "east"]) == {"no_events"}
    assert hazards.estimate[hazards.versus == "east"].isna().all()
    assert (result.table.drop(hazards.index[hazards.versus == "east"]).status == "ok").all()
    assert (result.means.query("arm == 'east' and measure == 'risk'").estimate == 0).all()
    assert "'east'" in warning(result, "no hazard ratio")
    assert "no events" in result.to_html()


def test_arms_whose_events_never_meet_have_no_hazard_ratio():
    result = survive(DATA.assign(days=DATA.days + 100 * DATA.z), horizons=None)
    assert set(result.table.status) == {"separated"} and result.table.estimate.isna().all()


def test_warnings():
    assert not [text for text in CLEAN.warnings if "proportional" in text or "at risk" in text]
    shape = np.where(DATA.z, 3, 0.7)
    crossing = DATA.assign(days=40 * np.random.default_rng(0).weibull(shape), died=1)
    assert "rmst" in warning(survive(crossing), "not proportional")
    late = DATA.groupby("z").days.nlargest(4).min()
    assert warning(survive(DATA, horizons=late), "at risk")
    assert warning(survive(DATA.assign(CNSR=DATA.died), event="CNSR"), "censored=1")
    lost = np.random.default_rng(1).exponential(np.exp(3 - (DATA.age - 55) / 8))
    heavy = DATA.assign(days=np.minimum(DATA.days, lost), died=DATA.died * (DATA.days < lost))
    assert warning(survive(heavy, censoring_model="age"), "Extreme censoring weights")


@pytest.mark.parametrize(
    ("columns", "settings", "words"),
    [
        ({"alive": DATA.died == 0}, {"event": "alive"}, "censored=1"),
        ({}, {"horizons": pd.Timedelta(days=30)}, "read in days"),
        ({"days": DATA.days.mask(DATA.index == 3, 99999)}, {}, "missing code"),
        ({"days": DATA.days.where(DATA.died == 1)}, {"missing": "drop"}, "last follow-up"),
        ({}, {"time": "t", "derive": {"t": "days + 1"}, "covariates": ["days"]}, "adjust for"),
    ],
)
def test_doubtful_input_is_named(columns, settings, words):
    assert warning(survive(DATA.assign(**columns), **settings), words)


def test_curves_with_a_censoring_model_end_where_its_weights_were_checked():
    assert survive(DATA, censoring_model="age").curves.time.max() == 30 < CLEAN.curves.time.max()


def test_a_risk_above_one_is_named_and_lies_in_its_interval():
    # The oldest are censored at once, but for one in each arm, whose event stands for them all.
    old = (DATA.age > DATA.age.quantile(0.7)) & (DATA.age < DATA.groupby("z").age.transform("max"))
    data = DATA.assign(died=1 - old, days=np.where(old, DATA.index / 1e3, 1 + DATA.index % 20))
    result = survive(data, censoring_model="age", horizons=20, estimands="ATO")
    risks = result.means.query("measure == 'risk'")
    assert risks.estimate.max() > 1 and "risk comes to" in " ".join(result.warnings)
    assert risks.estimate.between(risks.ci_low, risks.ci_high).all()


def test_two_risks_of_one_do_not_differ_by_their_rounding():
    data = DATA.assign(died=1, days=DATA.days.clip(upper=30))
    result = survive(data, horizons=[10, 30], measures="risk", methods=["sand", "jack", "boot1"])
    certain = result.table.query("time == 30")
    assert (certain.estimate == 0).all() and (certain.status == "zero_se").all()
    assert "e-1" not in repr(result)


@pytest.mark.parametrize(
    "settings", [{"horizons": None}, {"horizons": None, "by": "site"}, {"measures": "rmst"}]
)
@pytest.mark.slow
def test_any_measures_make_a_report(settings, tmp_path):
    result = survive(DATA, covariates=["age"], estimands="ATO", **settings)
    result.save(tmp_path)
    assert result.formatted().estimate.iloc[0] in text_of(tmp_path / "report.html")
    assert set(pd.read_csv(tmp_path / "curves.csv").time) <= {*result.time_axis.grid, 30}


@pytest.mark.slow
def test_the_figure_and_the_command(tmp_path):
    ax = CLEAN.plot_curves("ATO", Figure().subplots(), kind="survival")
    curve = CLEAN.curves.query("estimand == 'ATO' and arm == '1'")
    np.testing.assert_allclose(ax.lines[0].get_ydata()[1:], 1 - curve.risk)
    assert str((DATA.z == 0).sum()) in [text.get_text() for text in ax.texts]
    DATA.to_csv(tmp_path / "data.csv")
    line = ["treatment=z", "time=days", "event=died", "covariates=[age,income,site]", "horizons=30"]
    line += ["estimands=ATO", f"data={tmp_path}/data.csv", f"output={tmp_path}/out"]
    assert command("analyze", *line) == 0
    written = pd.read_csv(tmp_path / "out" / "estimates.csv")
    np.testing.assert_allclose(written.se, CLEAN.table.query("estimand == 'ATO'").se)
    page = text_of(tmp_path / "out" / "report.html")
    assert all(words in page for words in ("Kaplan-Meier", "Efron", "Events and follow-up"))
