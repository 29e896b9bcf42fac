"""One study over a grid of conditions."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

from tests.support import command, contents, text_of
from wate_dist import InputError, RunError, load_study, run_study
from wate_dist.backends.protocol import BackendSettings
from wate_dist.store.shards import Shard
from wate_dist.study.conditions import truths
from wate_dist.study.definition import Execution
from wate_dist.study.plan import Pace

GRID = {"sample_size": [20, 80], "delta": [0, 0.5]}


def generate(rng, n, delta=0.0, effect=1, shape="flat"):
    if delta == -1:
        raise ValueError("no such delta")
    if delta == -2:
        raise OSError("no such file")
    return pd.DataFrame({"y": delta * effect + rng.normal(size=n)})


def mean(data, seed):
    return {"estimand": "mu", "method": "t", "estimate": data.y.mean(), "se": data.y.sem()}


def truth(condition):
    return {"mu": condition["delta"]}


def study(conditions=GRID, **settings):
    usual = {"analyses": {"mean": mean}, "truth": truth, "replicates": 6, "sample_size": 30}
    return run_study(generate, conditions=conditions, **usual | {"backend": "serial"} | settings)


def built_in(conditions, scenario="model2", **settings):
    usual = {"methods": "sand", "estimands": "ATO", "replicates": 2, "sample_size": 150}
    return run_study(scenario, conditions=conditions, backend="serial", **usual | settings)


def test_a_condition_has_the_rows_and_summary_of_a_study_of_its_own():
    crossed = study()
    alone = study(None, sample_size=80, parameters={"delta": 0.5})
    assert list(crossed.summary)[:4] == ["scenario", "condition", "sample_size", "delta"]
    assert crossed.summary[list(GRID)].values.tolist() == [[20, 0], [20, 0.5], [80, 0], [80, 0.5]]
    for whole, own in (crossed.replicates(), alone.replicates()), (crossed.summary, alone.summary):
        part = whole.query("sample_size == 80 and delta == 0.5").reset_index(drop=True)
        columns = own.columns.drop("seconds", errors="ignore")
        pd.testing.assert_frame_equal(part[columns], own[columns])
    by_hand = crossed.replicates().eval("error = estimate - delta").groupby(list(GRID)).error
    np.testing.assert_allclose(crossed.summary.bias, by_hand.mean())


def test_a_grid_grows_by_what_is_new_and_in_any_order(tmp_path):
    study({"sample_size": [80], "delta": [0]}, replicates=4, output=tmp_path)
    first = contents(tmp_path / "replicates")
    grown = study({"delta": np.array([0.5, 0.0]), "sample_size": [80, 20]}, output=tmp_path)
    assert first.items() <= contents(tmp_path / "replicates").items()
    pd.testing.assert_frame_equal(grown.replicates(), study().replicates())
    whole = contents(tmp_path / "replicates")
    fewer = study([{"delta": 0.5, "sample_size": 20}], output=tmp_path)
    assert contents(tmp_path / "replicates") == whole and fewer.complete
    pd.testing.assert_frame_equal(fewer.summary, grown.summary)
    assert pd.read_parquet(tmp_path / "replicates").condition.nunique() == 4


@pytest.mark.parametrize("levels", [[0, 1], [1]])
def test_other_settings_cannot_slip_in_beside_a_new_level(levels, tmp_path):
    study({"delta": [0]}, output=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"sample_size \(stored 30, now 31"):
        study({"delta": levels}, sample_size=31, output=tmp_path)
    with pytest.raises(InputError, match="factors"):
        study({"delta": levels, "effect": [1]}, output=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("later", [{"mu": 7}, lambda condition: {"mu": 7}])
@pytest.mark.parametrize(("levels", "wanted"), [([3], [1, 2, 7]), ([2, 3], [1, 7, 7])])
def test_a_truth_holds_for_the_conditions_of_its_call(later, levels, wanted, tmp_path, capsys):
    study({"delta": [1]}, output=tmp_path)
    study({"delta": [2]}, output=tmp_path)
    assert "Warning" not in capsys.readouterr().err
    assert study({"delta": levels}, truth=later, output=tmp_path).summary.truth.tolist() == wanted
    assert "repeat the call with every level" in capsys.readouterr().err
    assert set(study({"delta": [1, 2, 3]}, truth=later, output=tmp_path).summary.truth) == {7}
    assert "Warning" not in capsys.readouterr().err


def test_more_replicates_of_fewer_levels_say_how_to_finish(tmp_path):
    study({"delta": [1, 2]}, output=tmp_path)
    found = study({"delta": [2]}, replicates=9, output=tmp_path)
    assert "Run all its conditions with replicates=9" in " ".join(repr(found).split())


def with_known_means(rng, n, kind):
    x = rng.normal(size=n)
    x = (x - x.mean()) / x.std() if kind == "standardized" else x
    e = 1 / (1 + np.exp(-x - 1 - (kind == "score") * 10 / np.sqrt(n)))
    effect = {"effect": x + 10 / np.sqrt(n), "heavy tail": np.exp(2 * x)}.get(kind, 1 + x)
    z = rng.random(n) < e
    return {"x": x, "z": z, "y": x + z * effect, "e": e, "m1": x + effect, "m0": x}


@pytest.mark.parametrize("kind", ["effect", "score", "standardized", "heavy tail"])
def test_a_simulated_truth_that_depends_on_the_size_is_told_of(kind, capsys):
    models = {f"scenario.{name}_models": {"correct": ["x"]} for name in ("score", "outcome")}
    built_in({"sample_size": [50, 100]}, with_known_means, parameters={"kind": kind}, **models)
    told = capsys.readouterr().err
    assert ("is wrong" in told) == (f"the mean {kind} is" in told) == (kind in ("effect", "score"))


def test_a_place_in_a_default_list_or_an_included_scenarios_is_a_factor():
    factors = {"scenario.heterogeneous.0": [4, 6], "scenario.beta.0": [0]}
    crossed = built_in(factors, "paper", effects="heterogeneous", specifications="both_correct")
    alone = built_in(None, effects="heterogeneous", **{"scenario.beta.0": 0}).summary.truth[0]
    truth = crossed.summary.query("scenario == 'model2'").truth
    np.testing.assert_allclose(truth, [alone, alone + 2])


def test_an_unclosed_list_of_levels_is_refused(capsys):
    assert command("run", "+scenario=model2", "conditions.sample_size=[100,200") == 2
    assert "lacks a bracket" in capsys.readouterr().err


def test_a_data_frame_lists_conditions_and_a_taken_name_gets_a_prefix():
    listed = pd.DataFrame({"effect": [2, 3], "delta": [0.5, 1.0], "shape": ["low", "high"]})
    found = study(listed, truth=lambda c: {"mu": c["effect"] * c["delta"] + c["sample_size"]})
    assert found.summary[["condition_effect", "truth"]].values.tolist() == [[2, 31], [3, 33]]
    assert found.replicates()["shape"].unique().tolist() == ["low", "high"]


def test_a_condition_that_always_fails_is_reported_and_can_be_replayed(capsys):
    found = study({"delta": [-1, 0]}, replicates=25)
    assert found.summary.n_used.tolist() == [0, 25] and set(found.failures.delta) == {-1}
    assert "Every replicate failed in 1 condition (delta=-1)" in repr(found)
    assert "replay={'replicate': 0, 'condition': 'delta=-1'}" in capsys.readouterr().err
    with pytest.raises(InputError, match="no such delta"):
        study({"delta": [-1, 0]}, replay={"replicate": 0, "condition": "delta=-1"})
    again = study(replay={"replicate": 3, "delta": 0.5, "sample_size": 20})
    stored = study().replicates().query("replicate == 3 and delta == 0.5 and sample_size == 20")
    assert again.data.y.mean() == again.rows.estimate[0] == stored.estimate.item()
    with pytest.raises(InputError, match="must name one condition, but it fits 4"):
        study(replay=3)


def test_a_condition_whose_tasks_fail_is_given_up_and_the_rest_are_kept(tmp_path):
    with pytest.raises(RunError, match=r"6 tasks kept failing.*no such file"):
        study({"delta": [-2, 0]}, replicates=30, output=tmp_path)
    assert load_study(tmp_path).summary.n_used.tolist() == [30]
    assert study({"delta": [0]}, replicates=30, output=tmp_path).complete


def test_if_every_condition_fails_nothing_is_stored(tmp_path):
    with pytest.raises(InputError, match="every condition of generate all failed"):
        study({"delta": [-1], "sample_size": [5, 6]}, output=tmp_path)
    with pytest.raises(InputError, match=r"For effect=1, the function in truth .*KeyError"):
        study({"effect": [1]}, output=tmp_path)
    assert contents(tmp_path) == {}


@pytest.mark.parametrize(
    ("conditions", "words"),
    [
        ({"delt": [1]}, "Unknown factor 'delt'. Did you mean 'delta'"),
        ({"seed": [1, 2]}, "Unknown factor 'seed'"),
        ({"delta": [1, 1.0]}, "repeats the level 1"),
        ({"delta": []}, "has no levels"),
        ({}, "must map each factor"),
        ([1, 2], "must map each factor"),
        ({"delta": range(200), "effect": range(200)}, "40,000 conditions, and the limit is 10,000"),
        ({"delta": [np.nan]}, "missing value"),
        ({"shape": [np.exp]}, "cannot be stored"),
        ({"sample_size": [20, 1]}, "In the condition sample_size=1"),
        ([{"delta": 1}, {"effect": 1}], "the same factors"),
        ([{"delta": 1}, {"delta": 1}], "delta=1 is repeated"),
        ({"delta": [1], "scenario.parameters.delta": [2]}, "Two factors both set"),
        ({"shape.0": [1], "shape": [[2, 3]]}, "Two factors both set"),
        ({"scenario.name": ["a", "b"]}, "cannot be a factor"),
    ],
)
def test_bad_conditions_are_refused_before_any_work(conditions, words, tmp_path):
    with pytest.raises(InputError, match=words):
        study(conditions, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_built_in_grid_integrates_each_distinct_truth_once(monkeypatch, tmp_path):
    calls, integrate = [], truths.integrate
    monkeypatch.setattr(truths, "integrate", lambda *a: calls.append(a) or integrate(*a))
    factors = {"sample_size": [99, 150], "scenario.noise_sd": [1, 2], "scenario.beta.0": [0, 0.98]}
    crossed = built_in(factors, output=tmp_path)
    assert len(calls) == 2
    alone = built_in(None, **{"scenario.noise_sd": 2, "scenario.beta.0": 0.98}).summary
    part = crossed.summary.tail(len(alone)).reset_index(drop=True)
    pd.testing.assert_frame_equal(part[alone.columns], alone)
    with pytest.raises(InputError, match=r"Did you mean 'scenario\.noise_sd'"):
        built_in({"noise_sd": [1]})


def test_several_scenarios_are_each_crossed():
    summary = built_in({"scenario.homogeneous": [0, 1]}, "paper", effects="homogeneous").summary
    assert summary.groupby("scenario").condition.nunique().tolist() == [2] * 5
    np.testing.assert_allclose(summary.truth, summary["scenario.homogeneous"], atol=1e-12)


def test_a_file_interpolates_its_factors_and_the_command_adds_levels(tmp_path, capsys):
    (tmp_path / "scenario").mkdir()
    (tmp_path / "scenario" / "mine.yaml").write_text(
        f"""
