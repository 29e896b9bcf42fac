"""Each figure of a manuscript stands under a true label, and none gives a hidden count away."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.analysis.test_protocol import DATA, only
from tests.reporting.test_manuscript import block
from tests.support import analyse, command
from wate_dist import InputError, run_protocol
from wate_dist.reporting.analysis.disclosure import disclosed
from wate_dist.reporting.render.latex import to_latex
from wate_dist.reporting.render.table import INDENT, ReportTable

DEATH = {"Death": {"time": "days", "event": "died", "horizons": [20]}}
TREATED = np.flatnonzero(DATA.z == 1)


def sensitivity(variants, data=DATA, **shared):
    results = only(data, outcomes=DEATH, sensitivity_analyses=variants, **shared)
    return results, results._manuscript()._forests["sensitivity"]


def results_text(results):
    return " ".join(results._manuscript()._document().sections[1].paragraphs)


def test_a_row_says_how_it_departs_from_its_plot():
    variants = {"Wide": {"level": 0.99}, "Moving": {"event": "moved"}, "Cut": {"truncate": 0.9}}
    variants["Modelled"] = {"estimator": "standardized"}
    results, forest = sensitivity(variants, DATA.assign(moved=DATA.how == "moved"))
    assert forest.measure.name == "hazard_ratio"
    labels = [row.label for row in forest.rows[2:]]
    assert labels == ["Wide (99% CI)", "Moving (the time to the event (moved))", "Cut", "Modelled"]
    assert "Of the 4 sensitivity analyses, 2 estimated the hazard ratio for" in results_text(
        results
    )
    assert "served only to show balance" in results.methods_text().split("Modelled")[1]


def test_the_events_beside_a_risk_are_those_up_to_its_horizon():
    _, forest = sensitivity({"Cut": {"truncate": 0.9}}, measures="risk")
    treated = DATA[DATA.z == 1]
    assert forest.rows[0].counts[0] == f"{treated.died[treated.days <= 20].sum()} / {len(treated)}"


def test_unsetting_a_setting_is_told_in_words():
    shared = {"subset": {"Adults": "age >= 25"}, "truncate": 0.95, "sample_weights": "income"}
    variants = {"A": {"subset": None}, "B": {"truncate": None, "sample_weights": None}}
    results, _ = sensitivity(variants, covariates=["age"], **shared)
    text = results.methods_text()
    assert "In “A”, no criteria for inclusion were applied." in text
    assert "In “B”, the sampling weights were not used and the weights were not truncated." in text
    assert "Crude effects use the sampling weights" in results.summary().attrs["footnote"]
    young = (DATA.age < 25).sum()
    assert f", {young} were left out. Of the remaining {len(DATA) - young} " in results_text(
        results
    )


def test_a_complete_case_variant_drops_the_imputations_and_none_points_to_null():
    data = DATA.assign(income=DATA.income.mask(DATA.index < 9))
    results, _ = sensitivity(
        {"Complete": {"missing": "drop"}}, data, missing="impute", imputations=2
    )
    assert results["Complete"].n_patients == len(DATA) - 9
    with pytest.raises(InputError, match="write null"):
        sensitivity({"Whole": {"truncate": "None"}})


def test_an_estimator_is_told_before_its_model_and_rates_are_by_the_year():
    outcomes = {"Score": {"outcome": "y"}, "Death rate": {"outcome": "died", "person_time": "days"}}
    outcomes["Other score"] = {"outcome": "y", "outcome_model": "age"}
    results = only(outcomes=outcomes, time_unit="days")
    text, rates = results.methods_text(), block(results, "Death rate")
    assert text.index("augmented weighting") < text.index("The outcome model was".lower())
    assert text.count("Wald intervals") == 1 and "rate of death rate" not in text
    shown = rates["Rate of death, per 1,000 person-years"][1].split()[0]
    rate = 365_250 * results["Death rate"].means.estimate[0]
    assert float(shown.replace(",", "")) == pytest.approx(rate, abs=1)


def test_calibration_is_told_of_every_outcome_that_has_it():
    rng = np.random.default_rng(0)
    data = DATA.assign(**{f"c{i}": rng.random(len(DATA)) < 0.3 for i in range(10)})
    controls = {f"c{i}": {"outcome": f"c{i}", "estimator": "hajek"} for i in range(10)}
    results = only(data, outcomes=DEATH | {"Ever": {"outcome": "died"}}, negative_controls=controls)
    text, ratio = results_text(results), results.calibrated.calibrated_estimate[0]
    assert "Too few controls had the primary outcome's kind" in text
    assert f"the risk ratio for “Ever” was {ratio:.2f}" in text


@pytest.mark.parametrize(("fewer", "nested", "withheld"), [(4, 1, 1), (11, 1, 0), (4, 0, 0)])
def test_an_outcome_within_another_is_withheld_if_they_differ_by_few(fewer, nested, withheld):
    some = DATA.died.copy()
    some.iloc[TREATED[some.iloc[TREATED] == 1][:fewer]] = 0
    if not nested:
        some.iloc[TREATED] = some.iloc[TREATED].to_numpy()[::-1]
    outcomes = {"All": {"outcome": "died"}, "Some": {"outcome": "some"}}
    results = only(DATA.assign(some=some), outcomes=outcomes, smallest_cell=11)
    assert (block(results, "Some")["Risk ratio"][0] == "Withheld") == withheld
    whole = block(results, "All")
    assert whole["Risk ratio"][0] != "Withheld" and not any("Crude" in label for label in whole)


@pytest.mark.parametrize(("count", "is_shown"), [(3, False), (30, True)])
def test_the_mean_of_a_count_that_few_have_is_left_out(count, is_shown):
    prior = np.where(DATA.z == 1, 0, DATA.age % 4)
    prior[TREATED[:count]] = 1
    result = analyse(DATA.assign(prior=prior), covariates=["prior"], smallest_cell=11)
    assert (result.table_one().iloc[0, 1] != "NA") == is_shown


def test_a_withheld_subgroup_has_no_test_of_interaction():
    data = DATA.assign(group=DATA.index < 30)
    settings = {"outcome": "died", "covariates": ["age"], "by": "group"}
    exact, guarded = (disclosed(analyse(data, **settings, smallest_cell=k)) for k in (None, 11))
    assert exact.tests.p_value.notna().all() and guarded.tests.p_value.isna().all()


def test_a_page_of_latex_never_ends_with_a_heading():
    for before in range(30, 40):
        rows = [[f"{INDENT}a", "1"]] * before + [["Next", ""]] + [[f"{INDENT}b", "2"]] * 9
        text = pd.DataFrame(rows, columns=["Outcome", "n"])
        latex = to_latex(ReportTable("t", "Caption.", text, text, 1, has_blocks=True))
        assert "Continued" in latex and "Next} \\\\\n\\bottomrule" not in latex


def test_a_command_that_estimates_nothing_fails(tmp_path):
    DATA.to_csv(tmp_path / "data.csv")
    keys = "data: data.csv\ntreatment: z\ncovariates: [age]\nsubset: age > 200\n"
    (tmp_path / "p.yaml").write_text(keys + "outcomes: {Score: {outcome: y}}")
    assert command("protocol", tmp_path / "p.yaml", f"output={tmp_path}/out") == 2
    assert (tmp_path / "out" / "estimates.csv").exists()


def test_nested_outcomes_are_found_with_a_target_and_ids():
    data = DATA.assign(person=DATA.index, again=DATA.died)
    outcomes = {"All": {"outcome": "died"}, "Again": {"outcome": "again"}}
    settings = {"id": "person", "target": data.assign(person=-1 - DATA.index), "estimands": None}
    results = only(data, outcomes=outcomes, smallest_cell=11, **settings)
    assert [part.nested for part in results.parts] == [(), ("All",)]


def test_an_exposure_is_not_received_and_the_end_of_follow_up_is_told():
    settings = {"arm_labels": {1: "Anaemia", 0: "No anaemia"}, "end": 40, "time_unit": "days"}
    results = only(DATA, outcomes=DEATH, **settings)
    text = results.methods_text()
    assert "the group with anaemia" in text and "Cox model up to 40 days" in text
    assert "had anaemia and" in results_text(results)
    assert "ends at 40 days" in results.summary().attrs["footnote"]


def test_quartiles_have_no_more_decimals_than_the_data():
    table = analyse(DATA.assign(income=(DATA.income / 10).round(1))).table_one(medians=["income"])
    assert re.fullmatch(r"0\.\d \(0\.\d to 0\.\d\)", table.iloc[1, 1])


def test_an_outcome_that_some_lack_is_counted_among_those_who_have_it():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=400), "z": np.arange(400) % 2})
    data["y"] = np.where(data.index < 100, np.nan, data.index % 5 == 0)
    outcomes = {"Relapse": {"outcome": "y", "family": "binomial", "censoring_model": "x"}}
    page = run_protocol(data, "z", ["x"], outcomes=outcomes).to_html()
    assert "With a known outcome" in page and "30 (20.0)" in page
