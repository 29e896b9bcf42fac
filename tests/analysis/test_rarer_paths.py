"""Steps of an analysis that only unusual tables and calls reach."""

import inspect
import subprocess
import threading
from types import SimpleNamespace
from typing import TypedDict

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from matplotlib.figure import Figure
from scipy.stats import chi2_contingency
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import wate_dist
from tests.reporting.messages import intervals
from tests.support import (
    PATIENTS,
    analyse,
    assert_same_numbers,
    codes,
    followed,
    patients,
    quietly,
    survive,
    warning,
)
from wate_dist import InputError, WateWarning
from wate_dist.analysis import api, pooling
from wate_dist.analysis.data import layout
from wate_dist.analysis.designs.trial import _fit_blocks
from wate_dist.analysis.diagnostics import after_treatment, summaries
from wate_dist.analysis.outcomes.time_to_event import curves, unnamed_entry
from wate_dist.analysis.outcomes.time_to_event import entry as late_entry
from wate_dist.analysis.plan import Plan
from wate_dist.analysis.repeat import data_sets
from wate_dist.errors import Diagnostic
from wate_dist.reporting.analysis.report import _table_one_of_all_estimands
from wate_dist.stats.variance.intervals import Interval
from wate_dist.tables.columns import Factor, Numbers

DATA = patients().assign(row=np.arange(400), centre=np.arange(400) % 40)
close = np.testing.assert_allclose


@pytest.mark.parametrize(
    ("function", "name", "words"),
    [
        ("weigh", "time", "call estimate_survival"),
        ("weigh", "event", "call estimate_survival"),
        ("weigh", "outcome", "belongs to estimate."),
        ("weigh", "family", "belongs to estimate."),
        ("weigh", "horizons", "belongs to estimate_survival."),
        ("weigh", "write_weights", "Unknown argument"),
        ("estimate", "horizons", "call estimate_survival"),
    ],
)
def test_an_argument_of_another_function(function, name, words):
    with pytest.raises(TypeError) as raised:
        getattr(wate_dist, function)(DATA, "z", **{name: "y"})
    assert words in str(raised.value)


def test_a_functions_help_has_its_own_settings_by_topic():
    class Own(TypedDict):
        trim: float
        seed: int

    @api.with_settings(Own, refused=["seed"])
    def function(data, **settings):
        """It does this.

        Returns:
            That.
        """
        return settings

    lines = function.__doc__.splitlines()
    assert (lines[0], lines[2], lines[-2]) == (
        "It does this.",
        f"{api.KEYS['trim'].topic}:",
        "Returns:",
    )
    assert lines[3].startswith("    trim: ") and function.__doc__.count(": ") == 1
    assert function(0, seed=1) == {"seed": 1}  # which the analysis then refuses, with its reason


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"file_options": {"delimter": ";"}}, "Did you mean 'file_options.delimiter'"),
        ({"derive": {"a": "b + 1", "b": "age"}, "covariates": ["a"]}, "Derive that one before"),
        ({"derive": {"income": "age + 1"}}, "has the name of a column"),
        ({"weighting": "supplied"}, "Choose from"),
    ],
)
def test_settings_that_cannot_be_followed(settings, words):
    with pytest.raises(InputError, match=words):
        analyse(DATA, **settings)


def test_a_warning_points_at_the_users_line():
    with pytest.warns(WateWarning) as caught:
        wate_dist.estimate(DATA, "z", "y", ["age"], cluster="site")
    assert {own.filename for own in caught} == {__file__}


