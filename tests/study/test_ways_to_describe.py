"""The forms in which a study's settings, conditions and truths may be given."""

import enum
import importlib
import sys
from pathlib import Path
from types import MappingProxyType, SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.reporting.studies import mean, shifted
from wate_dist import InputError, RunError, run_study
from wate_dist.configuration.composition import as_data, with_key
from wate_dist.configuration.loading import _plain, settings_from_keywords
from wate_dist.configuration.user_files import importable
from wate_dist.study import definition, sources
from wate_dist.study.analyses.own import read_analyses, read_truth, truth_function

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


@pytest.mark.parametrize("given", [[], [{"a": 1}, {}], [{"a": 1, 2: 3}]])
def test_conditions_in_no_known_form(given):
    with pytest.raises(InputError, match=r"^conditions must"):
        sources.read_conditions(given)


def test_any_mapping_is_data():
    assert repr(as_data(MappingProxyType({"a": (1,)}))) == "{'a': [1]}"


@pytest.mark.parametrize("name", ["name", "_target_", "analyses", "truth", "include", "conditions"])
def test_what_cannot_be_a_factor(name):
    with pytest.raises(InputError, match=f"{name}.* cannot"):
        run_study(shifted, conditions={f"scenario.{name}": ["a"]}, **SMALL)


def test_a_dotted_key_that_leads_nowhere_is_named_as_far_as_it_got():
    with pytest.raises(InputError) as raised:
        with_key({"a": [[1]]}, "a.0.3.b", 2)
    assert str(raised.value).startswith("a.0.3.b cannot be set, since a.0 has no item '3'.")


def test_a_key_that_leads_nowhere_is_given_whole():
    with pytest.raises(InputError, match=r"^a\.b\.0\.c\.9 cannot be set, since a\.b\.0\.c has"):
        with_key({"a": {"b": [{"c": [1]}]}}, "a.b.0.c.9", 9)


@pytest.mark.parametrize("value", [(1, 2), enum.IntEnum("Level", "low").low, {1: 2}])
def test_a_value_that_a_file_would_change_stays_an_object(value):
    given = {"scenario": "model2", "scenario.beta": value}
    assert settings_from_keywords("run", given).values["scenario"]["beta"] is value


def test_text_of_the_users_own_is_not_interpolated():
    given = {"scenario": "model2", "truth": {"${seed}": 1}, "depends_on": ["${seed}"]}
    values = settings_from_keywords("run", given).values
    assert values["depends_on"] is given["depends_on"] and values["truth"] is given["truth"]


def test_a_backend_that_is_an_object_is_refused():
    with pytest.raises(InputError, match="backend cannot be a"):
        settings_from_keywords("run", {"scenario": "model2", "backend": object()})


def test_a_packages_modules_are_forgotten_with_it(tmp_path):
    (tmp_path / "a_users_package").mkdir()
    for name in ("__init__", "inner"):
        (tmp_path / "a_users_package" / f"{name}.py").write_text("")
    with importable(tmp_path):
        importlib.import_module("a_users_package.inner")
    assert not [name for name in sys.modules if name.startswith("a_users_package")]


def test_reading_analyses_and_a_truth_leaves_the_users_mappings_as_they_were():
    entry = {"_target_": mean}
    read_analyses({"mine": entry}), truth_function(entry)
    assert entry == {"_target_": mean} and read_truth({1: 2}) == {"1": 2}


@pytest.mark.parametrize("target", [5, dict])
def test_an_analysis_that_is_no_function_is_named(target):
    with pytest.raises(InputError, match=r"analyses\.mine"):
        read_analyses({"mine": {"_target_": target}})


def test_factors_may_be_nested_in_any_order_and_start_alike():
    assert sources.read_conditions({"a": {"b": [1, 2]}}) == [{"a.b": 1}, {"a.b": 2}]
    rows = [{"rate": 1, "rate2": 2}, {"rate2": 3, "rate": 4}]
    assert sources.read_conditions(rows) == rows
    with pytest.raises(InputError, match=r"both set scenario\.parameters\.a\.b\. "):
        sources.read_conditions([{"a": 1, "a.b": 2}])


@pytest.mark.parametrize(("conditions", "place"), [(None, "shifted"), ({"shift": [3]}, "shift=3")])
def test_a_truth_that_is_no_mapping_says_where(conditions, place):
    with pytest.raises(InputError, match=f"in truth, for {place}: truth must map"):
        run_study(shifted, conditions=conditions, truth=lambda condition: 1, **SMALL)


def test_an_unused_truth_of_any_condition_is_told():
    def truth(condition):
        return {"mean": 0} | ({} if condition["shift"] else {"median": 0})

    study = run_study(shifted, conditions={"shift": [0, 1]}, truth=truth, **SMALL)
    assert "truth has 'median'" in " ".join(str(study).split())


def test_a_backend_may_be_a_mapping_of_its_keys():
    given = {"scenario": "model2", "backend": {"name": "dask", "workers": 3}}
    backend = settings_from_keywords("run", given).backend
    assert (backend.name, backend.workers) == ("dask", 3)


@pytest.mark.parametrize("form", [pd.DataFrame, dict])
def test_an_analysis_gets_the_generators_table_as_it_is(form):
    columns, seen = {"y": [3.0, np.nan, 1, 1], "arm": ["b", "a", None, None]}, []
    analyses = {"mean": lambda data, seed: seen.append(data) or mean(data, seed)}
    run_study(lambda rng, n: form(columns), **SMALL | {"analyses": analyses})
    pd.testing.assert_frame_equal(seen[0], pd.DataFrame(columns))
