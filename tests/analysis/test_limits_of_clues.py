"""How much it takes for the rows to seem repeated, summed, nested or blank for a reason."""

import itertools

import numpy as np
import pandas as pd
import pytest

from tests.support import FOLLOWED, PATIENTS, loaded, patients
from wate_dist import InputError
from wate_dist.analysis.cohort import cohort
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics import after_treatment, repeats, summaries
from wate_dist.analysis.plan import Plan
from wate_dist.tables import request
from wate_dist.tables.loading import load

ROW = np.arange(400)
DATA = patients().assign(z=ROW % 2, income=lambda d: d.income + ROW / 1e5)


def told(data, **settings):
    """The messages about a table's rows, by code. No model is fitted."""
    (table, plan), found = loaded(data.reset_index(drop=True), **settings), []
    cohort(Table.of(table), plan, found)
    return {each.code: each.message for each in found}


def paired(count):
    return repeats.Pairs(np.arange(count), count + np.arange(count), count)


@pytest.mark.parametrize(
    ("n", "twice", "warns"), [(388, 14, False), (385, 15, True), (582, 18, True), (583, 17, False)]
)
def test_fifteen_patients_and_three_rows_in_a_hundred_must_repeat(n, twice, warns):
    data = patients(n).assign(id=np.arange(n))
    assert ("repeated_patients" in told(pd.concat([data, data.head(twice)]))) == warns


@pytest.mark.parametrize(("twice", "warns"), [(99, False), (100, True)])
def test_with_no_id_a_quarter_of_the_rows_must_repeat(twice, warns):
    data = pd.concat([DATA.head(400 - twice), DATA.head(twice).assign(y=lambda d: d.y + 1)])
    assert ("repeated_patients" in told(data)) == warns


