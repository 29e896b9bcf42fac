"""Whether several rows are one patient's follow-up, and how they are joined."""

import numpy as np
import pandas as pd
import pytest

from tests.reporting.messages import intervals, joined, periods
from tests.support import (
    assert_same_numbers,
    codes,
    followed,
    survive,
    warning,
)
from wate_dist import InputError
from wate_dist.analysis.outcomes.time_to_event import entry, unnamed_entry
from wate_dist.analysis.outcomes.time_to_event import entry as late_entry


@pytest.mark.parametrize(
    ("events", "are_periods"), [("001", True), ("011", True), ("010", False), ("100", False)]
)
def test_an_event_may_stay_but_not_be_undone(events, are_periods):
    ids, time = np.arange(90) // 3, np.tile([1.0, 2, 4], 30)
    steps = unnamed_entry._steps(ids, time, np.tile([own == "1" for own in events], 30))
    assert (steps is not None) == are_periods and (steps is None or list(steps) == [1, 2] * 30)


@pytest.mark.parametrize(("events", "are_trials"), [("111", True), ("001", False)])
def test_stacked_trials_are_no_periods(events, are_trials):
    data = followed(100).loc[np.arange(300) // 3].assign(days=np.tile([7, 19, 40], 100))
    died = np.tile([own == "1" for own in events], 100) & (data.index % 2 == 0)
    result = survive(data.assign(died=died).rename_axis("id").reset_index(), id="id")
    assert ("person_periods" in codes(result)) != are_trials


@pytest.mark.parametrize("id", [None, "id"])
def test_intervals_are_told_to_name_their_patients_only_if_they_do_not(id):
    said = warning(survive(intervals(), id=id), "often equals")
    assert ("identifies patients as id" in said) == (id is None)


@pytest.mark.parametrize(
    ("column", "words"),
    [("died", "blank means no event"), ("days", "an open interval"), ("age", "values at entry")],
)
def test_the_remedy_for_a_patient_with_one_incomplete_row(column, words):
    data = intervals().astype({"died": float, "age": float})
    data.loc[1, column] = data.loc[2, "income"] = np.nan
    data.loc[[4, 5], "died"] = np.nan  # wholly left out, and so no part of the trouble
    with pytest.raises(InputError, match=f"^For 2 patients of 'id', .*{words}"):
        survive(data, id="id", entry="start", missing="drop")


@pytest.mark.parametrize(
    ("entry", "time", "are_patients"),
    [
        ([0, 1, 3, 5], [1, 2, 4, 6], True),  # gaps, which are refused later
        ([0, 1, 2, 2.5], [1, 2, 3, 4], True),  # an overlap, likewise
        ([0, 1, 1.5, 2.5], [1, 2, 3, 4], False),
        ([0, 1 - 1e-12, 3, 5], [1, 2, 4, 6], True),
    ],
)
def test_whether_the_rows_of_an_id_are_one_patients(entry, time, are_patients):
    entry, time = np.array(entry, float), np.array(time, float)
    assert (late_entry._links(entry, time, np.zeros(4)) is not None) == are_patients
    assert late_entry._links(entry, time, np.arange(4)) is None


@pytest.mark.parametrize(
    ("links", "others", "is_warned"), [(5, 4, True), (5, 5, False), (4, 0, False)]
)
def test_intervals_that_an_unused_column_links(links, others, is_warned):
    data = followed(200).assign(start=0.0, id=np.arange(200))
    again = data.head(links + others).assign(days=200.5)
    again["start"] = data.days + 0.25 * (data.index >= links)
    result = survive(pd.concat([data, again], ignore_index=True), entry="start")
    assert ("start_stop_rows" in codes(result)) == is_warned


@pytest.mark.parametrize(("second", "gap"), [(0, False), (2, False), (1, True)])
def test_a_patients_weight_that_changes_is_told_from_a_gap(second, gap):
    data = intervals().assign(w=1.0).astype({"age": float})
    data.loc[1, "w"], data.loc[3, "age"] = second, np.nan if gap or not second else data.age[3]
    with pytest.raises(InputError) as raised:
        survive(data, id="id", entry="start", missing="drop", sample_weights="w")
    assert ("weight" in str(raised.value)) != gap and "one propensity" not in str(raised.value)


def test_a_patient_may_lack_a_value_in_all_their_rows():
    data = intervals().assign(age=lambda own: own.age.mask(own.id < 9))
    result = survive(data, id="id", entry="start", missing="impute", imputations=2)
    assert result.imputation.imputed == {"age": 9}


@pytest.mark.parametrize(
    ("patients", "early", "tied", "are_periods"),
    [(15, 0, 0, True), (14, 0, 0, False), (90, 2, 0, True), (90, 4, 0, False), (90, 0, 1, False)],
)
def test_the_evidence_that_rows_are_periods(patients, early, tied, are_periods):
    """It takes ten events that the earlier rows lack, and allows a twentieth of those."""
    ids, time = np.arange(3 * patients) // 3, np.tile([1.0, 2, 4], patients)
    ended = (time == 4) | ((time == 1) & (ids < early))
    time[1] -= tied
    assert (unnamed_entry._steps(ids, time, ended) is not None) == are_periods


@pytest.mark.parametrize(
    ("ids", "ended", "are_trials"),
    [
        ("0011", "1100", True),
        ("0011", "1101", False),
        ("001234", "011111", False),
        ("00", "00", False),
    ],
)
def test_in_stacked_trials_most_patients_have_their_event_in_every_row(ids, ended, are_trials):
    ids, ended = (np.array(list(own), int) for own in (ids, ended))
    assert unnamed_entry._are_stacked_trials(ids, ended == 1) == are_trials


def test_a_covariate_of_table_one_is_taken_at_entry():
    data = intervals()
    result = survive(
        data.assign(dose=1.0 * (data.start > 0) + data.age),
        id="id",
        entry="start",
        balance_covariates=["dose"],
    )
    means = result.baseline.query("estimand == 'unweighted'").groupby("covariate")["mean"].sum()
    assert means["dose"] == pytest.approx(means["age"])


def test_a_row_follows_another_only_if_it_starts_where_that_one_ended():
    ids, time = np.zeros(3), np.array([100.0, 200, 300])
    links = entry._links(np.array([0, 100 + 1e-11, 200.01]), time, ids)
    assert list(links.follows) == [True, False]


def test_the_remedy_for_a_blank_fits_the_patients_who_lack_only_some_values():
    data = intervals()
    data.loc[[2, 3], "died"] = np.nan  # in all of one patient's rows
    data = data.assign(id=data.id.mask(data.id == 5, 4), age=data.age.mask(data.index // 2 == 5))
    data.loc[[10, 11], ["start", "days"]] += data.days[9]
    with pytest.raises(InputError, match=r"^For 1 patient of.* Repeat each patient's values"):
        joined(data, missing="drop")


def test_a_column_of_a_formula_must_be_constant_too():
    with pytest.raises(InputError, match="'income' changes within"):
        joined(intervals(income=0.1), covariates=["age"], propensity="age + income")


def test_rows_with_no_id_are_not_one_patients_periods():
    ids, time = np.array([*np.arange(60) // 2, -1, -1]), np.append(np.tile([1.0, 2], 30), [3, 3])
    assert list(unnamed_entry._steps(ids, time, time == 2)) == [1] * 30


@pytest.mark.parametrize(("stacked", "are_stacked"), [(5, False), (6, True)])
def test_stacked_trials_repeat_the_event_of_most_patients(stacked, are_stacked):
    row = np.arange(20)
    ended = (row % 2 == 1) | (row < 2 * stacked)
    assert unnamed_entry._are_stacked_trials(row // 2, ended) == are_stacked


@pytest.mark.parametrize(("twice", "warns"), [(39, False), (40, True)])
def test_periods_need_six_rows_for_five_patients(twice, warns):
    data = periods().query(f"`end of period` == 5 or (`end of period` == 10 and id < {twice})")
    data = data.assign(died=1 * ~data.id.duplicated(keep="last") * (data.id % 2))
    assert ("person_periods" in codes(survive(data, time="end of period", horizons=5))) == warns


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"z": 2}, "'z' changes within some patients of 'id'"),
        ({"age": 19}, "'age' changes within some patients of 'id'"),
        ({"w": 2}, "'w' changes within some patients of 'id'"),
        ({"w": 0}, "'w' changes within some patients of 'id'"),
    ],
)
def test_patients_that_are_given_as_clusters_are_named_in_a_refusal(changes, words):
    with pytest.raises(InputError, match=words):
        survive(intervals(**changes), cluster="id", entry="start", sample_weights="w")


def test_the_remedy_for_a_partly_blank_patient_goes_by_that_patients_own_rows():
    data = intervals(age=np.nan)
    data.loc[data.id == 1, "w"], data.loc[data.id == 2, "days"] = 0, np.nan
    data.loc[data.id == 3, "died"] = np.nan
    with pytest.raises(InputError, match="Repeat each patient's values at entry"):
        joined(data, missing="drop", sample_weights="w")


def test_a_subset_may_keep_the_first_interval_of_some_patients():
    data = intervals().assign(row=np.arange(800))
    result = joined(data, subset="row != 1 & id != 5", estimands="ATO")
    assert_same_numbers(result, joined(data.query("row != 1 & id != 5"), estimands="ATO"))
    assert (result.n_patients, sum(result.excluded.values())) == (399, 1)


@pytest.mark.parametrize("fault", ["a gap", "a competing event"])
def test_follow_up_that_is_broken_cannot_be_joined(fault):
    data = intervals().assign(how=lambda d: np.where(d.died, "died", "alive"))
    if fault == "a gap":
        data.loc[1, "start"] += 0.25
    else:
        data.loc[0, "how"] = "moved"
    with pytest.raises(InputError, match="an event comes before 1 of them"):
        joined(data, event="how", cause="died", censored="alive")


def test_intervals_are_linked_in_order_of_entry_and_on_any_scale():
    start, end = np.array([2, 0, 1.0]), np.array([2.5, 3, 2])
    assert entry._links(start, end, np.zeros(3)) is None  # the first overlaps the second
    links = entry._links(1e-9 * np.array([0, 2.0]), 1e-9 * np.array([1, 3.0]), np.zeros(2))
    assert list(links.follows) == [False]


def test_intervals_are_told_once_though_two_columns_show_them():
    data = intervals().sample(frac=1, random_state=0).assign(patient=lambda d: d.id)
    result = survive(data, entry="start", estimands="ATO")
    assert list(result.diagnostics.code).count("start_stop_rows") == 1


def test_periods_are_found_in_any_order_and_told_once_with_their_exact_length():
    data = periods().assign(patient=lambda d: d.id).sample(frac=1, random_state=0)
    data["end of period"] *= 1.0125
    data["died"] = np.where(data.died, np.where(data.id % 9, "moved", "died"), "alive")
    events = {"cause": "died", "censored": "alive"}
    result = survive(data, time="end of period", horizons=10, estimands="ATO", **events)
    assert "`end of period` - 5.0625'" in warning(result, "successive periods")
