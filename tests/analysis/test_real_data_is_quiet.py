"""A warning that clean data raises would soon be ignored."""

import re

import pytest

from tests.support import codes, quietly, real_file
from wate_dist import estimate, estimate_survival

DOUBTS = re.compile(r"several rows|na_values|in numeric|date_format|censored=|the outcome '")
NHANES = "gender age income income.missing race education smoking.ever smoking.now"
LALONDE = "age educ race married nodegree re74 re75"
CALLS = [
    ("nhanes_fish.csv", "fish.level o.LBXTHG", NHANES, {"treated": "high"}),
    ("nhanes.fish.rda", "fish.level o.LBXTHG", NHANES, {"treated": "high"}),
    ("psdata.csv", "trt Y", "cov1 cov2 cov3 cov4 cov5 cov6", {"reference": 1}),
    ("lalonde.csv", "treat re78", LALONDE, {}),
    ("lalonde.csv", "treat re78", "age educ", {"by": "married"}),
    ("nsw_psid.csv", "A Y", "age educ re75 black married", {}),
    ("actg175.csv", "arms cd420", "age wtkg karnof cd40", {}),
    ("actg175.csv", "arms cens", "strat", {"family": "binomial"}),
    ("survey_nhanes.csv", "z y", "race agecat", {"sample_weights": "sw", "missing": "drop"}),
    ("gbsg.csv", "hormon rfstime status", "age meno size grade2 grade3 nodes pgr er", {}),
    ("mgus2.csv", "male etime cause", "age hgb creat mspike", {"cause": 1}),
    ("mgus2.csv", "male futime death", "age hgb", {}),
    ("mgus2.csv", "male ptime pstat", "age", {}),
]


def analysed(file, roles, covariates, settings):
    function = estimate if len(roles.split()) == 2 else estimate_survival
    arguments = real_file(file), *roles.split(), covariates.split()
    return quietly(function, *arguments, estimands="ATE", methods="sand", **settings)


def doubts(*call):
    return list(filter(DOUBTS.search, analysed(*call).warnings))


@pytest.mark.parametrize("call", CALLS, ids=lambda call: " ".join(call[:2]))
def test_clean_data_raises_no_doubt(call):
    assert doubts(*call) == []


def test_the_scale_of_age_deserves_its_warning():
    (doubt,) = doubts("mgus2_age.csv", "z time event", "hgb lcreat mspike", {})
    assert "'entry' seems to be a time of entry" in doubt


ABOUT_THE_TABLE = {
    *("treatment_changes", "person_periods", "aggregated_rows", "blank_after_event"),
    *("outcome_on_last_row", "replicate_weights", "unequal_allocation", "small_strata"),
    *("immortal_time", "survey_object", "unused_setting", "never_measured"),
}
DESIGNS = [
    ("actg175.csv", "arms cd420", "age", {"randomization": "blocks", "strata": "strat"}),
    (
        "actg175.csv",
        "arms cd420",
        "age",
        {"randomization": "blocks", "strata": "strat", "subset": "age > 35"},
    ),
    (
        "survey_nhanes.csv",
        "z y",
        "race agecat",
        {"sample_weights": "sw", "cluster": "psu", "strata": "h", "missing": "drop"},
    ),
    ("mgus2_age.csv", "z time event", "hgb", {"entry": "entry", "start": 780}),
]


@pytest.mark.parametrize("call", [*CALLS, *DESIGNS], ids=lambda call: " ".join(call[:2]))
def test_clean_data_is_taken_for_what_it_is(call):
    assert codes(analysed(*call)).isdisjoint(ABOUT_THE_TABLE)