@pytest.mark.parametrize(("largest", "found"), [(50, True), (51, False)])
def test_no_patient_has_over_an_eighth_of_the_rows(largest, found):
    assert bool(repeats._pairs(np.where(largest > ROW, 0, ROW // 2), 0.03)) == found


@pytest.mark.parametrize(("switches", "warns"), [(2, False), (3, True)])
def test_a_guessed_id_needs_over_one_switch_in_a_hundred(switches, warns):
    first = DATA.head(200).assign(id=ROW[:200])
    data = pd.concat([first, first.assign(z=first.z ^ (first.id < switches))])
    assert ("treatment_changes" in told(data)) == warns
    assert "treatment_changes" in told(data, id="id")


@pytest.mark.parametrize(("together", "warns"), [(180, True), (181, False)])
def test_clusters_must_hold_over_nine_patients_in_ten_whole(together, warns):
    first = DATA.head(200).assign(id=ROW[:200], ward=ROW[:200] // 2)
    second = first.assign(ward=first.ward + 1 * (first.id >= together), y=first.y + 1)
    message = told(pd.concat([first, second]), cluster="ward").get("repeated_patients", "")
    assert ("in place of cluster" in message) == warns == bool(message)


@pytest.mark.parametrize(
    ("index", "copies", "clustered", "advice"),
    [
        ("visit", True, False, {"imputation_column=visit", "visit == ", "set id=id."}),
        ("visit", False, False, {"visit == ", "set id=id."}),
        (None, True, False, {"set id=id."}),
        ("visit", True, True, {"imputation_column=visit", "visit == "}),
        ("paramcd", False, True, {"paramcd == "}),
        ("visit", False, True, set()),
        (None, True, True, set()),
    ],
)
def test_the_advice_on_repeated_patients(index, copies, clustered, advice):
    first = DATA.head(60).assign(id=ROW[:60])
    parts = [first.assign(y=first.y + k * (not copies), **{index or "k": k}) for k in (1, 2)]
    data = pd.concat(parts).drop(columns="k", errors="ignore")
    message = told(data, cluster="id" if clustered else None).get("repeated_patients", "")
    phrases = ["imputation_column=", "imputation_column=visit", "visit == ", "paramcd == "]
    found = {words for words in [*phrases[1:], "set id=id.", "in place of"] if words in message}
    assert (found, bool(message)) == (advice, bool(advice))
    assert (phrases[0] in message) == (phrases[1] in advice)


@pytest.mark.parametrize(("values", "warns"), [(1, False), (2, True)])
def test_a_column_of_imputations_must_have_two_values(values, warns):
    assert ("repeated_patients" in told(DATA.assign(**{".imp": ROW // 7 % values}))) == warns


@pytest.mark.parametrize(("differing", "constant"), [(4, True), (6, False)])
def test_a_value_is_constant_from_a_kappa_of_95_percent(differing, constant):
    values = np.append(ROW[:200] % 2, ROW[:200] % 2 ^ (ROW[:200] < differing))
    agreement = repeats._agreement(1.0 * values, paired(200))
    assert agreement == pytest.approx((1 - differing / 100, 0.5))
    assert agreement.evidence(10) == pytest.approx(10 * agreement.kappa * np.log(2))
    assert repeats._is_constant(agreement) == constant
    assert repeats.Agreement(-0.5, 0.5).evidence(10) == 0


@pytest.mark.parametrize(("pairs", "judged"), [(4, False), (6, True)])
def test_agreement_needs_three_pairs_that_chance_would_part(pairs, judged):
    values = 1.0 * (np.arange(2 * pairs) % 2)
    assert (repeats._agreement(values, paired(pairs)) is not None) == judged


@pytest.mark.parametrize(("reversed_rows", "alike"), [(70, True), (71, False)])
def test_values_resemble_each_other_beyond_a_rank_correlation_of_three_tenths(reversed_rows, alike):
    second = np.append(ROW[:reversed_rows][::-1], ROW[reversed_rows:100])
    correlation = np.corrcoef(ROW[:100], second)[0, 1]
    evidence = repeats._resemblance(1.0 * np.append(ROW[:100], second), paired(100))
    assert evidence == pytest.approx(alike * 50 * correlation**2)


@pytest.mark.parametrize(
    ("pairs", "equal", "apart"),
    [(30, 0, False), (31, 0, True), (200, 3, True), (200, 4, False)],
)
def test_a_column_tells_rows_apart_if_it_hardly_ever_agrees(pairs, equal, apart):
    values = np.append(np.zeros(pairs), np.arange(pairs) >= equal)
    assert repeats._tells_apart(values, paired(pairs)) == apart


def twice(count, same, name="key", **second):
    """Two rows for each value of a column, which agree in these columns alone."""
    first = patients(count, 1).assign(z=np.arange(count) % 2, **{name: np.arange(count)})
    other = patients(count, 2).assign(z=np.arange(count) // 2 % 2)
    return pd.concat([first, other.assign(**first[[name, *same]]).assign(**second)])


@pytest.mark.parametrize(
    ("count", "name", "same", "covariates", "warns"),
    [
        (21, "id", ["z"], ["income"], False),
        (22, "id", ["z"], ["income"], True),
        (60, "key", ["z"], ["age", "income"], False),
        (60, "key", ["z", "age"], ["age", "income"], True),
        (60, "key", ["z", "age"], ["age", "income", "site"], False),
        (60, "key", ["z", "y"], ["age", "income"], True),
        (60, "id", ["age"], ["age", "income"], True),
        (60, "id", [], ["age", "income"], False),
        (110, "key", ["age", "income"], ["age", "income", "site"], False),
        (112, "key", ["age", "income"], ["age", "income", "site"], True),
        (112, "key", ["age"], ["age", "income"], False),
        (60, "key", ["age", "income"], ["age", "income"], False),
    ],
)
def test_what_shows_that_a_column_is_the_patients_id(count, name, same, covariates, warns):
    message = told(twice(count, same, name), covariates=covariates).get("repeated_patients", "")
    assert (f"the values of {name!r} repeat" in message) == warns


@pytest.mark.parametrize(("mixed", "warns"), [(180, True), (182, False)])
def test_matched_sets_have_both_arms_in_over_nine_of_ten(mixed, warns):
    data = twice(200, ["age", "income"], z=ROW[:200] % 2 ^ (ROW[:200] < mixed))
    assert ("repeated_patients" in told(data, covariates=["age", "income"])) == warns


@pytest.mark.parametrize(
    ("same", "warns"),
    [(["z", "y"], True), (["z", "age"], False), (["z", "age", "site"], True), (["y"], False)],
)
def test_blocks_of_the_same_patients_in_one_order(same, warns):
    data = twice(60, same).drop(columns="key").assign(copy=ROW[:120] // 60)
    covariates = ["age", "income", "site"][: max(2, len(same))]
    assert ("repeated_patients" in told(data, covariates=covariates)) == warns


@pytest.mark.parametrize(
    ("strata", "labels", "rows", "name", "warns"),
    [
        *((4, 2, 10, "area", False), (5, 2, 10, "area", True), (2, 2, 10, "stratum", True)),
        *((5, 4, 5, "area", True), (5, 5, 20, "area", False), (1, 2, 20, "stratum", False)),
        *((5, 2, 5, "area", True), (5, 3, 3, "area", False)),
        *((2, 50, 1, "stratum", True), (2, 51, 1, "stratum", False)),
    ],
)
def test_labels_that_start_again_in_each_stratum(strata, labels, rows, name, warns):
    cells = np.array(list(itertools.product(range(strata), range(labels), range(rows))))
    data = patients(len(cells)).assign(**{name: cells[:, 0], "psu": cells[:, 1]})
    assert ("nested_clusters" in told(data, cluster="psu")) == warns
    if warns:
        assert "nested_clusters" not in told(data.assign(h=0), cluster="psu", strata="h")


@pytest.mark.parametrize(
    ("counts", "nested"),
    [
        ([[5, 5, 0]] * 8 + [[5, 5, 5], [5, 0, 5]], True),
        ([[5, 5, 0]] * 8 + [[10, 0, 0], [5, 0, 5]], False),
        ([[25] * 5] * 4 + [[25] * 4 + [0]], True),
        ([[25] * 5] * 4 + [[25] * 3 + [24, 0]], False),
    ],
)
def test_nine_strata_in_ten_must_number_their_units_from_the_first(counts, nested):
    groups, labels = (np.repeat(own, np.ravel(counts)) for own in np.indices(np.shape(counts)))
    assert (summaries._evidence("area", groups, labels) is not None) == nested


def test_a_column_that_is_named_as_a_stratum_comes_first():
    data = DATA.assign(psu=ROW % 2, area=ROW // 7, sdmvstra=ROW // 40)
    assert "strata='sdmvstra'" in told(data, cluster="psu")["nested_clusters"]


@pytest.mark.parametrize(
    ("levels", "cells", "odd", "warns"),
    [
        *((4, 8, 0, True), (4, 7, 0, False), (9, 18, 1, False), (10, 20, 2, True)),
        *((10, 20, 3, False), (10, 12, 0, True), (10, 11, 0, False)),
        *((110, 220, 0, True), (111, 222, 0, False)),
    ],
)
def test_rows_that_fill_the_cells_equally_seem_to_be_sums(levels, cells, odd, warns):
    cell = np.append(np.arange(cells).repeat(2), np.arange(odd))
    data = pd.DataFrame(
        {"z": cell // levels, "age": cell % levels, "y": np.cos(np.arange(len(cell)))}
    )
    assert ("aggregated_rows" in told(data, covariates=["age"])) == warns
    assert "aggregated_rows" not in told(data, covariates=["age"], randomization="simple")


@pytest.mark.parametrize(("levels", "warns"), [(10, False), (11, True)])
def test_rows_that_all_differ_where_chance_would_give_ten_twins(levels, warns):
    cell = np.arange(2 * levels)
    data = pd.DataFrame({"z": cell // levels, "age": cell % levels, "y": np.cos(cell)})
    assert ("aggregated_rows" in told(data, covariates=["age"])) == warns


@pytest.mark.parametrize(
    ("count", "others", "last", "warns"),
    [
        *((2, 0, 1, False), (3, 0, 1, True), (3, 5, 1, False), (7, 20, 1, False), (8, 20, 1, True)),
        *((3, 0, 0.49, False), (3, 0, 0.51, True), (3, 0, 1.99, True), (3, 0, 2.01, False)),
    ],
)
def test_replicate_weights_are_a_series_with_about_the_same_total(count, others, last, warns):
    series = {f"rep{k}": DATA.income * (1 if k else last) for k in range(count)}
    data = DATA.assign(w=DATA.income, **series, **{"q" * k + "q": 0.5 for k in range(others)})
    assert ("replicate_weights" in told(data, sample_weights="w")) == warns
    assert "replicate_weights" not in told(data, sample_weights="w", cluster="age")


@pytest.mark.parametrize(
    ("dead", "measured", "warns"), [(4, 0, False), (5, 0, True), (18, 2, False), (19, 2, True)]
)
def test_outcomes_that_are_blank_in_the_dead(dead, measured, warns):
    died = (dead > ROW) | (400 - measured <= ROW)
    data = DATA.assign(y=DATA.y.mask(ROW < 40), died=1 * died)  # a tenth: e^-10 takes 4.3 rows
    message = told(data, missing="drop").get("blank_after_event", "")
    assert (f"blank in {dead} rows with an event in 'died'" in message) == warns == bool(message)
    with pytest.raises(InputError, match="seem to have had an event" if warns else "Fill them in"):
        told(data)
    assert ("blank_after_event" in told(data, censoring_model="age")) == warns


@pytest.mark.parametrize(
    ("both", "single", "changes", "warns"),
    [
        *((2, 0, 1, True), (3, 0, 1, False), (0, 0, 0, False)),
        *((0, 133, 1, True), (0, 134, 1, False)),
    ],
)
def test_an_outcome_that_is_on_each_patients_last_row_only(both, single, changes, warns):
    data = DATA.assign(id=ROW)
    first = data.head(100).assign(y=DATA.y.where(both > ROW), age=DATA.age - changes)
    found = told(pd.concat([first, data.head(100 + single)]), missing="drop")
    assert ("On that row, 'age' can" in found.get("outcome_on_last_row", "")) == warns
    assert ("outcome_on_last_row" in found) == warns


@pytest.mark.parametrize(
    ("outcome", "subset", "warns"),
    [
        ("y - income", "y > 5", True),
        ("y - before", "before > 0", False),
        ("y - before", "y - before > 5", True),
        ("y > 9 | before > 0", "before > 0", True),
        ("ifelse(before > 0, y, 0)", "before > 0", False),
        ("ifelse(before > 0, 1, 0)", "before > 0", True),
        ("y * 2", "y > -99", False),
    ],
)
def test_which_columns_tell_of_a_derived_outcome(outcome, subset, warns):
    data = DATA.assign(before=np.cos(ROW))
    found = told(data, derive={"out": outcome}, outcome="out", subset=subset)
    assert ("subset_from_outcome" in found) == warns
    assert "outcome_from_covariates" not in found


def test_an_outcome_that_is_made_of_covariates_alone():
    found = told(DATA, derive={"out": "age * income"}, outcome="out", covariates=["age", "income"])
    assert "outcome_from_covariates" in found


@pytest.mark.parametrize(
    ("values", "refused"),
    [
        *((["Y"], True), (["Y", "U"], True), (["Y", "U", "?"], True)),
        *((["Y", "U", "?", "nk"], False), (["Y", "N"], False), (["A", "U"], False)),
    ],
)
def test_a_flag_has_one_value_and_at_most_two_codes_for_unknown(values, refused):
    data = DATA.assign(flag=np.resize(np.array([*values, None]), 400))
    assert ("blank_flag" in told(data, balance_covariates="flag")) == refused
    assert ("blank_flag" in told(data, auxiliary="flag", missing="impute")) == refused
    with pytest.raises(InputError, match="just one value" if refused else "Fill them in"):
        told(data, covariates=["flag"])


@pytest.mark.parametrize(
    ("column", "missing", "advised"),
    [("age", "drop", True), ("z", "drop", False), ("z", "impute", False)],
)
def test_imputation_is_advised_only_for_covariates(column, missing, advised):
    message = told(DATA.assign(**{column: DATA[column].mask(ROW < 3)}), missing=missing)
    assert ("consider missing='impute'" in message["dropped_rows"]) == advised


def test_rows_that_lack_two_values_are_dropped_once():
    data = DATA.assign(age=DATA.age.mask(ROW < 3), y=DATA.y.mask((ROW > 0) & (ROW < 5)))
    message = told(data, missing="drop")["dropped_rows"]
    assert "Dropped 5 rows" in message and "'y' (4), 'age' (3)" in message


def one_visit(patients, twice, strata, analysed=None, arms=None):
    """The number of a survey's or a trial's units, if each patient's first row is analysed."""
    key = np.append(np.arange(patients), np.arange(twice))
    first = np.arange(len(key)) < patients
    data = DATA.iloc[key].assign(key=key, h=strata(key, first), first=1 * first)
    if arms is not None:
        data["z"] = arms(key, first)
    if analysed is not None:
        data["first"] = 1 * analysed(key, first)
    design = {"randomization": "blocks"} if arms else {}
    plan = Plan.parse(PATIENTS | design | {"strata": "h", "subset": "first == 1"}, "estimate")
    data = data.assign(age=ROW[: len(key)] / 7, income=np.cos(ROW[: len(key)]), site="x")
    table = Table.of(load(data.reset_index(drop=True), plan.spec.request({}), []))
    return cohort(table, plan, []).enrolment.count


def by_half(key, first):
    return key // 2 % 2


@pytest.mark.parametrize(
    ("patients", "twice", "units"), [(160, 40, 160), (161, 39, 200), (22, 22, 22), (20, 20, 40)]
)
def test_a_patients_other_rows_are_no_further_units_of_a_survey(patients, twice, units):
    assert one_visit(patients, twice, by_half) == units


def test_such_an_id_is_distinct_among_the_analysed_and_decides_the_stratum_and_the_arm():
    assert one_visit(100, 100, by_half, analysed=lambda key, first: first | (key == 0)) == 200
    assert one_visit(100, 100, lambda key, first: key // 2 % 2 ^ (~first & (key == 0))) == 200
    assert one_visit(14, 14, by_half, arms=lambda key, first: key % 2) == 28
    assert one_visit(16, 16, by_half, arms=lambda key, first: key % 2) == 16
    assert (
        one_visit(100, 100, by_half, arms=lambda key, first: key % 2 * (first | (key > 1))) == 200
    )


@pytest.mark.parametrize(
    ("count", "copied", "warns"), [(60, True, True), (60, False, False), (14, True, False)]
)
def test_controls_that_are_matched_again_repeat_their_outcome(count, copied, warns):
    data = DATA.assign(key=ROW)
    again = data[data.z == 0].head(count)
    found = told(pd.concat([data, again.assign(y=again.y + 1 * (not copied))]))
    assert ("repeated_patients" in found) == warns


@pytest.mark.parametrize(("kinds", "warns"), [(21, False), (22, True)])
def test_copies_with_no_id_show_in_counts_that_are_all_even(kinds, warns):
    cell = np.arange(kinds).repeat(2)
    data = pd.DataFrame({"z": cell % 2, "age": cell // 2, "y": np.cos(cell)})
    data = data.iloc[np.argsort(np.cos(np.arange(len(data))))]
    assert ("repeated_patients" in told(data, covariates=["age"])) == warns


@pytest.mark.parametrize(("alike", "named"), [(1, True), (2, False)])
def test_the_column_of_visits_must_differ_in_over_98_pairs_in_a_hundred(alike, named):
    first = DATA.head(100).assign(id=ROW[:100], visit=0, row=ROW[:100])
    second = first.assign(visit=1 * (first.id >= alike), row=first.row + 100)
    message = told(pd.concat([first, second]))["repeated_patients"]
    assert ("differ in 'visit'" in message) == named == ("differ in" in message)


def test_an_endpoints_column_is_named_before_a_visits_and_that_before_one_with_more_values():
    first = DATA.head(60).assign(id=ROW[:60])
    data = pd.concat([first, first]).assign(day=ROW[:120] // 15, visit=ROW[:120] // 60)
    assert "differ in 'visit'" in told(data)["repeated_patients"]
    assert "differ in 'paramcd'" in told(data.assign(paramcd=data.day))["repeated_patients"]


def test_visits_whose_covariates_drift_show_an_id_under_any_name():
    first = DATA.head(60).assign(key=ROW[:60], visit=0)
    second = first.assign(visit=1, age=first.age + 0.5, income=first.income + 0.01, y=first.y + 1)
    for later in (second, second.assign(z=ROW[:60] // 2 % 2)):
        data, covariates = pd.concat([first, later]), ["age", "income"]
        data = data.iloc[np.argsort(np.cos(ROW[:120]))]
        assert "repeated_patients" in told(data, covariates=covariates)
        assert "repeated_patients" not in told(data.drop(columns="visit"), covariates=covariates)


def test_a_subset_on_a_flag_leaves_its_blanks_out_only_if_it_keeps_the_marked():
    data = DATA.assign(flag=np.where(ROW % 4, "Y", None))
    assert not told(data, subset="flag == 'Y' & age > 0")
    with pytest.raises(InputError, match="blank in 100 rows"):
        told(data, subset="flag == 'Y' & age > 50 | age > 80")
    with pytest.raises(InputError, match="If a blank means yes"):
        told(data.assign(flag=np.where(ROW % 4, "N", None)), covariates=["flag"])


@pytest.mark.parametrize(
    ("name", "values", "warns"),
    [
        *(("DTHFL", ["Y", ""], True), ("y1", [1, 0], True), ("x1", [1, 0], False)),
        *(("status", ["dead", "alive"], True), ("smoker", [1, 0], False)),
    ],
)
def test_which_unused_columns_show_an_event(name, values, warns):
    data = DATA.rename(columns={"y": "y2"}).assign(x2=0.5, **{name: np.where(ROW < 40, *values)})
    found = told(data.assign(y2=data.y2.mask(ROW < 40)), outcome="y2", missing="drop")
    assert ("blank_after_event" in found) == warns


@pytest.mark.parametrize(
    ("name", "dates", "warns"), [("dod", 7, False), ("dod", 8, True), ("visited", 8, False)]
)
def test_a_column_with_over_eight_values_may_be_the_date_of_an_event(name, dates, warns):
    day = np.where(ROW < 40, [f"2020-01-1{row % dates}" for row in ROW], "")
    found = told(DATA.assign(y=DATA.y.mask(ROW < 40), **{name: day}), missing="drop")
    assert ("blank_after_event" in found) == warns


@pytest.mark.parametrize(
    ("time", "subset", "warns"),
    [
        *(("end", "end > 0", False), ("end", "end > 0.5", True)),
        *(("end - start", "end > 5", True), ("end - start", "start > -5", False)),
        ("end + -start", "end > 5", False),
    ],
)
def test_the_end_of_follow_up_tells_of_a_time_and_its_start_does_not(time, subset, warns):
    data = DATA.assign(end=ROW % 40 / 2, start=-(ROW % 9), died=ROW // 2 % 2)
    settings = FOLLOWED | {"derive": {"days": time}, "subset": subset}
    plan, found = Plan.parse(settings, "estimate_survival"), []
    cohort(Table.of(load(data, plan.spec.request({}), [])), plan, found)
    assert any(each.code == "subset_from_outcome" for each in found) == warns


def test_a_subset_that_only_drops_blank_outcomes_or_reads_a_minuend_is_not_by_the_outcome():
    data = DATA.assign(y=DATA.y.mask(ROW < 9), before=np.cos(ROW))
    assert not told(data, subset="!is.na(y)")
    change = {"derive": {"out": "before - y"}, "outcome": "out", "missing": "drop"}
    assert "subset_from_outcome" not in told(data, subset="before > 0", **change)


@pytest.mark.parametrize(("pattern", "warns"), [("%d%m%Y", True), ("%Y%m%d", False)])
def test_dates_written_as_digits_are_told_unless_they_keep_their_order(pattern, warns):
    days = pd.Timestamp("2015-01-01") + pd.to_timedelta(7 * ROW, unit="D")
    data = DATA.assign(age=days.strftime(pattern).astype(int))
    assert bool(told(data)) == warns
    assert not told(data, numeric="age")


def test_only_a_derived_column_is_told_to_be_infinite():
    assert not told(DATA.assign(income=DATA.income.mask(ROW < 3, np.inf)), missing="impute")


def test_an_analysed_row_with_no_id_rules_that_column_out():
    ids = np.append(np.where(ROW[:60], ROW[:60], -1), ROW[:60])
    assert not repeats._is_one_of_each(ids, ROW[:120] < 60, [ROW[:120] % 2 * 1.0])
    assert repeats._is_one_of_each(ids, ROW[:120] >= 60, [ROW[:120] % 2 * 1.0])


@pytest.mark.parametrize(("name", "events"), [("DOD", 12), ("dodge", 0)])
def test_a_date_of_death_is_known_by_its_whole_name(name, events):
    column = pd.Series([f"2020-01-{day:02}" for day in range(1, 13)] + [None])
    assert after_treatment._with_event(name, column, False).sum() == events


def test_an_unused_columns_labels_are_tidied_before_they_are_understood():
    column = pd.Series([b"dead", b"alive"])
    assert list(after_treatment._with_event("status", column, False)) == [True, False]


@pytest.mark.parametrize("error", [TypeError, ValueError, NotImplementedError])
def test_no_unused_column_blocks_the_search_for_events(error, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr(after_treatment, "_with_event", fail)
    data = DATA.assign(y=DATA.y.mask(ROW < 40), other=1)
    assert list(told(data, missing="drop")) == ["dropped_rows"]


def test_blank_events_of_a_rate_are_explained_by_a_death():
    data = DATA.assign(y=(DATA.age % 3).mask(ROW < 40), died=1 * (ROW < 30))
    settings = {"person_time": "income", "covariates": ["age"], "missing": "drop"}
    assert "'y' is blank in 30 rows" in told(data, **settings)["blank_after_event"]


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        (request.ENDPOINT, "PARAMCD param Parameter endpoint etype outcome"),
        (request.PERSON, "id PID ptid sid uid eid MRN SEQN _mi_id patid patno USUBJID subjid"),
        (request.PERSON, "subjectNo subj_nr patientNum patNumber ptID personId participant_id"),
        (request.PERSON, "record_id StudyID caseno subject patient person participant"),
        (request.ENTRY, "t0 time_0 tstart start entryTime time_enter begin"),
        (request.PERHAPS_ENTRY, "restart entry_day enter1 begins truncated t0 ageIn from left"),
    ],
)
def test_names_that_tell_what_a_column_is(pattern, names):
    assert [name for name in names.split() if not pattern.search(request.words(name))] == []
    assert not pattern.search(request.words("kidneyInjury"))


def test_an_outcome_is_searched_for_codes_unless_it_is_declared_numeric():
    data = DATA.assign(y=np.where(ROW % 9, 1 + ROW % 12, 999))
    assert "possible_missing_code" in told(data)
    assert "possible_missing_code" not in told(data, numeric=["y"])


@pytest.mark.parametrize(
    ("counts", "is_nested"), [([[9, 9, 9]] * 6, True), ([[9, 9, 0, 9]] * 6, False)]
)
def test_a_stratums_units_are_numbered_without_a_hole(counts, is_nested):
    counts = np.array(counts)
    strata, labels = (own.ravel().repeat(counts.ravel()) for own in np.indices(counts.shape))
    assert (summaries._evidence("area", strata, labels) is not None) == is_nested
