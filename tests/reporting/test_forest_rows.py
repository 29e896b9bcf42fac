"""Which rows a forest plot and Table 1 have, and how their numbers are rounded."""

from dataclasses import replace

import numpy as np
import pytest

import wate_dist
from tests.reporting.outline import figures_in_words
from tests.support import analyse, followed, patients, quietly, survive
from wate_dist.reporting.analysis import effect_sections, forest, report
from wate_dist.reporting.analysis.design_sections import tables_one
from wate_dist.reporting.analysis.effect_sections import (
    about_adjustment,
    about_sources,
    adjustment_section,
)
from wate_dist.reporting.analysis.report import _for_programs, document
from wate_dist.reporting.analysis.table_one import standardized_differences
from wate_dist.results import labels, records

DATA = patients().assign(half=np.arange(400) % 2, arm=np.arange(400) // 2 % 5)
ARMS = {"treatment": "site", "reference": "east", "covariates": ["age"], "methods": "sand"}


def rows(result):
    return [" " * row.depth + row.label for row in forest.forest_rows(result, forest.ChosenRows())]


def test_methods_stand_under_their_subgroup():
    found = rows(analyse(DATA, by="half", estimands="ATO"))
    assert found[:5] == ["half", " 0", "  SAND", "  JACK", " 1"]


@pytest.mark.parametrize(("estimands", "count"), [("ATO", 2), (["ATO", "ATE"], 6)])
def test_one_estimand_of_several_arms_needs_no_heading(estimands, count):
    assert len(rows(analyse(DATA, **ARMS, estimands=estimands))) == count


@pytest.mark.parametrize(("most", "count"), [(3, 3), (2, 2)])
def test_of_too_many_pairs_those_with_the_reference_stay(most, count, monkeypatch):
    monkeypatch.setattr(forest, "_MOST_ROWS", most)
    assert len(rows(analyse(DATA, **ARMS, estimands="ATO", contrasts="pairs"))) == count


def test_a_horizon_chooses_among_the_measures_that_have_one():
    result = survive(followed(), horizons=[20, 30])
    assert forest.ChosenRows("risk", 20).measure_of(result).time == 20
    assert forest.ChosenRows("hazard_ratio", 20).measure_of(result).name == "hazard_ratio"


@pytest.mark.parametrize(("settings", "count"), [({}, 2), ({"randomization": "simple"}, 1)])
def test_five_arms_have_a_table_before_weighting_and_one_after(settings, count):
    assert len(tables_one(analyse(DATA, treatment="arm", reference=0, **settings), 0)) == count


def test_a_trial_of_several_arms_names_each_contrast_that_gained():
    result = analyse(DATA, **ARMS, randomization="simple")
    (table,) = adjustment_section(result, result.record(records.Unadjusted)).tables
    assert [name.partition(": ")[2] for name in table.text.Effect] == [
        "north vs east",
        "west vs east",
    ]


@pytest.mark.parametrize("sign", [1, -1])
def test_an_infinite_difference_is_not_drawn(sign):
    result = analyse(DATA.assign(twin=sign * DATA.z), balance_covariates=["twin"])
    assert np.isinf(result.later_baseline.get().smd).any(axis=None)
    assert np.isfinite(standardized_differences(result)).all(axis=None)


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0.00"), (0.001, "0.00100"), (0.00099, "9.9e-4"), (99_999, "99999"), (1e5, "1.0e5")],
)
def test_a_number_in_few_characters(value, text):
    assert labels.number(value) == text


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0, "1.235"),
        (1.23456, np.inf, "1.235"),
        (1e-6, 1e-7, "0.000001000"),
        (1e-6, 1e-8, "1.0000e-6"),
        (0, 1e-8, "0e0"),
        (1e12, 1e11, "1.000e12"),
    ],
)
def test_a_number_to_the_precision_of_its_error(value, error, text):
    assert labels.to_precision(value, error) == text


def test_a_large_number_has_no_decimals():
    assert [labels.fixed(value, 1) for value in (9999, 10_000)] == ["9999.0", "10000"]


@pytest.mark.parametrize(
    ("kind", "ends", "text"),
    [
        ("number", (9999, 10_001), "9,999 to 11,000"),
        ("number", (1.26, np.inf), "1.2 to inf"),
        ("number", (np.nan, np.nan), ""),
        ("date", (14, 45), "1970-01 to 1970-02"),
    ],
)
def test_a_range_that_could_identify_a_patient_is_widened(kind, ends, text):
    summary = records.ColumnSummary("a", "covariate", kind, 0, *ends, {})
    assert records.summary_frame([summary], exact=False)["values"][0] == text


