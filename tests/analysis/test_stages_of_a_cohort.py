"""Each check of a table sees the right rows, and each derived column keeps its type."""

import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import wate_dist
from tests.support import (
    analyse,
    assert_same_numbers,
    codes,
    in_centres,
    loaded,
    quietly,
    warning,
)
from wate_dist import InputError
from wate_dist.analysis import inference, pipeline, steps
from wate_dist.analysis.cohort import cohort
from wate_dist.analysis.data import inputs, large
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.repeat import data_sets
from wate_dist.backends.mapping import map_in_order
from wate_dist.backends.protocol import BackendSettings
from wate_dist.results.records import summary_frame
from wate_dist.tables.columns import Numbers

DATA = in_centres()
ROW = DATA.row
DERIVED = {"covariates": ["x"], "derive": {"x": "2 * age"}, "missing": "impute"}


def as_read(result):
    return result.data_summary.set_index("column")


def test_a_blank_id_outside_the_subset_does_no_harm():
    data = DATA.assign(key=ROW.mask(ROW < 3))
    assert analyse(data, id="key", subset="row >= 3").n_patients == 397


def test_a_flag_that_is_blank_only_outside_the_subset_does_no_harm():
    data = DATA.assign(flag=np.where(ROW >= 40, 1, np.nan))
    result = analyse(data, balance_covariates=["flag"], subset="row >= 40")
    assert "blank_flag" not in codes(result)
    shown = analyse(data, balance_covariates=["flag"]).diagnostic_records
    assert ("blank_flag", "flag") in [(own.code, own.subject) for own in shown]


@pytest.mark.parametrize("mark", ["Y", "yes", "1", "X", "TRUE"])
@pytest.mark.parametrize("unknown", ["U", "unknown", "ND", "nk", "not done", "?", "-9", "99", "88"])
def test_a_flag_may_have_a_code_for_unknown_beside_its_mark(mark, unknown):
    data = DATA.assign(flag=np.resize([mark, unknown, None, None], 400))
    with pytest.raises(InputError, match="beside codes for unknown"):
        analyse(data, covariates=["flag"])


@pytest.mark.parametrize("mark", ["N", "no", "0", "False"])
def test_a_flag_that_marks_no_is_blank_for_yes(mark):
    with pytest.raises(InputError, match="If a blank means yes"):
        analyse(DATA.assign(flag=np.resize([mark, None], 400)), covariates=["flag"])


def test_a_subset_of_two_flags_leaves_out_the_blanks_of_both():
    data = DATA.assign(a=np.where(ROW % 4, "Y", None), b=np.where(ROW % 5, "Y", None))
    assert analyse(data, subset="a == 'Y' & b == 'Y'").n_patients == 240


@pytest.mark.parametrize("role", ["cluster", "id"])
def test_units_keep_their_text_after_a_subset(role):
    labels = np.where(ROW < 10, "none", [f"1.{n % 20 + 1}" for n in ROW])  # with 1.1 and 1.10
    result = analyse(DATA.assign(unit=labels), subset="row >= 10", **{role: "unit"})
    assert result.n_clusters == 20
    assert as_read(result)["values"]["unit"] == "21 different values"


def test_arms_keep_their_text_after_a_subset():
    data = DATA.assign(z=np.resize(["1.1", "1.10", "none"], 400))
    assert list(analyse(data, reference="1.1", subset="row %% 3 < 2").arms) == ["1.1", "1.10"]


def test_categories_are_summed_up_in_their_declared_order():
    data = DATA.assign(site=pd.Categorical(DATA.site, ["west", "east", "north"], ordered=True))
    assert as_read(analyse(data))["values"]["site"].split()[::2] == ["west", "east", "north"]


def test_a_derived_column_of_text_that_spells_numbers_is_numeric():
    data = DATA.assign(age=DATA.age.astype(str).mask(ROW < 3, "refused"))
    derive = {"x": "ifelse(age == 'refused', '50', age)"}
    assert as_read(analyse(data, covariates=["x"], derive=derive))["type"]["x"] == "number"


def test_deriving_and_completing_leave_the_given_table_as_it_was():
    data, plan = loaded(DATA.assign(age=DATA.age.mask(ROW < 4)), **DERIVED)
    bare = Table.of(data)
    table = inputs.with_derived(bare, plan.spec, [])
    assert "x" not in bare.columns
    table.columns["age"] = Numbers(np.where(ROW < 2, 50, DATA.age.mask(ROW < 4) + 1))
    table.filled["age"] = (ROW < 2).to_numpy()
    done = inputs.completed_by_imputation(table, plan.spec)
    assert table.columns["x"].missing.sum() == 4 and "x" not in table.filled
    expected = [100, 100, np.nan, np.nan, 2 * DATA.age[4]]  # the last as it was first derived
    np.testing.assert_array_equal(done.columns["x"].values[:5], expected)
    assert list(np.flatnonzero(done.filled["x"])) == [0, 1]


def test_a_cohort_lets_go_of_the_unused_columns():
    data, plan = loaded(DATA)
    assert data.others and not cohort(Table.of(data), plan, []).others


