"""Sentences and warnings that only some analyses get, each beside one that must not get it."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.support import PATIENTS, analyse, codes, followed, patients, quietly, survive, warning
from wate_dist import InputError, weigh
from wate_dist.analysis.narrative import narrate
from wate_dist.stats.estimands import TILTS

DATA = patients().assign(centre=np.arange(400) % 20, row=np.arange(400), half=np.arange(400) % 2)
DATA = DATA.assign(e=0.2 + DATA.age / 150, pair=DATA.row // 2, gappy=DATA.age.mask(DATA.row < 30))
DATA = DATA.assign(mixed=DATA.row.clip(upper=150), visit=DATA.row % 150)
DATA["lost"] = DATA.y.mask(DATA.row > 390)
TARGET = patients(200, 1).assign(centre=np.arange(200) % 10 + 50, pair=np.arange(200) // 2)
ARMS = {"treatment": "site", "reference": "east", "covariates": ["age"]}
BLOCKS = {"treatment": "half", "randomization": "blocks"}
BOOTSTRAP = {"methods": "boot1", "resamples": 10}
IMPUTED = {"covariates": ["gappy"], "missing": "impute", "imputations": 2}
SETTINGS = {
    "plain": {},
    "subset of both": {"target": TARGET, "subset": "age > 30"},
    "subset of the study": {"target": TARGET, "subset": "row > 30"},
    "target": {"target": TARGET},
    "target with clusters": {"target": TARGET, "cluster": "centre"},
    "target without clusters": {"target": TARGET.drop(columns="centre"), "cluster": "centre"},
    "target with ids": {"target": TARGET, "id": "pair"},
    "blocks": BLOCKS,
    "blocks in strata": BLOCKS | {"strata": "site"},
    "blocks, resampled": BLOCKS | BOOTSTRAP,
    "bootstrap": BOOTSTRAP,
    "arms": ARMS,
    "arms in clusters": ARMS | {"cluster": "centre"},
    "one of several arms": ARMS | {"estimands": ["ATT", "ATO"], "treated": "west"},
    "imputed": IMPUTED,
    "entropy balancing": {"weighting": "ebal", "estimands": "ATE"},
    "trimmed": {"trim": 0.4},
    "survey": {"strata": "half"},
    "survey of clusters": {"strata": "half", "cluster": "centre"},
    "a plain trial": {"randomization": "simple", "estimator": "hajek"},
    "blocks, some small": BLOCKS | {"strata": "mixed"},
    "blocks, all small": BLOCKS | {"strata": "row"},
    "arms and a target": ARMS | {"target": TARGET},
    "weighted and imputed": IMPUTED
    | {"sample_weights": "income", "auxiliary": ["visit", "e"], "categorical": ["visit"]},
    "imputed and dropped": IMPUTED | {"outcome": "lost"},
    "an estimand of one's own": {"estimands": np.sqrt},
    "trimmed by given scores": {"trim": 0.4, "propensity_scores": "e"},
}


@pytest.fixture(scope="module")
def texts():
    return {name: analyse(DATA, **own).methods_text() for name, own in SETTINGS.items()}


@pytest.mark.parametrize(
    ("words", "analyses"),
    [
        ("inclusion were applied to them too", {"subset of both"}),
        ("inclusion were not applied to them", {"subset of the study"}),
        ("They lay in 10 clusters of centre", {"target with clusters"}),
        ("They lay in", {"target with clusters"}),
        ("taken as independent of each other", {"target without clusters"}),
        ("200 records of 100", {"target with ids"}),
        ("blocks, and the sandwich and jackknife standard errors allowed", {"blocks"}),
        ("blocks within strata of site, and", {"blocks in strata"}),
        ("which the bootstrap did not allow for", {"blocks, resampled"}),
        ("own estimate came from the sandwich", {"bootstrap", "blocks, resampled"}),
        ("A Wald test, with", {"arms", "one of several arms", "arms and a target"}),
        ("multinomial logistic", {name for name, own in SETTINGS.items() if "reference" in own}),
        ("took the participants as primary", {"survey"}),
        ("took the clusters of centre as primary", {"survey of clusters"}),
        ("mean was its average", {"a plain trial"}),
        ("were taken as simply randomized", {"blocks, some small"}),
        ("too small for the standard errors to allow for", {"blocks, all small"}),
        ("the other covariates; e; the sampling weights; and", {"weighted and imputed"}),
        ("in a variable that was not imputed", {"imputed and dropped"}),
        ("the target population of sqrt", {"an estimand of one's own"}),
        (" records of ", {"target with ids"}),
        ("Hotelling's F test, with", {"arms in clusters"}),
        ("the score for the west group", {"one of several arms"}),
        ("Barnard and Rubin's degrees of freedom", {n for n in SETTINGS if "imputed" in n}),
        ("For the ATE, no outcome model was used", {"entropy balancing"}),
        ("no outcome model was used", {"entropy balancing"}),
        ("and again after that", {"trimmed"}),
        ("identified by pair", {"target with ids"}),
        ("combined several sources", set()),
        ("randomized in permuted blocks, which the bootstrap", {"blocks, resampled"}),
        ("blocks within strata of row, which were too small", {"blocks, all small"}),
        ("with a missing value in a variable that was not", {"imputed and dropped"}),
    ],
)
def test_which_analyses_get_a_sentence(texts, words, analyses):
    assert {name for name, text in texts.items() if words in text} == analyses


LABELLED = {
    **SETTINGS,
    "weighted target": {"target": TARGET.assign(e=TARGET.income), "target_weights": "e"},
    "sources": {"target": TARGET, "source": "half"},
    "imputed without a category": IMPUTED
    | {"cluster": "pair", "auxiliary": ["visit"], "categorical": ["visit"]},
}


@pytest.mark.parametrize("analysis", LABELLED)
def test_the_text_calls_every_column_by_its_label(analysis):
    settings = {k: own for k, own in LABELLED[analysis].items() if k != "subset"}
    labels = {name: name.upper() for name in DATA if name not in ("y", "z")}
    labelled = analyse(DATA, **settings, variable_labels=labels).methods_text()
    plain = analyse(DATA, **settings).methods_text()
    assert labelled.lower() == plain.lower()
    assert not re.search(
        r"\b(centre|half|site|mixed|visit|gappy|income|age)\b|(by e|by pair|of pair)\b", labelled
    )


def test_balancing_without_an_outcome_model_has_none_to_call_needless():
    result = analyse(DATA, weighting="ebal", estimands="ATE", estimator="hajek")
    assert "no outcome model was used" not in result.methods_text()


def test_a_hazard_ratio_has_no_estimate_of_each_group():
    result = survive(followed(), horizons=None, measures="hazard_ratio", **BOOTSTRAP)
    assert "own estimate" not in result.methods_text()


def test_the_design_stage_imputes_without_the_outcome():
    settings = IMPUTED | {"treatment": "z"}
    before, after = quietly(weigh, DATA, **settings), analyse(DATA, **settings)
    assert "the other covariates and the outcome" in after.methods_text()
    assert "the other covariates." in before.methods_text()


def test_the_design_stage_says_nothing_of_standard_errors():
    own = {"covariates": ["age"], "strata": "mixed"}
    design = quietly(weigh, DATA, **BLOCKS, **own)
    assert "simply randomized" not in design.methods_text() and not design.warnings
    assert "small_strata" in codes(analyse(DATA, **BLOCKS, **own))
    design = quietly(
        weigh, DATA, "z", ["age"], target=TARGET.drop(columns="centre"), cluster="centre"
    )
    assert "independent of each other" not in design.methods_text()


def test_only_estimated_scores_make_trimming_doubtful():
    assert "trimming_ignored" in codes(analyse(DATA, trim=0.4))
    assert "trimming_ignored" not in codes(analyse(DATA, trim=0.4, propensity_scores="e"))


@pytest.mark.parametrize(
    ("methods", "words"),
    [(["sand", "boot1"], "effects came from the sandwich"), ("boot1", "No standard error could")],
)
def test_the_text_is_of_a_method_that_worked(methods, words, monkeypatch):
    monkeypatch.setattr(narrate, "_PREFERRED", ("boot1", "sand"))
    data = DATA.assign(y=(DATA.z == 0) & (DATA.row % 3 == 0) | (DATA.row == DATA.z.idxmax()))
    settings = {"family": "binomial", "scale": "ratio", "estimator": "hajek", "seed": 3}
    result = analyse(data, methods=methods, resamples=2, **settings)
    assert words in result.methods_text()


def test_only_a_named_cluster_is_missed_in_a_target():
    bare = TARGET.drop(columns=["centre", "pair"])
    assert "target_without_clusters" in codes(analyse(DATA, target=bare, cluster="centre"))
    assert "target_without_clusters" not in codes(analyse(DATA, target=bare, id="pair"))


def test_a_column_that_is_constant_in_one_arm():
    data = DATA.assign(rare=(DATA.row < 40) & (DATA.z == 1))
    result = analyse(data, propensity="age", outcome_model="age + rare")
    assert warning(result, "from the control arm's outcome model: constant or collinear")


def test_an_outcome_model_that_separates():
    data = DATA.assign(y=(DATA.y > 8) & ((DATA.site != "east") | (DATA.z == 1)))
    result = analyse(data, family="binomial")
    assert warning(result, "outcome model shows separation").startswith("The control arm's")


@pytest.mark.parametrize(
    ("treated", "methods", "is_warned"),
    [(5, ["sand"], True), (6, ["sand"], False), (5, ["boot1", "boot2"], False)],
)
def test_three_patients_for_each_coefficient(treated, methods, is_warned):
    data = pd.concat([DATA.query("z == 0"), DATA.query("z == 1").head(treated)])
    result = analyse(data, covariates=["age"], methods=methods, resamples=10)
    assert ("few_per_coefficient" in codes(result)) == is_warned


@pytest.mark.parametrize(("count", "is_warned"), [(29, True), (30, False)])
def test_thirty_clusters_are_enough(count, is_warned):
    result = analyse(DATA.assign(centre=DATA.row % count), cluster="centre")
    assert ("few_clusters" in codes(result)) == is_warned


def test_an_outcome_model_that_hajek_would_ignore():
    assert warning(analyse(DATA, estimator="hajek", outcome_model="age"), "fits no outcome model")


@pytest.mark.parametrize("has_target", [False, True])
def test_the_ato_is_no_remedy_for_a_target(has_target):
    settings = {"target": TARGET.query("age > 45"), "participation": "income"} if has_target else {}
    data = DATA.assign(age=DATA.age + 15 * DATA.z)
    result = analyse(data, propensity="income", estimator="hajek", **settings)
    assert ("the ATO with a" in warning(result, "standardized difference")) != has_target


def test_a_small_study_is_still_warned_of_a_large_imbalance():
    data = DATA.head(40).assign(
        z=DATA.half, income=DATA.row // 2, age=DATA.row // 2 + 2 * DATA.half
    )
    result = analyse(data, propensity="income", covariates=["age"], estimands="ATE")
    assert "'age' (0.34)" in warning(result, "standardized difference")


def test_competing_events_of_which_one_may_be_censoring():
    data = followed().replace({"how": {"alive": "transferred"}})
    result = survive(data, event="how", cause="died", censored="withdrew")
    assert "taken as competing events" in warning(result, "has the censored value 'withdrew'")


def test_times_that_look_like_dates():
    days = pd.Timestamp("2015-01-01") + pd.to_timedelta(followed().days * 9, unit="D")
    data = followed().assign(days=days.dt.strftime("%Y%m%d").astype(int))
    assert warning(survive(data, horizons=None, measures="hazard_ratio"), "dates")


@pytest.mark.parametrize("name", ["income", "y"])
def test_measurements_with_a_labelled_value(name, tmp_path):
    data = DATA[[*PATIENTS["covariates"], "z", "y"]].round().astype({name: int})
    data.to_stata(tmp_path / "a.dta", value_labels={name: {5: "Refused"}}, write_index=False)
    assert "5 = Refused" in warning(analyse(tmp_path / "a.dta"), f"{name!r} was read as numbers")


def test_each_column_is_listed_in_its_role():
    data = DATA.assign(born=pd.Timestamp("1950-01-01") + pd.to_timedelta(DATA.age, unit="D"))
    settings = {"derive": {"x": "log(income)"}, "covariates": ["gappy", "x", "site"]}
    settings |= {"auxiliary": ["born"], "missing": "impute", "imputations": 2}
    result = analyse(data, cluster="centre", balance_covariates=["e"], **settings)
    found = {own.column: (own.role, own.type, own.levels) for own in result.columns_read}
    assert found["born"][:2] == ("auxiliary", "date")
    assert found["income"][:2] == ("source of a derived column", "number")
    assert found["e"][0] == "balance only" and found["centre"] == ("cluster", "category", 20)
    assert found["site"] == ("covariate", "category", DATA.site.value_counts().to_dict())


def test_tilts_read_otherwise_among_several_arms():
    two, three = (
        analyse(DATA, estimands=["ATM", "ATT"], **own).methods_text()
        for own in ({}, ARMS | {"treated": "west"})
    )
    assert "the smallest of the scores" in three and "the smallest of the scores" not in two
    assert "multiple treatments" in three.lower() and "multiple treatments" not in two.lower()


def test_a_measure_that_failed_does_not_silence_the_others():
    data = followed().assign(days=lambda own: own.days + 3 * own.z)
    result = survive(data, horizons=[2, 30], scale="ratio", **BOOTSTRAP)
    assert (result.table.status != "ok").any() and "own estimate came" in result.methods_text()


@pytest.mark.parametrize(
    ("mark", "event", "words"),
    [
        ("alive", "is.na(status)", "there was an event"),
        ("alive", "died", "a blank means no, use !is.na(status) in"),
    ],
)
def test_the_advice_on_a_flag_that_marks_no_event(mark, event, words):
    data = followed().assign(status=lambda own: np.where(own.died == 1, None, mark))
    with pytest.raises(InputError) as raised:
        survive(data, derive={"e": event}, event="e", covariates=["age", "status"])
    assert words in str(raised.value)


def test_an_entry_may_be_derived_from_a_covariate():
    result = survive(followed(), derive={"begun": "age / 100"}, entry="begun")
    assert "outcome_from_covariates" not in codes(result)


def test_a_predictor_of_the_gaps_goes_by_its_label():
    result = analyse(DATA, **IMPUTED, auxiliary=["e"], variable_labels={"e": "Frailty"})
    assert "the other covariates; frailty; and" in result.methods_text()


def test_a_duration_is_listed_with_its_unit():
    result = analyse(DATA.assign(age=pd.to_timedelta(DATA.age, unit="D")))
    assert {own.column: own.type for own in result.columns_read}["age"] == "duration in days"


def test_repeated_rows_without_a_column_of_ids():
    assert warning(
        analyse(pd.concat([patients()] * 2, ignore_index=True)), "id to the patients' column"
    )


def test_the_level_and_the_limits_of_trimming_are_written_as_they_were_given():
    text = analyse(DATA, level=0.975, trim=0.33).methods_text()
    assert "were 97.5% Wald" in text and "range 0.33 to 0.67." in text


def test_a_derived_covariate_and_a_trials_units_go_by_their_labels():
    settings = {
        "derive": {"x": "age / 10"},
        "covariates": ["x"],
        "variable_labels": {"x": "Decade"},
    }
    text = analyse(DATA, **settings, randomization="simple", unit="mice").methods_text()
    assert "We defined decade as" in text and "over all mice, plus" in text


def test_two_arms_are_not_compared_in_all_pairs():
    assert "all pairs" not in analyse(DATA, reference=0, contrasts="pairs").methods_text()


def test_a_subgroup_says_whom_it_left_out():
    result = analyse(DATA.assign(half=DATA.half.mask(DATA.row == 0, 2)), by="half")
    assert "201 in other subgroups" in result.subgroups["0"].methods_text()
    assert result.narrative.exclusions["in subgroups with no estimate"].endswith("no estimate")


def test_each_basis_of_the_e_values_is_named_once():
    text = survive(followed(), horizons=[20, 30]).methods_text()
    (bases,) = re.findall(r"E-values were computed from [^.]*", text)
    assert bases.count("the risk ratio") == 1


def test_a_method_that_holds_the_weights_fixed_is_not_said_to_allow_for_them():
    text = analyse(DATA, methods="boot2", resamples=10).methods_text()
    assert "allowed for the estimation of the weights" not in text


@pytest.mark.parametrize(
    ("estimand", "population", "weighting", "function"),
    [
        (
            "ATTO",
            "the overlap population among the treated",
            "overlap weighting among the treated",
            "e(1 - e) times e for",
        ),
        (
            "OWATT",
            "the treated, against overlap-weighted controls",
            "overlap weighting of the controls",
            "e in the treated, but e(1 - e) times e in the controls, for the OWATT [",
        ),
        (np.sqrt, "the target population of sqrt", "sqrt weighting", "a function of our own for"),
    ],
)
def test_the_words_for_the_rarer_estimands(estimand, population, weighting, function):
    result = analyse(DATA, estimands=estimand, estimator="hajek")
    narrative, (name,) = result.narrative, result.estimands
    assert (narrative.populations[name], narrative.adjustments[name]) == (population, weighting)
    assert f"that function was {function}" in result.methods_text()


@pytest.mark.parametrize("estimand", ["ATTO", "OWATT"])
def test_the_estimands_among_the_treated_need_two_arms_of_which_one_is_treated(estimand):
    assert not TILTS[estimand].is_symmetric
    with pytest.raises(InputError, match="two arms"):
        analyse(DATA, **ARMS, treated="west", estimands=estimand, estimator="hajek")


def test_an_estimand_of_two_populations_names_the_nearest_of_one():
    with pytest.raises(InputError, match="Use ATTO, or"):
        analyse(DATA, estimands="OWATT")


def test_the_intervals_and_references_follow_the_methods_that_were_run():
    skewed = analyse(DATA, methods=["jack_skew", "sand"]).methods_text()
    assert "t intervals after Hall's transformation" in skewed
    assert (
        "Hall P. On the removal of skewness by transformation" in skewed and "1992;54:221" in skewed
    )
    resampled = analyse(DATA, methods=["boot1", "sand"], resamples=10).methods_text()
    assert resampled.count("(the standard deviation of 10 resamples)") == 1
    assert "we also computed them by the sandwich" in resampled


def test_fixed_weights_are_doubted_with_no_outcome_model_too():
    result = analyse(DATA, estimator="hajek", methods="boot2", resamples=10)
    assert warning(result, "cannot be trusted beyond ATE")


def test_exact_balance_makes_only_a_linear_model_needless():
    settings = {"weighting": "ebal", "estimands": "ATE", "family": "binomial"}
    assert (
        "a logistic regression on" in analyse(DATA.assign(y=DATA.y > 8), **settings).methods_text()
    )


def test_the_intervals_are_those_of_the_leading_method_and_the_test_has_a_closed_form():
    text = analyse(DATA, **ARMS, methods=["boot1", "jack_skew"], resamples=10).methods_text()
    assert re.search("covariance from [^,]*jackknife", text) and "Hall P." in text
    wild = analyse(DATA, methods="wb_rad1", resamples=10).methods_text()
    assert re.search("effects came from [^.]*wild", wild)


def test_the_intervals_are_not_halls_where_that_method_failed(monkeypatch):
    monkeypatch.setattr(narrate, "leading_method", lambda analysis, estimated: "boot1")
    text = analyse(DATA, methods=["jack_skew", "boot1"], resamples=10).methods_text()
    assert "were 95% Wald intervals" in text
    assert "Hall P." in text and text.count("(the standard deviation of 10 resamples)") == 1


def test_a_design_alone_has_no_pooling_and_no_standard_errors_to_describe():
    result = quietly(weigh, DATA, "z", **IMPUTED, cluster="centre")
    assert "Rubin's rules" not in result.methods_text() and "Standard errors" not in str(result)