scenario:
  _target_: {__name__}.generate
  sample_size: 40
  parameters: {{delta: 0, effect: "${{scenario.sample_size}}"}}
  analyses: {{mean: {{_target_: {__name__}.mean}}}}
  truth: {{mu: "${{scenario.parameters.delta}}"}}
  conditions: {{delta: [-1, 2], sample_size: [10]}}
"""
    )
    line = ["--config-dir", tmp_path, "+scenario=mine", "backend=serial", f"output={tmp_path}/o"]
    levels = ["conditions.sample_size=100,400", "conditions.shape=[é=1,b]"]
    assert command("run", *line, *levels, "replicates=3") == 0
    rows = load_study(tmp_path / "o").summary.query("delta == 2")
    assert rows.truth.tolist() == [2] * 4 and set(rows["shape"]) == {"é=1", "b"}
    np.testing.assert_allclose(rows.truth + rows.bias, 2 * rows.sample_size, atol=0.5)
    advice = capsys.readouterr().err.partition("run:\n")[2].splitlines()[0]
    assert command(*shlex.split(advice)[1:]) == 2
    assert "no such delta" in capsys.readouterr().err


def test_the_grid_keeps_to_the_oldest_format_that_holds_it(tmp_path):
    needs = {2: {}, 3: {"conditions": {"sample_size": [300]}}, 4: {"stop_at": {"bias_mcse": 1}}}
    for version, keys in needs.items():
        output = tmp_path / str(version)
        run_study("model2", replicates=2, methods="sand", backend="serial", output=output, **keys)
        assert json.loads(text_of(output / "manifest.json"))["format_version"] == version


def test_shards_follow_each_conditions_own_cost():
    cost, sizes = {"a": 0.01, "b": 1.0}, {}
    missing = [Shard(name, 0, 2000) for name in cost]
    pace = Pace(Execution(BackendSettings()), missing, 2)
    for number, shard in enumerate(pace.split(missing)):
        assert number < 2 or sum(pace.work()) == pytest.approx(2020)
        pace.observe(shard, cost[shard.scenario] * len(shard), len(shard))
        sizes.setdefault(shard.scenario, []).append(len(shard))
    assert (max(sizes["a"]), max(sizes["b"])) == (200, 2)


def test_facets_show_the_summary_and_power_runs_along_the_truth():
    found = study({"sample_size": [20, 40, 80], "delta": [0, 0.5], "effect": [1, 2]})
    panels = found.plot("rmse").axes
    assert [ax.get_title() for ax in panels][-1] == "delta = 0.5\ncondition_effect = 2"
    wanted = found.summary.query("delta == 0.5 and condition_effect == 2")
    assert (
        panels[-1].lines[0].get_xydata().tolist() == wanted[["sample_size", "rmse"]].values.tolist()
    )
    curve = found.plot("power", condition_effect=1, sample_size=80).axes[0].lines[0]
    wanted = found.summary.query("sample_size == 80 and condition_effect == 1")
    assert curve.get_xydata().tolist() == wanted[["truth", "rejection_pct"]].values.tolist()


def test_a_report_of_four_factors_has_nested_loops_and_keeps_text_as_text(tmp_path):
    found = study(GRID | {"effect": [1, 2], "shape": ["<b>$x^$", "=1+1"]}, output=tmp_path)
    steps = found.plot("bias").axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(steps[:-1], found.summary.bias)
    page = text_of(found.report())
    assert "&lt;b&gt;$x^$" in page and "<b>$" not in page + found._repr_html_()
    assert (tmp_path / "figures" / "conditions-1-power.pdf").exists()
    assert ",'=1+1," in text_of(tmp_path / "summary.csv")


def test_a_long_grid_names_the_condition_that_is_furthest_from_the_level():
    def lopsided(data, seed):
        row = mean(data, seed)
        return row | {"estimate": row["estimate"] + 5 * (len(data) == 33)}

    done = study(
        {"sample_size": list(range(20, 81))}, analyses={"lopsided": lopsided}, truth={"mu": 0}
    )
    (line,) = [line for line in str(done).splitlines() if line.startswith("mu ")]
    assert "sample_size=33" in line
