"""Unusual ways to describe a study, and what its summary says when parts of it fail."""

import importlib
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType, SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.reporting.studies import mean, shifted
from tests.reporting.test_study_numbers import cells_of, summary_of
from tests.support import patients
from wate_dist import InputError, RunError, StudyResult, WateWarning, run_calibration, run_study
from wate_dist.configuration.composition import as_data, with_key
from wate_dist.configuration.loading import _plain, settings_from_keywords
from wate_dist.configuration.user_files import importable
from wate_dist.reporting.study import digest, report
from wate_dist.study import definition, fitted_scenario, remarks, sources
from wate_dist.study.analyses.own import read_analyses, read_truth, truth_function
from wate_dist.study.custom_scenario import PopulationDraws, size_dependence

SMALL = {"sample_size": 10, "replicates": 2, "backend": "serial", "analyses": {"mean": mean}}


@pytest.mark.parametrize(
    ("section", "key", "expected"),
    [
        ({"a": {"b": 1}}, "a.c", {"a": {"b": 1, "c": 9}}),
        ({"a.b": 1}, "a.b", {"a.b": 9}),
        (None, "a.b", {"a": {"b": 9}}),
        ({"a": (1, 2)}, "a.1", {"a": [1, 9]}),
        ({"a": [{"b": 1, "c": 2}]}, "a.0.b", {"a": [{"b": 9, "c": 2}]}),
    ],
)
def test_a_dotted_key_sets_one_value(section, key, expected):
    assert with_key(section, key, 9) == expected


def test_an_array_stays_one_until_it_is_stored():
    changed = with_key({"a": np.zeros(2), "b": np.int64(3)}, "a.1", 9)
    assert isinstance(changed["a"], np.ndarray)
    assert repr(as_data(changed)) == "{'a': [0.0, 9.0], 'b': 3}"


@pytest.mark.parametrize(
    ("value", "key"), [([1], "1"), ([1], "b"), (None, "0"), (5, "0"), (5, "b")]
)
def test_a_dotted_key_that_leads_nowhere(value, key):
    with pytest.raises(InputError, match=f"a.{key} cannot be set, since a has no item '{key}'"):
        with_key({"a": value}, f"a.{key}", 9)


def test_keywords_from_python_become_settings():
    given = {"scenario": "model2", "replicates": np.int64(3), "output": Path("out")}
    chosen = settings_from_keywords("run", given | {"backend": {"name": "dask", "workers": 2}})
    values = chosen.values
    assert (repr(values["replicates"]), values["output"], chosen.from_python) == ("3", "out", True)
    assert (values["backend"]["name"], values["backend"]["workers"]) == ("dask", 2)
    with pytest.raises(InputError, match="output cannot be a set"):
        settings_from_keywords("run", given | {"output": {1}})


class Scaled:
    def __init__(self, by):
        self.by = by

    def __call__(self, data, seed):
        return self.by * data


def test_an_analysis_may_be_a_class():
    (analysis,) = read_analyses({"mine": {"_target_": Scaled, "by": 3}})
    assert analysis.function.load()(2, 0) == 6
    with pytest.raises(InputError, match=r"Cannot make analyses\.mine from its class"):
        read_analyses({"mine": Scaled})


def test_the_forms_of_a_truth():
    assert read_truth(pd.Series({"ATE": 1})) == {"ATE": 1} and read_truth(None) == {}
    assert truth_function({"_target_": dict, "ATE": 2})() == {"ATE": 2}
    assert truth_function({"_target_": mean}) is mean
    with pytest.raises(InputError, match=r"The function in truth, for .*: truth must map labels"):
        run_study(shifted, truth=lambda condition: 1.0, **SMALL)


def test_a_generator_whose_columns_differ_in_length():
    with pytest.raises((InputError, RunError), match="mapping of columns: All arrays"):
        run_study(lambda rng, n: {"y": np.ones(n), "z": np.ones(2)}, **SMALL)


