"""Clues to flags, blocks, strata and summed rows, as they reach a result."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

from tests.support import (
    analyse,
    codes,
    followed,
    in_centres,
    patients,
    survive,
    warning,
)
from wate_dist.analysis.designs.trial import _Allocation, _fit_blocks
from wate_dist.analysis.diagnostics import after_treatment, summaries

DATA = in_centres()


def test_a_blank_flag_is_told_from_an_ordinary_gap():
    data = DATA.assign(flag=np.where(DATA.age > 30, 1, np.nan), gap=DATA.income.mask(DATA.row < 9))
    settings = {"covariates": ["age"], "missing": "drop"}
    shown = analyse(data, balance_covariates=["flag", "gap"], **settings)
    assert "'flag'" in warning(shown, "has just one value")
    chosen = analyse(data, subset="flag == 1 & gap > 2", **settings)
    assert chosen.n_patients == len(data.query("flag == 1 and gap > 2"))


@pytest.mark.parametrize(("surplus", "fits"), [(7, True), (8, False)])
def test_how_far_blocks_may_stray_from_one_ratio(surplus, fits):
    """The statistic is 2 surplus^2 / 4 / (6 + 10) * 4, on one degree of freedom."""
    table = 50 + surplus / 2 * np.array([[1, -1], [-1, 1]])
    assert _fit_blocks([table, 0 * table]) == fits


def test_of_two_columns_like_strata_the_likelier_is_named():
    data = DATA.assign(psu=DATA.row % 2, ward=DATA.row // 40, stratum=DATA.row // 50)
    assert "level of 'stratum'" in warning(analyse(data, cluster="psu"), "recur within")
    uneven = data.assign(area=(DATA.row // 2 + 9 * data.psu * (DATA.row < 90)) // 25)
    assert "level of 'area'" in warning(
        analyse(uneven.drop(columns="stratum"), cluster="psu"), "recur"
    )


def test_a_covariate_that_is_blank_throughout_does_not_change():
    visits = (
        pd.concat([DATA.assign(y=np.nan), DATA]).sort_values("row").rename(columns={"row": "id"})
    )
    visits = visits.reset_index(drop=True).assign(age=lambda own: own.age.mask(own.id < 9))
    assert "outcome_on_last_row" not in codes(analyse(visits, missing="drop"))
    visits["income"] += visits.y.notna()
    assert "row, 'income' can date" in warning(analyse(visits, missing="drop"), "only one of them")


def test_how_far_strata_differ_in_their_labels():
    counts = np.array([[30, 10], [10, 30], [20, 20], [20, 20], [25, 15]])
    groups, labels = (np.repeat(own.ravel(), counts.ravel()) for own in np.indices(counts.shape))
    statistic = chi2_contingency(counts).statistic
    assert summaries._evidence("a", groups, labels) == (False, pytest.approx(statistic / 5))
    assert summaries._evidence("a", groups, np.where(groups < 2, 0, labels)) is None
    assert summaries._evidence("a", groups, 2 * labels + (groups % 2) * (1 - labels)) is None


@pytest.mark.parametrize(("step", "is_warned"), [(1, True), (0.25, False)])
def test_measurements_that_seldom_repeat_are_no_cells(step, is_warned):
    data = DATA.head(100).assign(z=DATA.row % 2, x=DATA.row // 2 * step + (DATA.row == 99))
    assert ("aggregated_rows" in codes(analyse(data, covariates=["x"]))) == is_warned


def test_three_arms_have_more_room_to_stray_from_their_blocks():
    table = 100 / 3 + 2.7 * np.array([[1, -1, 0], [-1, 1, 0]]) * 1.2
    assert _fit_blocks([table]) and not _fit_blocks([table + np.sign(table - 100 / 3)])


def test_a_blank_event_is_no_event():
    flags = pd.Series(["yes", None, "no"])
    assert list(after_treatment._with_event("died", flags, False)) == [True, False, False]


@pytest.mark.parametrize(
    ("counts", "randomized"),
    [
        ([[20, 20, 20, 20]] * 5, [0, 1, 2, 3]),
        ([[20, 20, 20, 0]] * 4 + [[20, 20, 20, 80]], [0, 1, 2]),  # screen failures at one site
        ([[20, 20, 20]] * 5 + [[1, 1, 0]] * 5, [0, 1, 2]),  # strata too small to show an arm
    ],
)
def test_which_other_arms_were_in_the_blocks(counts, randomized):
    strata, arms = (np.repeat(own, np.ravel(counts)) for own in np.indices(np.shape(counts)))
    allocation = _Allocation(np.zeros_like(arms), strata, arms)
    assert list(allocation.arms_with(np.array([0, 1]))) == randomized


@pytest.mark.parametrize("blank", ["", " ", "NA", ".", None])
def test_a_date_of_death_may_be_blank_in_several_ways(blank):
    dates = pd.Series([blank, *(f"2020-01-{day:02}" for day in range(1, 10))])
    assert list(after_treatment._with_event("dod", dates, False)) == [False] + [True] * 9


def test_blank_outcomes_may_follow_events_of_two_kinds():
    data = DATA.assign(y=DATA.y.mask(DATA.row < 40), died=DATA.row < 20, death=DATA.row // 20 == 1)
    data["notes"] = [[] for _ in data.row]  # which cannot be read, and is not needed
    assert "40 rows with an event in 'died', 'death'" in warning(
        analyse(data, missing="drop"), "is blank in"
    )


@pytest.mark.parametrize(("kept", "warns"), [(1, True), (0, False)])
def test_a_treatment_that_changes_before_the_row_of_the_outcome(kept, warns):
    visits = [DATA.assign(z=DATA.z ^ (visit & (DATA.row < 99))) for visit in (0, 1)]
    visits[1 - kept]["y"] = np.nan
    data = pd.concat(visits, ignore_index=True).rename(columns={"row": "id"})
    said = " ".join(analyse(data, missing="drop", estimands="ATO").warnings)
    assert ("On that row, 'z' can date" in said) == warns


def test_the_treatment_and_the_entry_are_no_part_of_the_outcome():
    change = {"outcome": "v", "derive": {"v": "y + z"}, "subset": "y > 6"}
    assert "subset_from_outcome" in codes(analyse(DATA, **change))
    data = followed().assign(wait=lambda own: own.age / 100, since=lambda own: own.days)
    settings = {"derive": {"end": "since + wait"}, "time": "end", "entry": "wait"}
    assert "subset_from_outcome" in codes(survive(data, subset="since > 3", **settings))
    assert "subset_from_outcome" not in codes(survive(data, subset="wait > 0.3", **settings))


def test_leaving_out_those_with_no_person_time_is_no_choice_by_the_outcome():
    data = followed().assign(days=lambda own: own.days * (own.index > 5))
    rate = {"outcome": "died", "person_time": "days", "estimands": "ATO"}
    assert "subset_from_outcome" not in codes(analyse(data, subset="days > 0", **rate))
    assert "subset_from_outcome" in codes(analyse(data, subset="days > 5", **rate))


def test_an_open_ended_date_is_told_under_its_own_name():
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.age, unit="D")
    data = DATA.assign(day=days.mask(DATA.row < 3, pd.Timestamp("1900-01-01")))
    assert warning(analyse(data, covariates=["day"]), "Column 'day' has dates such as 1900")


def test_three_imbalances_are_named_for_each_estimand():
    shifted = {name: DATA.z * k + DATA.age / 20 for k, name in enumerate("abcd", 1)}
    result = analyse(DATA.assign(**shifted), balance_covariates=list(shifted), estimands="ATE")
    text = warning(result, "After weighting")
    assert text.index("'d'") < text.index("'c'") < text.index("'b'") and "'a'" not in text


def test_patients_that_repeat_in_the_index_need_a_column_of_ids():
    text = warning(analyse(pd.concat([patients()] * 2)), "the values of the index repeat")
    assert "set id to the patients' column" in text


@pytest.mark.parametrize("name", ["stratum", "SDMVSTRA", "VARSTR"])
def test_a_name_like_a_stratums_is_evidence(name):
    groups, labels = np.arange(40) // 10, np.arange(40) % 2
    assert summaries._evidence(name, groups, labels) == (True, pytest.approx(0, abs=1e-9))
    assert summaries._evidence(name, groups[1:], labels[1:]) is None  # under ten rows in each


def test_strata_that_the_subset_has_emptied_are_no_evidence_against_nesting():
    assert summaries._evidence("stratum", np.arange(40) // 20 * 3, np.arange(40) % 2)


def test_the_evidence_of_all_sources_against_one_ratio_adds_up():
    sway = np.array([[1, -1], [-1, 1]])
    assert _fit_blocks([50 + 3.4 * sway]) and _fit_blocks([50 + 2.8 * sway] * 2)
    assert not _fit_blocks([50 + 3.4 * sway] * 2)


def test_an_arm_or_a_stratum_that_a_source_lacks_is_no_evidence():
    table = 50 + 4 * np.array([[1, -1], [-1, 1]])
    assert not _fit_blocks([np.pad(table, (0, 1))])
    assert _fit_blocks([np.pad(table.clip(49, 51), (0, 1))])


def test_tiny_strata_stray_no_more_than_by_simple_randomization():
    assert not _fit_blocks([np.array([[3, 0], [0, 3]] * 10)])
