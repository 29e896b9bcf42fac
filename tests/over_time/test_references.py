"""R's figures, and what else can be computed another way."""

import numpy as np
import pandas as pd
import pytest

from tests.over_time.cases import COLUMNS, COVARIATES, PERIODS, REFERENCE, structural, sustained
from wate_dist import ChangingTreatment, estimate_survival, estimate_sustained

pytestmark = pytest.mark.filterwarnings("ignore::wate_dist.WateWarning")
METHODS = ["sand", "jack", "sand_known"]
_IN_ARMS = {"adherence_model": "period + x1 + x2 + l", "censoring_model": "x2 + l"}
_POOLED = {"propensity": "I(period == 0) + x1 + x2 + l", "censoring_model": "a + x2 + l"}
CASES = {
    "sustained": _IN_ARMS,
    "lost_after": _IN_ARMS | {"lost_timing": "after"},
    "capped": _IN_ARMS | {"truncate": 0.95},
    "grace": _POOLED | {"grace": 2},
    "trials": _POOLED
    | {"eligible": "period <= 2 & lag(cumsum(a)) == 0", "end": 4, "adherence_model": "x1 + x2 + l"},
}


def assert_matches(rows, expected, link=float):
    se = rows.set_index("method")["se"]
    assert link(rows["estimate"].iloc[0]) == pytest.approx(expected.estimate, abs=1e-6)
    assert se["sand"] == pytest.approx(expected.se_sand, abs=1e-6)
    if np.isfinite(expected.se_fixed_weights):
        assert se["sand_known"] == pytest.approx(expected.se_fixed_weights, abs=1e-6)
    if np.isfinite(expected.se_exact_jackknife):
        assert se["jack"] == pytest.approx(expected.se_exact_jackknife, rel=0.05)


@pytest.mark.parametrize(
    ("case", "ties"), [*((case, "breslow") for case in CASES), ("sustained", "efron")]
)
def test_strategies_match_r(case, ties):
    figures = pd.read_csv(REFERENCE / "sustained.csv").query("case == @case")
    figures = figures[(figures["quantity"] == "log_hr_efron") == (ties == "efron")]
    asked = {
        "estimands": list(figures["estimand"].unique()),
        "horizons": set(figures["time"].tolist()),
    }
    result = sustained(PERIODS[::-1], **CASES[case], **asked, ties=ties, methods=METHODS)
    for own in figures.itertuples():
        rows = (
            result.table if own.arm == "contrast" else result.means[result.means["arm"] == own.arm]
        )
        rows = rows[rows["estimand"] == own.estimand]
        if own.quantity.startswith("log_hr"):
            assert_matches(rows[rows["measure"] == "hazard_ratio"], own, np.log)
        else:
            assert_matches(
                rows[(rows["measure"] == own.quantity) & (rows["time"] == own.time)], own
            )


@pytest.mark.parametrize("case", ["hazard", "end_of_study"])
def test_structural_models_match_r(case):
    if case == "hazard":
        result = structural(
            model="period + cum_a + x2",
            numerator="I(period == 0) + lag(a) + x2",
            propensity="I(period == 0) + lag(a) + x1 + x2 + l",
            censoring_model="a + x2 + l",
            methods=METHODS,
        )
    else:
        result = structural(
            pd.read_csv(REFERENCE / "visits.csv"),
            model="cum_a",
            end_of_study=True,
            numerator="factor(period) * lag(a)",
            propensity="factor(period) * (lag(a) + x1 + x2 + l)",
            censoring_model="factor(period) * (a + x2 + l)",
            methods=METHODS,
        )
    for own in pd.read_csv(REFERENCE / "structural.csv").query("case == @case").itertuples():
        assert_matches(result.table[result.table["term"] == own.term], own)


def test_intention_to_treat_is_an_ordinary_analysis_of_the_first_rows():
    table = PERIODS[PERIODS["lost"] == 0]
    people = table.groupby("id").agg(
        dict.fromkeys(["a", *COVARIATES], "first") | {"y": "max", "period": "size"}
    )
    expected = estimate_survival(
        people, "a", "period", "y", COVARIATES, horizons=4, methods="sand"
    ).table
    found = sustained(table, lost=None).analyses.query("analysis == 'intention to treat'")
    np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-6)


def test_the_unadjusted_effect_is_that_of_curves_censored_on_departure():
    kept = PERIODS[
        PERIODS["a"]
        .eq(PERIODS.groupby("id")["a"].transform("first"))
        .groupby(PERIODS["id"])
        .cummin()
    ]
    hazards = kept.query("lost == 0 and period < 4").groupby(["a", "period"])["y"].mean()
    control, treated = (1 - hazards).groupby("a").prod()
    assert sustained().unadjusted["estimate"].iloc[0] == pytest.approx(control - treated)


def test_the_counts_by_period_are_those_of_the_table():
    first = PERIODS.groupby("id")["a"].transform("first")
    adherent = (PERIODS["a"] == first).groupby(PERIODS["id"]).cummin()
    at_risk = PERIODS[adherent & (PERIODS["lost"] == 0)].groupby(["a", "period"])["y"]
    found = sustained(estimands="ATE").periods.set_index(["arm", "period"]).sort_index()
    assert found["at_risk"].tolist() == at_risk.size().tolist()
    assert found["events"].tolist() == at_risk.sum().tolist()
    assert (
        found["lost"].tolist() == PERIODS[adherent].groupby(["a", "period"])["lost"].sum().tolist()
    )


@pytest.mark.slow
@pytest.mark.parametrize("run", [sustained, structural, lambda **own: sustained(grace=2, **own)])
def test_the_bootstrap_agrees_with_the_jackknife(run):
    table = run(methods=["jack", "boot1"], resamples=150, seed=1, backend="serial").table
    jack, boot = (table[table["method"] == own]["se"].to_numpy() for own in ("jack", "boot1"))
    np.testing.assert_allclose(boot, jack, rtol=0.2)  # 3.5 Monte Carlo errors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "truth"),
    [
        ({}, {}),
        ({"grace": 2}, {"grace": 2}),
        ({"eligible": "period < 3 & lag(cumsum(a)) == 0"}, {"trials": 3}),
    ],
)
def test_the_scenario_has_its_truth(settings, truth):
    cohort = ChangingTreatment()
    data = cohort(np.random.default_rng(0), 60_000)
    asked = {"horizons": 5, "measures": "risk", "estimands": "ATE", "methods": "sand"}
    result = estimate_sustained(data, "a", "y", ["x", "l"], **COLUMNS, **asked, **settings)
    rows = result.analyses.set_index("analysis")
    errors = (rows["estimate"] - cohort.risk_difference(5, **truth)).abs() / rows["se"]
    assert errors["per protocol"] < 3.5 < errors["per protocol, with baseline weights only"]
