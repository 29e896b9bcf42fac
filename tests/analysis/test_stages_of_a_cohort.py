"""Each check of a table sees the right rows, and each derived column keeps its type."""

import weakref

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import wate_dist
from tests.support import (
    PATIENTS,
    analyse,
    assert_same_numbers,
    codes,
    in_centres,
    quietly,
    warning,
)
from wate_dist import InputError
from wate_dist.analysis import pipeline, steps
from wate_dist.analysis.cohort import cohort
from wate_dist.analysis.data import inputs, large
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.plan import Plan
from wate_dist.backends.protocol import BackendSettings
from wate_dist.tables.columns import Numbers
from wate_dist.tables.loading import load

DATA = in_centres()
ROW = DATA.row
DERIVED = {"covariates": ["x"], "derive": {"x": "2 * age"}, "missing": "impute"}


def loaded(data, **settings):
    plan = Plan.parse(PATIENTS | settings, "estimate")
    return load(data, plan.spec.request({}), []), plan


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