def test_negative_numbers_are_rounded_like_positive_ones():
    assert labels.to_precision(-1e12, 1e11) == "-1.000e12" and labels.fixed(-10_000, 1) == "-10000"
    summary = records.ColumnSummary("a", "covariate", "number", 0, -10_001, 0, {})
    assert records.summary_frame([summary], exact=False)["values"][0] == "-11,000 to 0"


def test_a_row_is_named_by_its_population():
    found = rows(analyse(DATA, estimands=["ATE", "ATO"], methods="sand"))
    assert found == ["Whole study population (ATE)", "Overlap population (ATO)"]


@pytest.mark.parametrize("yes", ["yes", "Y", "TRUE"])
def test_table_one_shows_the_yes_of_a_question_alone(yes):
    no = {"yes": "no", "Y": "N", "TRUE": "FALSE"}[yes]
    table = analyse(
        DATA.assign(ill=np.where(DATA.age > 40, yes, no)), covariates=["ill"]
    ).table_one()
    treated = ((DATA.age > 40) & (DATA.z == 1)).sum()
    assert table.iloc[-1, 0].startswith("ill") and f"{treated} (" in table.iloc[-1].to_csv()


def test_the_last_measure_is_drawn_unless_one_is_named():
    result = survive(followed(), horizons=[20, 30])
    assert forest.ChosenRows("risk").measure_of(result).time == 30


def test_subgroups_stand_under_their_estimand():
    found = rows(analyse(DATA, by="half", estimands=["ATO", "ATE"], methods="sand"))
    assert found[:3] == ["Overlap population (ATO)", " half", "  0"]


def test_sources_go_by_their_labels():
    result = analyse(DATA, target=patients(99, 1), source="half", variable_labels={"half": "Trial"})
    assert rows(result)[0] == "Trial"
    assert not list(about_sources(replace(result, tests=result.tests.assign(p_value=np.nan))))


def trial(**settings):
    return analyse(DATA, randomization="simple", methods="sand", **settings)


def with_errors(result, adjusted, plain):
    record = result.record(records.Unadjusted)
    table, other = (
        own.assign(se=se, ci_low=own.ci_low + 0 * se, ci_high=own.ci_high + 0 * se)
        for own, se in ((result.table, adjusted), (record.table, plain))
    )
    return replace(result, table=table, records=(replace(record, table=other),))


@pytest.mark.parametrize(
    ("adjusted", "plain", "said"),
    [
        (1, 2, ["lowered its variance by 75%."]),
        (1.1, 1, ["raised its variance by 21%."]),
        (np.nan, 1, []),
        (1, np.nan, []),
    ],
)
def test_what_adjustment_did_to_the_variance(adjusted, plain, said):
    sentences = list(about_adjustment(with_errors(trial(), adjusted, plain)))
    assert [own.partition("and adjustment ")[2] for own in sentences] == said
    assert "  " not in str(sentences)


def test_the_table_of_precision_has_the_unadjusted_effects_and_the_arms_labels():
    result = analyse(DATA, **ARMS, randomization="simple", arm_labels={"east": "Placebo"})
    (table,) = adjustment_section(result, result.record(records.Unadjusted)).tables
    assert table.data.equals(result.unadjusted) and table.text.Effect[0].endswith("vs Placebo")


def test_a_value_that_rounds_to_zero_has_no_sign():
    assert labels.to_precision(-1e-9, 1) == "0.00"


def test_subgroups_of_the_first_estimand_go_by_their_label_and_e_values_are_of_everybody():
    result = analyse(DATA, by="half", variable_labels={"half": "Cohort"})
    with figures_in_words():
        tables = {own.name: own for part in document(result).sections for own in part.tables}
    assert list(tables["subgroups"].text.Subgroup.str.strip()[:3]) == ["Cohort", "0", "1"]
    assert tables["sensitivity"].data.equals(result.overall.sensitivity)


@pytest.mark.parametrize(("value", "text"), [(0, "0.00"), (1, "1.00"), (0.001, "0.00100")])
def test_a_number_has_three_digits(value, text):
    assert labels.number(value) == text


def test_both_arms_of_a_contrast_that_gained_go_by_their_labels():
    labels = {"east": "Placebo", "north": "Low", "west": "High"}
    result = analyse(DATA, **ARMS, randomization="simple", arm_labels=labels)
    (table,) = adjustment_section(result, result.record(records.Unadjusted)).tables
    assert [text.partition(": ")[2] for text in table.text.Effect] == [
        "Low vs Placebo",
        "High vs Placebo",
    ]