def test_a_table_of_conditions_gives_plain_values():
    for given in (pa.table({"a": [1, 2]}), {"a": np.arange(1, 3)}, [{"a": np.int8(1)}, {"a": 2}]):
        assert repr(sources.read_conditions(given)) == "[{'a': 1}, {'a': 2}]"


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "two columns named 'a'"),
        ([{"a": 1}, {"b": 1}], "Condition 2 has the factors b"),
        ([{"a": object()}], "'a'"),
        ({"a": [1, 1.0]}, "repeats the level 1"),
        ({"a": range(10**15)}, "the limit is 4"),
        ({"a": [1, 2], "b": [1, 2, 3]}, "has 6 conditions"),
        ([{"a": a} for a in range(5)], "has 5 conditions"),
    ],
)
def test_conditions_that_cannot_be_run(given, words, monkeypatch):
    monkeypatch.setattr(sources, "MAX_CONDITIONS", 4)
    assert len(sources.read_conditions({"a": range(4)})) == 4
    with pytest.raises(InputError, match=words):
        sources.read_conditions(given)


def test_a_replay_without_conditions_is_only_a_replicate():
    with pytest.raises(InputError, match="has no conditions"):
        run_study(shifted, replay={"replicate": 1, "shift": 0}, **SMALL)


def test_under_conditions_the_driver_leaves_the_truths_to_the_workers(monkeypatch):
    monkeypatch.setattr(definition, "integrate", None)
    settings = {"replicates": 2, "methods": "sand", "backend": "serial"}
    study = run_study("model5", conditions={"sample_size": [80]}, **settings)
    assert study.summary.truth.notna().all()


def test_other_factors_at_one_output_are_refused(tmp_path):
    run_study(shifted, conditions={"shift": [0]}, output=tmp_path, **SMALL)
    with pytest.raises(InputError) as raised:
        run_study(shifted, conditions={"scale": [1]}, output=tmp_path, **SMALL)
    assert "Give every condition" not in str(raised.value) and "factors" in str(raised.value)


def test_a_stated_truth_can_be_corrected_later(tmp_path):
    for truth in (1.0, 2.0):
        study = run_study(shifted, truth={"mean": truth}, output=tmp_path, **SMALL)
    assert list(study.summary.truth) == [2]
    assert list(run_study(shifted, output=tmp_path, **SMALL).summary.truth) == [2]


def moody(data, seed):
    for word in "dbca":
        warnings.warn(f"Warning {word}", stacklevel=1)
    if data.y.mean() > 50:
        raise SystemExit(1)
    return mean(data, seed)


def test_failures_and_warnings_are_told_briefly(capsys):
    study = run_study(shifted, conditions={"shift": [0, 99]}, **SMALL | {"analyses": {"m": moody}})
    assert "In replicate 0 of shift=99:" in capsys.readouterr().err
    said = " ".join(str(study).split())
    assert said.index("Warning d") < said.index("Warning b") < said.index("Warning c")
    assert "Warning a" not in said and "has 1 more kinds" in said


def test_a_failure_that_version_0_2_stored_for_a_stopped_worker():
    row = dict.fromkeys(remarks.COLUMNS, "") | {"scenario": "s", "replicate": 0, "kind": "error"}
    said = pd.DataFrame([row | {"message": "It failed with SystemExit: 1"}])
    manifest = summary_of(cells_of(n=[1])).manifest
    assert "retry_failed=true" in next(remarks.in_words(manifest, said))


def test_a_condition_without_a_truth_is_named():
    summary = summary_of(cells_of(n=[1]), ["n"])
    manifest = replace(summary.manifest, truth_failures={"gone": "Old.", "s": "It diverges."})
    assert list(replace(summary, manifest=manifest)._about_conditions()) == [
        "There is no truth for 1 condition (n=0). It diverges."
    ]


def test_many_conditions_are_summed_up_in_their_own_order():
    cells = cells_of(estimand=["b", "a", "b"], method=["z", "y", ""], coverage_pct=np.nan)
    text = digest._over_conditions(cells.assign(condition="c"), 0.95)
    assert list(text.Estimand + text.Method + text["CP%"]) == ["bz-", "b--", "ay-"]