def test_a_table_is_let_go_before_any_model_is_fitted(monkeypatch):
    data, plan = loaded(DATA)
    held, alive, laid_out = [data], [], steps.laid_out
    watched = weakref.ref(data)
    del data
    monkeypatch.setattr(steps, "laid_out", lambda *own: alive.append(watched()) or laid_out(*own))
    pipeline.analyse(held.pop(), plan, BackendSettings("serial"), [])
    assert alive == [None]


def test_a_slow_table_announces_each_step(monkeypatch, capsys):
    monkeypatch.setattr(large, "_SLOW_ROWS", 400)
    analyse(DATA).table_one()
    first = ["Checking the columns", "Fitting the models", "Finding the standard errors"]
    said = {f"{step} (400 rows)." for step in [*first, "Summarising the covariates"]}
    assert set(capsys.readouterr().err.splitlines()) == said


def test_a_large_table_is_trimmed_as_a_small_one_is(monkeypatch):
    expected = analyse(DATA, trim=0.35)
    monkeypatch.setattr(large, "LARGE_ROWS", 400)
    result = analyse(DATA, trim=0.35)
    assert_same_numbers(result, expected)
    assert result.excluded == expected.excluded != {}


def test_a_missing_value_makes_a_combination_of_its_own():
    pairs = DATA.head(3).assign(site=["a", "b", "b"], age=["y", None, "x"])
    table = Table.of(loaded(pairs)[0])
    assert list(table.combinations(["site", "age"])) == [0, 1, 2]


@pytest.mark.parametrize("model", [{}, {"propensity": "`a\x1bb` + site"}])
def test_control_characters_are_spelled_out_in_a_models_columns(model):
    result = analyse(DATA.assign(**{"a\x1bb": DATA.age}), covariates=["a\x1bb"], **model)
    assert all(name.isprintable() for name in (*result.balance.index, *result.account.score_terms))


def test_a_column_may_be_named_like_another_columns_level():
    data = DATA.assign(**{"site=west": DATA.income})
    result = analyse(data, covariates=["site", "site=west"], estimands="ATO")
    assert_same_numbers(result, analyse(DATA, covariates=["site", "income"], estimands="ATO"))


@pytest.mark.parametrize(
    ("values", "rows"), [(2, ["group"]), (3, ["group=0", "group=1", "group=2"])]
)
def test_all_rows_together_have_an_intercept_for_each_subgroup(values, rows):
    result = analyse(DATA.assign(group=ROW % values), covariates=["age"], by="group")
    assert list(result.overall.balance.index) == ["age", *rows]


def test_a_third_arm_needs_two_rows_too():
    data = DATA.assign(z=np.where(ROW == 0, "a", np.where(DATA.z, "b", "c")))
    with pytest.raises(InputError, match=r"Too few rows.*a variance"):
        analyse(data, reference="a")


@pytest.mark.parametrize("function", ["estimate", "weigh"])
def test_a_doubt_about_a_formula_is_told_once(function):
    settings = (
        {"outcome": "y", "outcome_model": "I(age > 50 | 3)"} if function == "estimate" else {}
    )
    result = quietly(
        getattr(wate_dist, function), DATA, "z", propensity="I(age > 50 & 3)", **settings
    )
    assert warning(result, "In propensity, 3 stands alone")


def test_an_analysis_holds_blas_to_one_thread(monkeypatch):
    seen, laid_out = set(), steps.laid_out

    def watched(*arguments):
        seen.update(own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas")
        return laid_out(*arguments)

    monkeypatch.setattr(steps, "laid_out", watched)
    with threadpool_limits(2, "blas"):
        analyse(DATA)
    assert seen == {1}


def test_a_category_has_no_range():
    read = analyse(DATA, cluster="centre").columns_read
    assert np.isnan([(own.minimum, own.maximum) for own in read if own.type == "category"]).all()


def test_an_outcome_model_is_said_to_be_unused_only_by_hajeks_estimator():
    for estimator in ("augmented", "hajek"):
        said = " ".join(analyse(DATA, outcome_model="age", estimator=estimator).warnings)
        assert ("fits no outcome model" in said) == (estimator == "hajek")


def test_codes_that_are_only_labels_are_not_taken_for_measurements():
    data = DATA.assign(y=np.where(DATA.y > 8, -99, 1), unit=(ROW % 40).astype(float) + 0.5)
    assert not analyse(data, outcome_event=-99, cluster="unit", estimands="ATO").warnings


def test_the_rows_that_are_left_out_are_kept_by_their_reason():
    table = Table.of(loaded(DATA)[0])
    table = table.keep(table.rows > 1, "first")
    left_out = table.keep(table.rows < 399, "last").left_out
    assert {why: list(rows) for why, rows in left_out.items()} == {"first": [0, 1], "last": [399]}


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        (["a", "b", None, "a"], "a (200), b (100)"),
        ([True, False, None, True], "False (100), True (200)"),
        ([1, 2, None, 1], "1 (200), 2 (100)"),
        ([f"v{i}" if i % 4 != 2 else None for i in range(400)], "300 different values"),
    ],
)
def test_a_category_is_summed_up_with_its_blanks(values, shown):
    data = DATA.assign(k=np.resize(np.array(values, object), 400))
    table, plan = loaded(data, auxiliary=["k"], categorical=["k"], missing="impute")
    (own,) = (each for each in cohort(Table.of(table), plan, []).columns_read if each.column == "k")
    assert summary_frame([own], exact=True).iloc[0, 2:].tolist() == ["category", 100, shown]