def test_a_huge_value_has_no_more_digits_than_a_number_holds():
    assert labels.to_precision(1e30, 1) == "1.000000000000000e30"


def sections_of(result):
    with figures_in_words():
        return [section.title for section in document(result).sections]


def test_a_design_with_subgroups_has_its_balance_and_no_files_of_effects():
    result = quietly(wate_dist.weigh, DATA, "z", ["age"], by="half")
    assert list(_for_programs(result)) == ["table_one", "balance"]
    assert "Subgroups" in sections_of(result)


def test_a_trials_subgroups_have_no_balance_to_show():
    found = sections_of(trial(by="half"))
    assert "Subgroups" in found and "Balance within the subgroups" not in found


@pytest.mark.parametrize(
    ("settings", "more"),
    [
        ({}, set()),
        ({"by": "half"}, {"overall_estimates"}),
        ({"modifiers": "age"}, {"modification"}),
    ],
)
def test_the_files_of_an_estimate(settings, more):
    usual = {"table_one", "balance", "estimates", "means", "tests", "sensitivity"}
    assert set(_for_programs(analyse(DATA, **settings))) == usual | more


def test_subgroups_after_one_with_no_estimate_are_still_drawn():
    data = DATA.assign(part=np.where((DATA.z == 0) & (DATA.index < 20), 0, 1 + DATA.half))
    found = rows(analyse(data, by="part", estimands="ATO", methods="sand"))
    assert found[1:4] == [" 0 (no estimate)", " 1", " 2"]


def test_each_horizon_has_a_forest_of_its_own_risk():
    result = survive(followed(), horizons=[10, 30.125], estimands="ATO")
    chosen = [effect_sections._choice(result, each, None) for each in result.measures]
    assert [each.measure_of(result) for each in chosen] == list(result.measures)
    with pytest.raises(wate_dist.InputError, match=r"30\.125"):
        result.plot_forest(time=31)
    with pytest.raises(wate_dist.InputError) as caught:
        result.plot_forest(measure="nothing")
    assert str(caught.value).count("risk") == 1


def test_a_trials_gain_is_by_the_method_of_its_main_result():
    result = analyse(DATA, randomization="simple", methods="boot1", resamples=50)
    gain = 1 - (result.table.se[0] / result.unadjusted.se[0]) ** 2
    assert f"by {abs(gain):.0%}." in next(about_adjustment(result))


@pytest.mark.parametrize(("no", "yes"), [("n", "y"), ("No", "Yes"), ("false", "true")])
def test_a_yes_or_no_takes_one_line_of_table_one(no, yes):
    data = DATA.assign(smoker=np.where(DATA.half, yes, no))
    settings = {"covariates": ["smoker"], "categorical": ["smoker"], "methods": "sand"}
    result = analyse(data, variable_labels={"smoker": "Smokes"}, **settings)
    assert list(standardized_differences(result).index) == ["Smokes"]


def test_the_table_one_for_programs_has_the_medians_that_were_asked_for():
    table = report._table_one_of_all_estimands(analyse(DATA, medians=["age"], methods="sand"))
    assert "median" in table.iloc[:, 0].str.cat()


def test_balance_is_reported_for_a_rare_level_and_not_for_a_constant():
    data = DATA.assign(rare=DATA.income.mask(DATA.index == 0, 1e5), same=0.1)
    balance = analyse(data, covariates=["rare", "same"], estimator="hajek", estimands="ATO").balance
    assert list(balance.index) == ["rare"] and balance.index.name == "covariate"


def test_the_baseline_tables_name_their_rows():
    result = analyse(DATA, methods="sand")
    assert result.ks.index.name == result.variance_ratios.index.name == "covariate"


def test_a_failed_subgroup_has_no_figure_and_the_table_keeps_its_scale():
    data = DATA.assign(part=np.where((DATA.z == 0) & (DATA.index < 20), 0, 1))
    table = analyse(data, by="part", level=0.9).table
    assert table[table.subgroup == "0"].select_dtypes("number").isna().all(axis=None)
    assert table.attrs == {"scale": "difference", "level": 0.9}


@pytest.mark.parametrize("value", [np.inf, -np.inf, np.nan])
def test_what_is_not_finite_is_a_dash(value):
    assert labels.number(value) == "-"


def test_a_range_is_exact_only_for_small_whole_numbers():
    assert [records._outwards(x, upwards=True) for x in (9999.0, 10_001.0)] == ["9,999", "11,000"]
