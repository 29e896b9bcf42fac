"""Following a message must never turn a loud error into a silent one."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from tests.support import analyse, assert_same_numbers, codes, followed, patients, survive, warning
from wate_dist import InputError

WIDE = followed(500).assign(days=lambda d: np.ceil(d.days / 10), key=lambda d: d.index)
WIDE = WIDE.drop(columns="how")
FEW = {"estimands": "ATE", "methods": "sand"}


def by_period(step=1):
    long = WIDE.loc[WIDE.index.repeat(WIDE.days)].reset_index(drop=True)
    period = long.groupby("key").cumcount() + 1
    return long.assign(days=period * step, died=long.died * (period == long.days))


def advised(text):
    """The settings that a message spells out."""
    settings = dict(re.findall(r"\b(entry|id)=(\w+)", text))
    return settings | {"derive": dict(re.findall(r"derive\.(\w+)='([^']+)'", text))}


@pytest.mark.parametrize("step", [1, 6])
@pytest.mark.parametrize("settings", [{}, {"cluster": "key"}])
def test_a_row_for_each_period(step, settings):
    text = warning(survive(by_period(step), horizons=3 * step, **settings, **FEW), "periods")
    result = survive(by_period(step), horizons=3 * step, **advised(text), **FEW)
    assert_same_numbers(
        result, survive(WIDE.eval(f"days = days * {step}"), horizons=3 * step, **FEW)
    )
    assert not result.warnings


def test_no_flag_or_running_count_is_taken_for_a_start():
    long = by_period().assign(doses=lambda d: d.days // 2)
    result = survive(long, horizons=3, cluster="key")
    assert "person_periods" in codes(result) and "start_stop_rows" not in codes(result)
    uneven = long.assign(begin=(long.days - 1) ** 2, days=long.days**2)
    assert "entry='begin'" in warning(survive(uneven, horizons=3, cluster="key"), "(start, stop]")


def test_periods_whose_treatment_changes_end_in_a_refusal():
    long = by_period().assign(z=lambda d: d.z ^ (d.days > 2))
    text = warning(survive(long, horizons=3, cluster="key"), "periods")
    with pytest.raises(InputError, match="estimate_sustained or estimate_msm"):
        survive(long, horizons=3, **advised(text))


def visits(name, seed=0):
    """Four visits, whose treatment follows a covariate that changes."""
    rng, data = np.random.default_rng(seed), patients(400)
    long = data.loc[data.index.repeat(4)].rename_axis(name).reset_index()
    income = long.income + rng.normal(size=len(long))
    z = rng.binomial(1, expit(income / 2 - 2))
    return long.assign(
        income=income, z=z, y=long.y + rng.normal(size=len(long)), wave=long.index % 4
    )


@pytest.mark.parametrize("name", ["stay_id", "BENE_ID", "k"])
@pytest.mark.parametrize("covariates", [["age", "site", "income"], ["income"]])
def test_a_long_table_under_any_id(name, covariates):
    long, own = visits(name), {"covariates": covariates, **FEW}
    text = warning(analyse(long, **own), "several rows each")
    clustered = analyse(long, **own, id=advised(text)["id"])
    assert clustered.n_clusters == 400 and codes(clustered) == {"treatment_changes"}
    assert "subset='wave == ...'" in warning(clustered, "changes between")
    assert not analyse(long, **own, subset="wave == 0").warnings


def test_visits_in_an_unadjusted_trial():
    long = visits("k").assign(z=lambda d: d.k % 2)
    result = analyse(long, covariates=None, randomization="simple")
    assert "id=k" in warning(result, "several rows each")


def test_stacked_trials_in_which_patients_age():
    long = visits("k").assign(age=lambda d: d.age + d.wave)
    eligible = long[long.groupby("k").z.cumsum() - long.z == 0]
    assert "id=k" in warning(analyse(eligible, covariates=["age", "income"]), "several rows")


@pytest.mark.parametrize("settings", [{}, {"cluster": "home"}])
def test_a_household_is_no_patient(settings):
    data = patients(1200).assign(home=lambda d: d.index // 3, line=lambda d: d.index % 3)
    data["income"] = data.groupby("home").income.transform("first")
    assert not analyse(data, **settings, **FEW).warnings


def test_a_long_table_with_no_column_of_visits():
    assert "id=k" in warning(analyse(visits("k").drop(columns="wave")), "several rows each")


@pytest.mark.parametrize("shuffled", [False, True])
def test_an_outcome_on_the_last_row_only(shuffled):
    long = visits("k").assign(z=lambda d: d.groupby("k").z.transform("first"))
    long["y"] = long.y.where(long.wave == 3)
    table = long.sample(frac=1, random_state=0, ignore_index=True) if shuffled else long
    with pytest.raises(InputError, match="covariates of their first row") as refusal:
        analyse(table)
    assert "drop" not in str(refusal.value)
    assert "outcome_on_last_row" in codes(analyse(table, missing="drop"))
    assert "outcome_on_last_row" in codes(analyse(table, censoring_model="age"))
    assert not analyse(long.groupby("k").first(), **FEW).warnings


def dead_as(**columns):
    return WIDE.assign(y=WIDE.y.mask(WIDE.died == 1), **columns).drop(columns="died")


def wide_outcomes(names):
    columns = {
        name: (WIDE.died * (WIDE.days == k)).where(WIDE.days >= k)
        for k, name in enumerate(names, 1)
    }
    return WIDE[["z", "age", "income", "site"]].assign(**columns)


@pytest.mark.parametrize(
    ("data", "outcome"),
    [
        (wide_outcomes(["y1", "y2", "y3"]), "y3"),
        (wide_outcomes(["mi_6m", "mi_12m"]), "mi_12m"),
        (WIDE.assign(y=WIDE.y.mask(WIDE.died == 1)), "y"),
        (dead_as(dead=WIDE.died.map({1: "Yes", 0: "No"})), "y"),
        (dead_as(DTHFL=WIDE.died.map({1: "Y", 0: ""})), "y"),
        (dead_as(status=WIDE.died.map({1: "Dead", 0: "Alive"})), "y"),
        (dead_as(alive=1 - WIDE.died), "y"),
        (dead_as(death_date=pd.to_datetime(WIDE.key.where(WIDE.died == 1), unit="D")), "y"),
    ],
)
def test_blanks_after_an_event_are_no_dropouts(data, outcome):
    with pytest.raises(InputError, match="use estimate_survival") as refusal:
        analyse(data, outcome=outcome)
    assert "set censoring_model" not in str(refusal.value)
    assert "blank_after_event" in codes(analyse(data, outcome=outcome, censoring_model="age"))


def test_true_dropouts_are_still_sent_to_a_censoring_model():
    lost = WIDE.index % 5 == 0
    with pytest.raises(InputError, match="set censoring_model"):
        analyse(WIDE.assign(y=WIDE.y.mask(lost), lost=1 * lost))


@pytest.mark.parametrize("blank", ["censoring", "all but events"])
def test_an_event_that_is_blank_on_some_intervals(blank):
    long = by_period().eval("begin = days - 1")
    is_last = ~long.duplicated("key", keep="last")
    gaps = (long.died == 0) & (is_last if blank == "censoring" else ~is_last)
    table, own = (
        long.assign(died=long.died.mask(gaps)),
        {"entry": "begin", "cluster": "key", "horizons": 3},
    )
    with pytest.raises(InputError, match="only some of the rows") as refusal:
        survive(table, **own, missing="drop")
    expression = re.search(r"ifelse\(.*\)", str(refusal.value))[0]
    mended = survive(table, **own, event="ended", derive={"ended": expression})
    assert_same_numbers(mended, survive(WIDE, horizons=3))


@pytest.mark.parametrize("settings", [{"entry": "begin"}, {}])
def test_stacked_trials_are_not_told_to_set_their_id(settings):
    long = by_period().eval("begin = days - 1")
    later = long.query("days > 1").eval("begin = begin - 1\ndays = days - 1")
    trials = pd.concat([long, later]).sample(frac=1, random_state=0, ignore_index=True)
    try:
        told = " ".join(survive(trials, horizons=3, id="key", **settings).warnings)
    except InputError as error:
        told = str(error)
    assert "(start, stop]" in told and not re.search("as id|id=", told)


@pytest.mark.parametrize("change", [lambda e: e / (e + (1 - e) / 4), lambda e: 0.6 * e])
def test_scores_that_do_not_average_the_share_treated(change):
    data = patients(1500)
    e = analyse(data).propensity
    own = {"propensity_scores": "e", **FEW}
    assert "scores_miscalibrated" in codes(analyse(data.assign(e=change(e)), **own))
    assert not analyse(data.assign(e=e), **own).warnings


def pipeline(*steps, **options):
    picked = ColumnTransformer([("scaled", StandardScaler(), ["age", "income"]), *steps], **options)
    return {"score": make_pipeline(picked, LogisticRegression()), "outcome": "glm"}


@pytest.mark.parametrize("kinds", [{"dtype_include": object}, {"dtype_exclude": "number"}])
def test_a_pipeline_that_picks_categories_by_their_type(kinds):
    step = "coded", OneHotEncoder(), make_column_selector(**kinds)
    with pytest.raises(
        InputError, match=r"drops 'site=north', 'site=west'.*remainder='passthrough'"
    ):
        analyse(patients(), learner=pipeline(step))
    result = analyse(patients(), learner=pipeline(step, remainder="passthrough"), estimands="ATO")
    assert not result.warnings


def test_a_pipeline_that_names_only_some_columns():
    result = analyse(patients(), learner=pipeline(), folds=2)
    assert "learner_drops_covariates" in codes(result)
    assert "the score left out site=north and site=west" in result.methods_text()


def test_merging_a_lonely_stratum_keeps_its_unit_apart():
    data = patients().assign(h=lambda d: d.index % 10, psu=lambda d: d.index // 10 % 2 * (d.h < 9))
    with pytest.raises(InputError, match="a label that the other's units lack"):
        analyse(data, strata="h", cluster="psu")
    merged = {"h2": "pmin(h, 8)", "psu2": "ifelse(h == 9, 2, psu)"}
    assert analyse(data, derive=merged, strata="h2", cluster="psu2").n_clusters == 19


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"propensity": "income", "estimands": "ATE"}, {"propensity": "income + age + site"}),
        (
            {"covariates": ["income"], "balance_covariates": ["age"], "estimands": "ATE"},
            {"covariates": ["income", "age"], "weighting": "ebal"},
        ),
    ],
)
def test_imbalance_is_told_and_its_remedies_end_it(settings, remedy):
    data = patients(2000)
    assert "'age' (0.4" in warning(analyse(data, **settings), "standardized difference")
    assert not analyse(data, **settings | remedy).warnings


def test_heavy_trimming_says_what_its_intervals_leave_out():
    assert "trimming_ignored" in codes(analyse(patients(), trim=0.35))
    assert "trimming_ignored" not in codes(analyse(patients(), trim=0.05))