def draws(rows, effect, spread):
    """Forty data sets, with mean effects at `spread` to either side, and an outcome of SD 1."""
    own = PopulationDraws(rows)
    for side in [-spread, spread] * 20:
        own.add(pd.DataFrame({"m1": effect + side, "m0": 0, "e": 0.5, "y": [-1, 0, 1]}))
    return own


@pytest.mark.parametrize(
    ("own", "large", "gap"),
    [(0, 0, 0.01), (1, 0, 5 / 39**0.5), (0, 1, 5 * (5 / 39) ** 0.5)],
    ids=["a tenth of a standard error", "its own noise", "a tail that only large draws show"],
)
def test_how_far_small_draws_may_stray_from_large_ones(own, large, gap):
    within, beyond = (
        size_dependence(draws(100, gap * times, own), draws(400, 0, large))
        for times in (0.98, 1.02)
    )
    assert within is None and "the mean effect is" in beyond


@pytest.mark.parametrize("dispersion", [0.5, 1, 1.5])
def test_counts_have_the_dispersion_that_is_asked_for(dispersion):
    ones = np.ones(20_000)
    counts = fitted_scenario.draw_counts(np.random.default_rng(0), 4 * ones, dispersion * ones)
    np.testing.assert_allclose([counts.mean(), counts.var() / 4], [4, dispersion], rtol=0.04)


def arm_with(error, x, family="gaussian", **given):
    """What `fit_noise` reads of an arm's fit."""
    ones = np.ones(len(x))
    fit = {"error": error, "w": ones, "mean": ones, "rows": slice(0, len(x))} | given
    sample = SimpleNamespace(n=len(x), columns=np.array([ones, x]))
    design, family = SimpleNamespace(index=np.arange(2)), SimpleNamespace(name=family)
    return SimpleNamespace(sample=sample, design=design, family=family, **fit)


@pytest.mark.parametrize("rows", [29, 600])
def test_the_noise_follows_a_covariate_if_there_are_rows_to_show_it(rows):
    x, noise = np.random.default_rng(0).normal(size=(2, rows))
    error = 1000 * noise * np.exp(x / 2)
    variance = fitted_scenario.fit_noise(arm_with(error, x), 0.5 + 0 * x, constant=False).variance
    assert variance.mean() == pytest.approx(error @ error / (rows - 2))
    assert np.polyfit(x, np.log(variance), 1)[0] == pytest.approx(int(rows > 29), abs=0.2)