@pytest.mark.parametrize(
    ("other", "is_flag"),
    [("not stated", True), ("not known", True), ("-999", True), ("used", False), ("900", False)],
)
def test_only_a_whole_code_for_unknown_makes_the_other_value_a_flag(other, is_flag):
    data = DATA.assign(flag=np.resize(["Y", other, None, None], 400))
    assert ("blank_flag" in codes(analyse(data, balance_covariates=["flag"]))) == is_flag


def test_a_subset_may_keep_the_marked_of_a_flag_whose_code_for_unknown_sorts_first():
    data = DATA.assign(flag=np.resize(["Y", "U", None, "Y"], 400))
    assert analyse(data, subset="flag == 'Y'").n_patients == 200


def test_each_flag_of_one_condition_must_keep_its_marked():
    data = DATA.assign(a=np.where(ROW % 2, 1, np.nan), b=np.where(ROW % 3, 1, np.nan))
    with pytest.raises(InputError, match="Column 'b' has just one value"):
        analyse(data, subset="a == 1 | b == 0")


def test_a_derived_date_is_read_in_the_given_format():
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.age, unit="D")
    data = DATA.assign(day=days.dt.strftime("%d.%m.%Y"))
    derive = {"x": "ifelse(age > 50, '01.02.2020', '03.01.2020')", "gap": "day - x"}
    result = analyse(
        data, derive=derive, covariates=["gap"], file_options={"date_format": "%d.%m.%Y"}
    )
    gap = DATA.age - np.where(DATA.age > 50, 31, 2)
    assert_same_numbers(result, analyse(DATA.assign(gap=gap), covariates=["gap"]))


def test_every_derived_column_is_completed_from_the_imputed_values():
    derive = {"fixed": "2 * income", "x": "2 * age"}
    data = DATA.assign(age=DATA.age.mask(ROW < 9))
    read, plan = loaded(data, **DERIVED | {"derive": derive, "covariates": ["fixed", "x"]})
    table = cohort(Table.of(read), plan, [])
    columns = table.columns | {"age": Numbers(DATA.age.to_numpy(float))}
    filled = {"age": (ROW < 9).to_numpy(), "x": (ROW == 20).to_numpy()}
    done = inputs.completed_by_imputation(replace(table, columns=columns, filled=filled), plan.spec)
    np.testing.assert_array_equal(done.columns["x"].values, 2 * DATA.age)
    assert list(np.flatnonzero(done.filled["x"])) == [*range(9), 20]


def test_a_large_table_gives_up_its_columns_and_gets_them_back_in_order(monkeypatch):
    layouts, lay_out = [], steps.laid_out
    monkeypatch.setattr(large, "LARGE_ROWS", 1)
    monkeypatch.setattr(steps, "laid_out", lambda *a: layouts.append(lay_out(*a)) or layouts[-1])
    analyse(DATA)
    (layout,) = layouts
    assert "age" in layout.released and "age" not in layout.table.columns
    np.testing.assert_allclose(layout._whole_table().columns["age"].values, DATA.age)


@pytest.mark.parametrize("role", ["id", "cluster"])
def test_codes_of_units_that_spell_one_number_stay_apart_after_a_subset(role):
    keys = np.resize([f"{zero}{k}" for k in range(1, 51) for zero in ("", "0")], 400)
    data = DATA.assign(key=np.where(ROW < 399, keys, "none"))
    assert analyse(data, subset="row < 399", **{role: "key"}).n_clusters == 100


def test_a_result_keeps_no_arm_of_each_row():
    data = DATA.assign(age=DATA.age.mask(ROW < 4))
    for settings in ({"missing": "drop"}, {"missing": "impute", "imputations": 2}):
        (analysis,) = analyse(data, **settings).later_narrative._call[1]
        assert len(analysis.arms.of_rows) == 0


@pytest.mark.parametrize("imputing", [False, True])
def test_the_chosen_backend_gets_the_resamples_or_else_the_imputations(imputing, monkeypatch):
    calls = []

    def spy(backend, task, shared, items, noun="tasks", *more, **keywords):
        calls.append((backend.name, noun))
        return map_in_order(BackendSettings("serial"), task, shared, items, noun, *more, **keywords)

    monkeypatch.setattr(inference, "map_in_order", spy)
    monkeypatch.setattr(data_sets, "map_in_order", spy)
    data = DATA.assign(age=DATA.age.mask(imputing & (ROW < 4)))
    settings = {"missing": "impute", "imputations": 2, "methods": "boot1", "resamples": 20}
    analyse(data, backend="multiprocessing", **settings)
    assert calls[0] == ("multiprocessing", "imputations" if imputing else "tasks")
    assert {name for name, _ in calls[1:]} <= {"serial"}
