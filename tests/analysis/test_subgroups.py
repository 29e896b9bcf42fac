"""`by`, and E-values."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support import (
    PATIENTS,
    analyse,
    assert_same_numbers,
    followed,
    patients,
    quietly,
    survive,
    warning,
)
from wate_dist import InputError, weigh

DATA = followed(900).assign(sex=np.resize(["f", "m"], 900), clinic=np.arange(900) // 30)
GAPS = DATA.assign(income=DATA.income.mask(DATA.index % 5 == 0))
ARMS = {"treatment": "site", "reference": "east", "covariates": ["age", "income"]}


@pytest.mark.parametrize(
    ("run", "data", "settings"),
    [
        (analyse, DATA, {"methods": "all", "resamples": 20, "trim": 0.3}),
        (survive, DATA, ARMS),
        (analyse, GAPS, {"missing": "impute", "imputations": 3, "learner": "glm"}),
    ],
)
def test_subgroups_equal_separate_calls(run, data, settings):
    result = run(data, by="sex", **settings)
    assert list(result.table)[:2] == list(result.means)[:2] == ["estimand", "subgroup"]
    adjusted = {"covariates": [*(PATIENTS | settings)["covariates"], "sex"]}
    pd.testing.assert_frame_equal(result.overall.table, run(data, **settings | adjusted).table)
    for level in "fm":
        alone = run(data[data.sex == level], **settings)
        for name in ("table", "means", "sensitivity", "baseline"):
            own = getattr(result, name).query("subgroup == @level").drop(columns="subgroup")
            expected = getattr(alone, name)
            pd.testing.assert_frame_equal(own.reset_index(drop=True), expected, rtol=1e-7)
        pd.testing.assert_frame_equal(result.weights[data.sex == level], alone.weights)
        assert (result.balance.abs() >= alone.balance.abs() - 1e-9).all(axis=None)


def test_the_test_of_their_difference():
    result = analyse(DATA, by="site", estimands="ATO", methods="jack")
    assert not [text for text in result.warnings if "Dropped" in text]
    q, w = result.table.estimate, 1 / result.table.se**2
    cochran = (w * (q - np.average(q, weights=w)) ** 2).sum()
    (test,) = result.tests.query("test == 'subgroups'").itertuples()
    assert (test.statistic, test.df, test.p_value) == pytest.approx(
        (cochran, 2, stats.chi2.sf(cochran, 2))
    )
    page = result.to_html()
    titles = ["Who was", "Main results", "Subgroups", "Unmeasured", "Balance and", "Methods"]
    places = [page.index(f"<h2>{title}") for title in titles]
    assert places == sorted(places) and "jack" not in page.partition("<details")[0]


def test_clusters_that_span_the_subgroups():
    data = DATA.assign(y=DATA.y + DATA.z * np.sin(DATA.clinic) * 2, w=1.0).query("clinic < 10")
    settings = {
        "by": "sex",
        "cluster": "clinic",
        "estimands": "ATO",
        "methods": "sand",
        "sample_weights": "w",
    }

    def gap(clinic=-1, step=0):
        table = analyse(data.assign(w=1 + step * (data.clinic == clinic)), **settings).table
        return table.estimate.diff()[1]

    variance = sum(((gap(c, 1e-6) - gap()) / 1e-6) ** 2 for c in range(10))
    result = analyse(data, **settings)
    assert result.tests.statistic.iloc[-1] == pytest.approx(gap() ** 2 / variance, 1e-4)
    assert variance < 0.5 * (result.table.se**2).sum()


def test_a_subgroup_that_cannot_be_estimated_leaves_the_others():
    sex = DATA.sex.mask((DATA.index < 30) & (DATA.z == 1), "x")
    sex[DATA.tail(99).groupby("z").head(2).index] = "y"
    result = analyse(DATA.assign(sex=sex), by="sex", estimands="ATE", methods="sand")
    assert result.table.status.tolist() == ["ok", "ok", "empty_arm", "not_estimable"]
    assert result.tests.df.iloc[-1] == 1 and "Too few rows" in warning(result, "sex is y")
    assert "x (no estimate)" in [text.get_text().strip() for text in result.plot_forest().texts]
    short = DATA.assign(days=DATA.days.clip(upper=np.where(DATA.sex == "f", 20, 999)))
    table = survive(short, by="sex", estimands="ATE", methods="sand").table
    assert table.status.tolist() == ["no_follow_up"] * 2 + ["ok"] * 4
    with pytest.raises(InputError, match="2 to 50 values"):
        analyse(DATA, by="age")


def e_value(ratio):
    ratio = np.maximum(ratio, 1 / ratio)
    return ratio + np.sqrt(ratio * (ratio - 1))


def test_e_values():
    binary = {
        "outcome": "low",
        "derive": {"low": "y < 7"},
        "family": "binomial",
        "methods": ["sand", "jack_skew"],
    }
    ratios = analyse(DATA, **binary, scale="ratio").table
    assert (ratios.ci_high < 1).all()
    for scale in ("ratio", "difference", "odds_ratio"):
        found = analyse(DATA, **binary, scale=scale).sensitivity
        np.testing.assert_allclose(found.e_value, e_value(ratios.estimate))
        np.testing.assert_allclose(found.e_value_limit, e_value(ratios.ci_high))
    result = analyse(DATA, methods="boot1")
    expected = e_value(np.exp(0.91 * result.table[["estimate", "ci_low"]] / DATA.y.std()))
    np.testing.assert_allclose(result.sensitivity[["e_value", "e_value_limit"]], expected)
    null = analyse(DATA.assign(y=np.cos(DATA.index)))
    assert (null.table.p_value > 0.05).all() and (null.sensitivity.e_value_limit == 1).all()
    hazards = survive(DATA, horizons=None)
    root = np.sqrt(hazards.table.estimate)
    np.testing.assert_allclose(
        hazards.sensitivity.e_value, e_value((1 - 0.5**root) / (1 - 0.5 ** (1 / root)))
    )


def test_the_counts_are_of_the_rows_behind_the_subgroups_estimates():
    result = analyse(patients(), covariates=["age", "income"], by="site", trim=0.3)
    kept = result.weights.ATO.notna()
    assert sum(result.arms.values()) == kept.sum() != sum(result.overall.arms.values())
    assert result.excluded == {"trimmed at 0.3": (~kept).sum()}


def confounded_by_sex():
    rng = np.random.default_rng(0)
    male = rng.integers(2, size=len(DATA))
    z = rng.binomial(1, 0.2 + 0.6 * male)
    return DATA.assign(male=male, z=z, y=3 * male + rng.normal(size=900), w=1 + 9 * male + z)


@pytest.mark.parametrize(
    ("settings", "adjusted"),
    [
        ({"by": "male"}, {"covariates": ["age", "male"]}),
        ({"by": "site"}, {"covariates": ["age", "site"]}),
        (
            {"by": "male", "propensity": "age:male", "outcome_model": "1"},
            {"propensity": "age:male + male", "outcome_model": "male"},
        ),
        (
            {"by": "g", "derive": {"g": "age % 3"}},
            {"covariates": ["age", "g"], "derive": {"g": "factor(age % 3)"}},
        ),
    ],
)
def test_the_overall_effect_is_adjusted_for_the_subgroups(settings, adjusted):
    data = confounded_by_sex()
    overall = analyse(data, **{"covariates": ["age"]} | settings).overall
    assert_same_numbers(overall, analyse(data, **{"covariates": ["age"]} | adjusted))
    assert any(settings["by"] in row for row in overall.table_one().Characteristic)


@pytest.mark.parametrize("arms", [{}, {"treatment": "site", "reference": "north"}])
def test_the_subgroups_weights_share_one_scale(arms):
    data, settings = confounded_by_sex(), {"treatment": "z", "covariates": ["age"]} | arms
    design = quietly(weigh, data, **settings, by="male", sample_weights="w", estimands="ATE")
    arm, w = data[settings["treatment"]], design.weights.ATE
    if not arms:
        own = np.where(data.z, design.propensity, 1 - design.propensity)
        np.testing.assert_allclose(w, data.w / data.w.mean() / own)
        arm = arm.map({1: "treated", 0: "control"})
    totals = w.groupby(arm).sum()
    sizes, shares = totals**2 / (w**2).groupby(arm).sum(), w.groupby(arm).max() / totals
    np.testing.assert_allclose(design.effective_sizes.loc["ATE", sizes.index], sizes)
    np.testing.assert_allclose(design.largest_shares.loc["ATE", sizes.index], shares)
    assert f"{sizes.iloc[0]:,.1f}" in repr(design)


def test_the_sample_weights_decide_whether_an_event_is_common():
    data = DATA.assign(w=np.where(DATA.died, 1, 30))  # cases were oversampled
    assert data.died.mean() > 0.15 > np.average(data.died, weights=data.w)
    result = survive(data, horizons=None, sample_weights="w")
    np.testing.assert_allclose(result.sensitivity.e_value, e_value(result.table.estimate))


COMPOSITE = {"event": "e", "derive": {"e": "died == 1 | high"}}
BETWEEN = {"time": "t", "derive": {"t": "(end - begin) / 1"}}


@pytest.mark.parametrize(
    ("run", "settings", "warns"),
    [
        (analyse, {"subset": "age > 30 & y > 7"}, True),
        (analyse, {"by": "h", "derive": {"h": "y + income > 12"}}, True),
        (analyse, {"by": "high"}, True),
        (analyse, {"outcome": "v", "derive": {"v": "y - income"}, "subset": "y > 7"}, True),
        (survive, {"subset": "died == 1 | age > 60"}, True),
        (survive, {"by": "h", "derive": {"h": "days > 10"}, "horizons": 5}, True),
        (analyse, {"outcome": "v", "derive": {"v": "y - income"}, "subset": "income > 2"}, False),
        (analyse, {"subset": "!is.na(y) & age > 30 & y > -99"}, False),
        (survive, {"subset": "days > 0"}, False),
        (survive, COMPOSITE | {"subset": "died == 0"}, True),
        (survive, COMPOSITE | {"by": "died", "horizons": None}, True),
        (survive, BETWEEN | {"subset": "end > 20"}, True),
        (survive, BETWEEN | {"subset": "begin > 2"}, False),
        (survive, {"event": "e", "derive": {"e": "!is.na(at)"}, "subset": "!is.na(at)"}, True),
    ],
)
def test_subgroups_and_subsets_that_are_made_from_the_outcome(run, settings, warns):
    data = DATA.assign(high=DATA.y > 8, days=DATA.days.mask(DATA.index < 5, 0))
    data = data.assign(begin=data.index % 9, end=data.index % 9 + data.days)
    data["at"] = data.days.where(data.died == 1)
    result = run(data, **settings)
    assert any("the outcome" in text and "biased" in text for text in result.warnings) == warns
    if "by" in settings:  # the overall models must not adjust for the outcome
        assert_same_numbers(result.overall, run(data, **settings | {"by": None}))


def test_the_only_subgroup_with_missing_values_cannot_be_imputed():
    data = DATA.assign(income=DATA.income.mask(DATA.site == "east"))
    settings = {"covariates": ["age", "income"], "missing": "impute", "imputations": 2}
    result = analyse(data, by="site", **settings)
    assert set(result.table.query("status != 'ok'").subgroup) == {"east"}