def calibrated(data, **settings):
    settings |= {"estimands": "ATO", "methods": "sand", "replicates": 2, "backend": "serial"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", WateWarning)
        return run_calibration(data, "z", "y", ["age"], **settings), caught


def test_a_calibration_uses_the_models_that_were_asked_for(monkeypatch):
    monkeypatch.setattr(StudyResult, "report", lambda self: None)
    data = patients().assign(twice=lambda own: 2 * own.age)
    study, (warned,) = calibrated(data, outcome_model="age + twice")
    assert "'twice'" in str(warned.message) and warned.filename == __file__
    assert "sand" in study._repr_html_().rpartition("</table>")[2]
    plain, augmented = (calibrated(data, estimator=own)[0] for own in ("hajek", "augmented"))
    assert plain.summary.median_se[0] != pytest.approx(augmented.summary.median_se[0], rel=1e-6)
    with pytest.raises(InputError, match=r"file_options\.delimiter"):
        calibrated(data, file_options={"delimter": ";"})


@pytest.mark.parametrize(
    ("parts", "cores", "workers"), [(3, 4, 1), (4, 2, 2), (5, 9, 5), (9, 9, 8)]
)
def test_how_many_processes_draw_a_report(parts, cores, workers, monkeypatch):
    started = []

    class Pool:
        def __init__(self, count, initializer):
            started.append(count)

        def submit(self, function, *arguments):
            return SimpleNamespace(result=lambda: function(*arguments), done=lambda: True)

        def shutdown(self, kill_workers):
            started.append(kill_workers)

    monkeypatch.setattr(report, "cpu_count", lambda: cores)
    monkeypatch.setattr(report, "ProcessPoolExecutor", Pool)
    with report.Drawing(parts) as drawing:
        for part in range(parts):
            drawing.add(lambda own: [own], part)
        assert drawing.sections() == list(range(parts))
    assert started == [workers, False] * (workers > 1)


def test_nested_values_from_python_are_written_as_a_file_would_have_them():
    assert as_data({"a": (np.int8(1), [(2,)])}) == {"a": [1, [[2]]]}
    assert _plain({"a": [Path("b"), None, 1.5]}) == {"a": ["b", None, 1.5]}
    with pytest.raises(TypeError):
        _plain({"a": 1, 2: 3})


def test_modules_are_forgotten_only_with_the_folder_that_held_them(tmp_path, monkeypatch):
    names = ["own_file", "own_package", "own_package.part", "loaded_before", "elsewhere"]
    (folder := tmp_path / "config" / "own_package").mkdir(parents=True)
    for name in ("../own_file", "__init__", "part", "../loaded_before", "../../elsewhere"):
        (folder / f"{name}.py").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # as in a notebook, whose modules must stay
    monkeypatch.setitem(
        sys.modules,
        "loaded_before",
        SimpleNamespace(__file__=str(folder.parent / "loaded_before.py")),
    )
    with importable(folder.parent):
        for name in names:
            importlib.import_module(name)
    assert [name for name in names if sys.modules.pop(name, None)] == names[3:]


def test_a_truth_sees_the_fixed_parameters_and_the_conditions(tmp_path):
    def truth(values):
        return {"mean": values["shift"] * values["scale"] + values["sample_size"]}

    settings = SMALL | {"parameters": {"scale": 2}, "truth": truth, "output": tmp_path}
    run_study(shifted, conditions={"shift": [1, 3]}, **settings)
    study = run_study(shifted, conditions={"shift": [3, 5]}, **settings)
    assert list(study.summary.truth) == [12, 16, 20]


def test_a_users_analysis_of_a_papers_scenario_has_its_truth():
    def difference(data, seed):
        return mean(data, seed) | {"estimand": "ATE"}

    settings = {"analyses": {"own": difference}, "replicates": 2, "backend": "serial"}
    for own in ({}, {"truth": lambda values: {"other": values["sample_size"]}}):
        study = run_study("model5", effects="homogeneous", **settings, **own)
        assert list(study.summary.truth) == [pytest.approx(4)]


def test_failures_are_told_in_the_order_of_the_analyses():
    row = dict.fromkeys(remarks.COLUMNS, "") | {"scenario": "s", "replicate": 0, "message": "No."}
    said = pd.DataFrame(
        row | {"analysis": a, "kind": k, "replicate": ord(a)}
        for k in ("error", "warning")
        for a in "ba"
    )
    lines = list(remarks.in_words(summary_of(cells_of(n=[1])).manifest, said))
    assert ["b " in line.partition("replicate")[0] for line in lines] == [True, False] * 2
    assert "in 1 replicate (98). " in lines[0] and "first in 97" in lines[3]


def test_too_few_small_draws_are_not_judged():
    own, large = draws(100, 9, 0), draws(400, 0, 0)
    assert size_dependence(replace(own, means=own.means[:20]), large)
    assert not size_dependence(replace(own, means=own.means[:19]), large)


@pytest.mark.parametrize(("score", "is_told"), [(0.509, False), (0.511, True)])
def test_the_mean_score_may_stray_by_a_hundredth(score, is_told):
    own = PopulationDraws(100)
    for _ in range(20):
        own.add(pd.DataFrame({"m1": 3, "m0": 3, "e": score, "y": [-1, 0, 1]}))
    assert ("the mean score" in str(size_dependence(own, draws(400, 0, 0)))) == is_told


def test_a_calibration_keeps_the_warnings_of_its_fits_and_no_others(monkeypatch):
    monkeypatch.setattr(StudyResult, "report", lambda self: None)
    data = patients().assign(rare=lambda own: (own.index < 40) & (own.z == 1), w=1.0)
    data.loc[0, "w"] = 1000  # which an analysis would warn of
    _, (warned,) = calibrated(
        data, propensity="age", outcome_model="age + rare", sample_weights="w"
    )
    assert "from the control arm's outcome model" in str(warned.message)


@pytest.mark.parametrize(
    ("family", "constant", "size", "varies"),
    [
        ("gaussian", False, 1, True),
        ("gaussian", True, 1, False),
        ("binomial", False, 1, False),
        ("gaussian", False, 0, False),
    ],
)
def test_when_the_noise_has_one_spread(family, constant, size, varies):
    x = np.linspace(-1, 1, 200)
    fit = arm_with(size * np.append(0, np.exp(x[1:])), x, family=family)
    assert (np.ptp(fitted_scenario.fit_noise(fit, 0.5 + 0 * x, constant).variance) > 0) == varies


def test_a_row_of_twice_the_weight_counts_twice_in_the_noise():
    """The rows come in pairs with the same covariates, whose mean and spread so stay."""
    rng = np.random.default_rng(0)
    (x, e, predicted), error = rng.random((3, 100)).repeat(2, axis=1), rng.normal(size=200)
    rows = np.repeat(np.arange(200), [1, 2] * 100)
    weighted = arm_with(error, x, mean=predicted, w=np.tile([1.0, 2], 100))
    repeated = arm_with(error[rows], x[rows], mean=predicted[rows])
    first = fitted_scenario.fit_noise(weighted, e, constant=False).variance[rows]
    second = fitted_scenario.fit_noise(repeated, e[rows], constant=False).variance
    np.testing.assert_allclose(first / first.mean(), second / second.mean(), rtol=1e-6)


@pytest.mark.parametrize("given", [[], [{"a": 1}, {}], [{"a": 1, 2: 3}]])
def test_conditions_in_no_known_form(given):
    with pytest.raises(InputError, match=r"^conditions must"):
        sources.read_conditions(given)


def test_any_mapping_is_data():
    assert repr(as_data(MappingProxyType({"a": (1,)}))) == "{'a': [1]}"


def test_the_columns_of_a_brief_table_and_its_users_text():
    cells = cells_of(estimand=["a\x1b"], specification="b\x1b", condition="c\x1b")
    text = digest._over_conditions(cells, 0.95)
    assert " ".join(text) == "Estimand Analysis Method Worst Mean CP% CP% Reject% MCSE Failed"
    assert "\x1b" not in text.to_csv()


def test_trouble_with_resamples_is_counted():
    cells = cells_of(n=[1], failed_resamples=1200, irregular_resamples=3, scenario="s\x1b")
    (line,) = digest.trouble(summary_of(cells, is_grid=True))
    assert "1,200 resamples were left out; 3 kept resamples were separated" in line
    assert "\x1b" not in line


def test_small_draws_may_stray_downwards_too():
    assert size_dependence(draws(100, -1, 0), draws(400, 0, 0)) == (
        "the mean effect is -1 in data sets of 100 rows, but 0 in the draws of 400 that give the "
        "truth"
    )


def test_no_rows_variance_is_far_from_its_arms():
    x = np.linspace(-1, 1, 200)
    variance = fitted_scenario.fit_noise(arm_with(np.exp(9 * x), x), 0.5 + 0 * x, False).variance
    assert 30 < variance.max() / variance.min() <= 30**2 * (1 + 1e-9)


@pytest.mark.parametrize("name", ["name", "_target_", "analyses", "truth", "include", "conditions"])
def test_what_cannot_be_a_factor(name):
    with pytest.raises(InputError, match=f"{name}.* cannot"):
        run_study(shifted, conditions={f"scenario.{name}": ["a"]}, **SMALL)