def test_a_copy_of_a_column_is_a_number_only_if_its_categories_are():
    data = DATA.assign(grade=pd.Categorical(DATA.age // 20))
    copied = analyse(data, derive={"a": "grade", "b": "site"}, covariates=["a", "b"])
    assert_same_numbers(copied, analyse(data.assign(a=DATA.age // 20), covariates=["a", "site"]))


@pytest.mark.parametrize(("treated", "is_refused"), [(3, True), (4, False)])
def test_an_arm_needs_more_rows_than_coefficients(treated, is_refused):
    data = pd.concat([DATA.query("z == 0"), DATA.query("z == 1").head(treated)])
    settings = {"propensity": "age", "outcome_model": "age + income + I(2 * age)"}
    if is_refused:
        with pytest.raises(InputError, match="has 3, not enough for an outcome model of 4 col"):
            analyse(data, **settings)
    else:
        assert analyse(data, **settings).table.estimate.notna().all()


def test_an_arm_with_too_few_known_outcomes():
    data = DATA.assign(y=DATA.y.where((DATA.z == 0) | (DATA.z.cumsum() < 3)))
    with pytest.raises(InputError, match="treated arm has 2 known outcomes"):
        analyse(data, censoring_model="age")


@pytest.mark.parametrize("by", [None, "half"])
def test_a_targets_rows_without_a_cluster_are_each_their_own(by):
    """Some of its clusters are the study's too."""
    data = DATA.assign(half=DATA.row // 7 % 2)
    target = patients(200, 1).assign(centre=np.arange(200.0) % 50, half=np.arange(200) // 7 % 2)
    blank = target.assign(centre=target.centre.mask(target.index >= 150))
    numbered = blank.assign(centre=blank.centre.fillna(pd.Series(np.arange(200) + 1000)))
    found, expected = (
        analyse(data, target=own, cluster="centre", by=by) for own in (blank, numbered)
    )
    assert_same_numbers(found, expected)
    pd.testing.assert_frame_equal(pd.DataFrame(found.tests), pd.DataFrame(expected.tests))


def test_a_target_may_be_a_path(tmp_path):
    patients(200, 1).to_csv(path := tmp_path / "target.csv", index=False)
    assert analyse(DATA, target=path).settings["target"] == str(path)


def test_a_blank_flag_among_a_targets_covariates():
    target = patients(200, 1).assign(old=lambda own: np.where(own.age > 50, 1, np.nan))
    with pytest.raises(InputError, match="'old' has just one value"):
        analyse(DATA.assign(old=DATA.age > 50), target=target, covariates=["old"], missing="drop")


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
    with pytest.raises(InputError, match=f"^2 patients of 'id' .*{words}"):
        survive(data, id="id", entry="start", missing="drop")


def test_a_trial_that_cannot_be_adjusted_has_the_plain_numbers():
    settings = {"randomization": "simple", "censoring_model": "age"}
    assert_same_numbers(
        survive(followed(), **settings), survive(followed(), covariates=None, **settings)
    )


def test_a_median_at_the_last_time_of_follow_up():
    data = pd.DataFrame({"z": np.arange(40) % 2, "days": np.arange(40) // 2 + 1, "died": 1})
    data = data.assign(days=data.days.clip(upper=10), died=1 * (data.days < 13))
    result = survive(data, covariates=None, propensity="1", horizons=5)
    assert KaplanMeierFitter().fit(data.days, data.died).median_survival_time_ == 10
    assert set(result.median_times["median"]) == {10}


def test_a_band_near_no_risk_is_cut_to_ten_plain_half_widths():
    curve = Interval(np.array([1e-4, 1]), np.array([0.01, 0.01]), df=np.inf)
    close(curves.bands(curve, 0.95)[1], [1e-4 + 10 * 0.0195996, 1], rtol=1e-5)


def risks(estimates, steps, se=(0.1, 0.1)):
    risk = Interval(*(np.reshape(own, (1, 2, 1)) for own in (estimates, se)), df=np.inf)
    steps = np.reshape(steps, (1, 2, 1))
    return curves.Risks(np.array([0.0, 2]), risk, 100 * steps[..., 0], np.array([1.0, 2]), steps)


def test_an_augmentation_is_interpolated_between_the_times_that_have_an_error():
    with np.errstate(all="ignore"):
        found = [
            curves._at_every_event(risks([0, 0.5], [0.1, 0.4], se), 0, 0).estimate
            for se in ([0.1, 0.1], [0.1, np.nan], [np.nan, np.nan])
        ]
    close(found, [[0.15, 0.5], [0.1, 0.4], [np.nan, np.nan]])


def test_imputed_curves_are_averaged():
    pooled = curves.pooled_risks([risks([0, p], [0, p]) for p in (0.1, 0.2, 0.6)], 100)
    close([pooled.steps.max(), pooled.at_risk.max(), pooled.risk.estimate.max()], [0.3, 30, 0.3])


def test_a_warning_of_the_first_imputation_alone_is_kept():
    first, second = (Diagnostic("few_events", "Few.", name) for name in "ab")
    assert pooling._distinct([[first], [second]]) == [first, second]


@pytest.mark.parametrize(
    ("name", "gaps", "is_original"),
    [
        (".imp", [1, 1, 1], True),
        ("set", [1, 1, 1], False),
        ("set", [2, 1, 1], True),
        ("set", [2, 1, 3], False),
    ],
)
def test_whether_the_rows_numbered_0_are_the_original(name, gaps, is_original):
    column = Numbers(
        np.concatenate([np.where(np.arange(9) < n, np.nan, np.arange(9)) for n in gaps])
    )
    rows, *others = np.arange(27).reshape(3, 9)
    assert data_sets._is_original(name, [column], rows, others) == is_original


@pytest.mark.parametrize(("numbers", "words"), [([1], "1 value. In"), ([0, 1], "besides 0, the")])
def test_one_imputed_data_set_is_too_few(numbers, words):
    stack = pd.concat(DATA.assign(m=m, age=DATA.age.mask(DATA.row < 9 * (m == 0))) for m in numbers)
    with pytest.raises(InputError, match=words):
        analyse(stack, imputation_column="m")


def test_values_that_stayed_blank_were_not_imputed():
    gappy = DATA.assign(age=DATA.age.mask(DATA.row < 9), z=DATA.z.mask(DATA.row < 2))
    filled = (gappy.assign(m=m, age=(DATA.age + m * (DATA.row < 9))) for m in (1, 2))
    result = analyse(pd.concat([gappy.assign(m=0), *filled]), imputation_column="m", missing="drop")
    assert result.imputation.imputed == {"age": 7}


def test_an_imputation_that_fails_is_named():
    stack = pd.concat(DATA.assign(m=m, age=DATA.age if m < 3 else DATA.z) for m in (1, 2, 3))
    with pytest.raises(InputError, match=r"^In imputation 3: "):
        analyse(stack, imputation_column="m")


class Failing(DummyRegressor):
    def __init__(self, error=None):
        self.error = error

    def fit(self, x, y):
        raise self.error


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (MemoryError(), "MemoryError"),
        (subprocess.CalledProcessError(143, "R"), "CalledProcessError"),
        (subprocess.CalledProcessError(1, "R"), "InputError"),
    ],
)
def test_a_learner_is_not_blamed_for_its_machine(error, raised):
    with pytest.raises(Exception) as caught:
        analyse(DATA, learner={"score": "glm", "outcome": Failing(error)})
    assert isinstance(caught.value, InputError) == (raised == "InputError")


def test_a_learner_that_cannot_travel_says_so_before_any_worker_starts(monkeypatch):
    monkeypatch.setattr(data_sets, "map_in_order", None)
    learner = DummyRegressor()
    learner.lock = threading.Lock()
    settings = {"missing": "impute", "backend": "multiprocessing"}
    with pytest.raises(InputError, match="lock"):
        analyse(DATA.mask(DATA == 50), learner={"score": "glm", "outcome": learner}, **settings)


@pytest.mark.parametrize("has_outcome", [True, False])
def test_a_notebook_shows_the_summary_or_table_one(has_outcome):
    settings = {"treatment": "z", "covariates": ["age"], "cluster": "site"}
    result = (
        analyse(DATA, **settings) if has_outcome else quietly(wate_dist.weigh, DATA, **settings)
    )
    table, html = result.summary() if has_outcome else result.table_one(), result._repr_html_()
    shown, folded = html.split("<details>")
    assert table.to_html(index=False) in shown and table.attrs["footnote"][:20] in shown
    assert shown.count("Warning: ") == len(result.warnings) and "Of 400 participants" in shown
    assert ("jack" in folded) == has_outcome and "<th>0</th>" not in folded


def test_completion_offers_the_documented_names():
    names = dir(analyse(DATA))
    assert {"table", "balance", "n_treated", "plot_forest", "__repr__"} <= set(names)
    assert not {"narrative", "_plot"} & set(names)


def axes():
    return Figure().subplots()


def test_each_plot_draws_its_own_figures():
    result = survive(followed(), estimands=["ATE", "ATO"], by="site")
    assert "tandardized" in result.plot_balance(axes()).get_xlabel()
    assert "ffective" in result.plot_effective_sizes(axes()).get_xlabel()
    for own in (result, result.overall):
        risk, survival = (
            own.plot_curves("ato", axes(), kind).lines[0] for kind in ("risk", "survival")
        )
        close(risk.get_ydata() + survival.get_ydata(), max(survival.get_ydata()))
    words = [text.get_text() for text in result.overall.plot_forest(axes(), estimand="ato").texts]
    assert "(ATO)" in str(words) and "(ATE)" not in str(words)
    with pytest.raises(InputError, match="horizon"):
        result.plot_forest(axes(), measure="risk", time=31)
    with pytest.raises(InputError, match="estimate_survival"):
        analyse(DATA).plot_curves(ax=axes())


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


def test_infeasible_balance_blames_a_column_of_the_model():
    data = DATA.assign(age=DATA.age + 100 * DATA.z, income=DATA.income + 200 * DATA.z)
    with pytest.raises(InputError, match=r"least of all for 'age'\.") as raised:
        analyse(data, weighting="ebal", estimands="ATT", propensity="age", covariates=["income"])
    assert "income" not in str(raised.value)


def test_a_subgroup_whose_follow_up_ends_before_the_horizon():
    data = followed()
    late = (data.z == 1) & (data.days > 25) & (data.site == "east")
    data = data.assign(days=data.days.mask(late, 25), died=data.died.mask(late, 0))
    table = survive(
        data.assign(source=data.site),
        target=patients(seed=1),
        source="source",
        covariates=["age"],
        horizons=[25, 30],
        measures="risk",
    ).sources
    assert set(table.query("status != 'ok'").source + table.time.astype(str)) - {np.nan} == {
        "east30.0"
    }


def test_each_subgroup_has_its_own_sources():
    data, target = DATA.assign(half=DATA.row % 2), patients(seed=1).assign(half=DATA.row % 2)
    result = analyse(data, target=target, source="site", covariates=["age"], by="half")
    own = result.sources.query("subgroup == '1'").estimate
    close(own, result.subgroups["1"].sources.estimate)


def test_the_largest_weights():
    result = analyse(DATA, estimands="ATE")
    table = result.largest_weights(count=1)
    assert table.columns[0] == "weight" and list(table.weight) == [result.weights.ATE.max()]


def test_medians_that_were_asked_for_stay_in_table_one():
    assert "median" in analyse(DATA, medians=["age"]).table_one().to_csv()


def test_a_blank_category_stays_blank_in_the_design():
    columns = layout._indicators(Factor(np.array([0, -1, 1]), ["a", "b"]))
    close(list(columns), [[1, np.nan, 0], [0, np.nan, 1]])


def test_a_formula_of_derived_values_is_completed_from_the_imputed_ones():
    """A logarithm that imputed values leave undefined is then imputed itself."""
    data = DATA.assign(
        a=(DATA.age + DATA.income).mask(DATA.row < 40), other=DATA.income.mask(DATA.row > 390)
    )
    derive = {"x": "log(a - age)", "unused": "a + 1", "only_shown": "other * 2"}
    settings = {"covariates": ["x"], "missing": "impute", "imputations": 2}
    result = analyse(data, derive=derive, balance_covariates=["only_shown"], **settings)
    assert result.n_patients == 400 and result.imputation.imputed["a"] == 40


def test_a_learner_imputes_with_curves():
    x = np.random.default_rng(0).normal(size=400)
    data = DATA.assign(x=np.where(DATA.row < 120, np.nan, x), y=5 * x**2 + DATA.z)
    settings = {"covariates": ["x"], "missing": "impute", "imputations": 2, "folds": 2}
    learner = make_pipeline(PolynomialFeatures(2), LinearRegression())
    result = analyse(
        data, learner={"score": "glm", "outcome": learner}, estimands="ATE", **settings
    )
    assert result.table.se[0] < 0.2


def test_curves_that_reach_certainty_have_no_upper_limit_for_the_median():
    whole = risks([0, 1], [0.5, 1], se=(0.3, 0.3))
    arms = SimpleNamespace(shown=[0], labels=["a"])
    close(curves.median_times(whole, arms, ["ATE"], 0.95).iloc[0, 2:].astype(float), [1, 1, np.nan])


def test_a_result_of_means_has_no_follow_up():
    assert analyse(DATA).follow_up is None


def test_one_estimand_may_take_an_outcome_model_that_another_needs_not():
    settings = {"weighting": "cbps", "methods": "sand"}
    both = analyse(DATA, estimands=["ATE", "ATT"], **settings)
    alone = [analyse(DATA, estimands=name, **settings).table.estimate[0] for name in ("ATE", "ATT")]
    close(both.table.estimate, alone)
    assert "The outcome model was" in both.methods_text()


def test_the_files_of_subgroups_have_table_one_of_everybody():
    result = analyse(DATA, by="site", estimands="ATO")
    pd.testing.assert_frame_equal(_table_one_of_all_estimands(result), result.overall.table_one())


@pytest.mark.parametrize(
    ("given", "ours"),
    {
        "s_weights": "sample_weights",
        "ps_formula": "propensity",
        "ps": "propensity_scores",
        "focal": "treated",
        "trtgrp": "treated",
        "out_formula": "outcome_model",
        "random_state": "seed",
        "alpha": "level",
    }.items(),
)
def test_another_packages_name_for_a_setting(given, ours):
    with pytest.raises(TypeError, match=f"Did you mean '{ours}'"):
        analyse(DATA, **{given: 1})


def test_a_signature_spells_out_its_settings():
    @api.with_settings(TypedDict("Own", {"resamples": int}))
    def function(data, **settings):
        return settings

    assert str(inspect.signature(function)) == "(data, *, resamples: int = 200)"
    assert function(data=0, resamples=5) == {"resamples": 5}
    with pytest.raises(TypeError, match="Unknown argument 'resample'"):
        function(0, resample=5)


def test_a_subgroups_curves_have_its_own_times():
    data = followed().assign(days=lambda own: own.days.where(own.site == "east", 9 * own.days))
    part = survive(data, by="site", estimands="ATO").subgroups["east"]
    alone = survive(data.query("site == 'east'"), covariates=["age", "income"], estimands="ATO")
    pd.testing.assert_frame_equal(part.curves, alone.curves)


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


def test_a_targets_address_is_recorded_without_its_secrets():
    plan = Plan.parse(
        PATIENTS | {"target": "https://me:secret@127.0.0.1/a.csv?token=secret"}, "estimate"
    )
    assert "secret" not in str(plan.spec.settings())


def test_a_target_has_the_studys_missing_codes_for_its_own_columns():
    target = patients(200, 1).assign(age=lambda own: own.age.mask(own.index < 5, 99))
    settings = {"missing": "drop", "file_options": {"na_values": {"age": 99, "y": -1}}}
    found = analyse(DATA, target=target.drop(columns="y"), **settings)
    assert_same_numbers(found, analyse(DATA, target=target[5:]))


def test_a_learners_predictions_are_kept_within_the_outcomes_range():
    data, settings = DATA.assign(y=DATA.y > 8), {"family": "binomial", "folds": 2}
    beyond, at = (
        analyse(
            data,
            learner={"score": "glm", "outcome": DummyRegressor(strategy="constant", constant=own)},
            **settings,
        )
        for own in (3, 1)
    )
    assert_same_numbers(beyond, at)


@pytest.mark.parametrize("name", [".imp", "_mi_m", "_mj", "_Imputation_", "Imputation_"])
def test_each_programs_name_for_the_number_of_an_imputation(name):
    column, (rows, other) = Numbers(np.tile(np.arange(9.0), 2)), np.arange(18).reshape(2, 9)
    assert data_sets._is_original(name, [column], rows, [other])


def test_a_forest_plot_has_the_measure_that_was_named():
    result = survive(followed(), estimands="ATO")
    assert "risk" in result.plot_forest(axes(), measure="risk").get_xlabel().lower()


def test_a_balance_table_names_its_rows():
    assert analyse(DATA).balance.index.name == "covariate"
