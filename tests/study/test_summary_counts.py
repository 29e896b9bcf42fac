"""The counts and truths of a summary, in studies whose every failure is arranged."""

import contextlib
import itertools
import warnings
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from wate_dist import InputError, run_study
from wate_dist.stats.estimands import TILTS
from wate_dist.stats.procedure import Procedure
from wate_dist.store.opening import open_location
from wate_dist.store.shards import Notes, Remark, Shard
from wate_dist.study import definition, driver, grid, results, sources, summary
from wate_dist.study.analyses import own
from wate_dist.study.scenario import GeneratorError

SERIAL = {"backend": "serial", "sample_size": 10}
DRIFT = itertools.count()


def generate(rng, n, delta=0):
    return pd.DataFrame({"y": rng.normal(size=n), "delta": delta})


def mean(data, seed):
    return {"estimand": "mu", "method": "t", "estimate": data.y.mean(), "se": data.y.sem()}


def picky(data, seed):
    if data.y[0] > 0.5 or data.delta[0] == 9:
        raise ValueError("too high")
    if data.y[1] > 0:
        warnings.warn("one", stacklevel=1)
        warnings.warn("another", stacklevel=1)
    return mean(data, seed) | ({"se": 0.0} if data.y[2] > 0.5 else {})


def firsts(data, seed):
    return pd.DataFrame(
        {"estimand": ["0", "1", "2"], "method": "-", "estimate": data.y[:3], "se": 1}
    )


def test_failures_and_warnings_are_counted_by_replicate(capsys):
    study = run_study(
        generate, analyses={"firsts": firsts, "picky": picky}, replicates=24, **SERIAL
    )
    y = study.replicates().query("specification == 'firsts'").estimate.to_numpy().reshape(-1, 3)
    failed = y[:, 0] > 0.5
    no_error, warned = ~failed & (y[:, 2] > 0.5), ~failed & (y[:, 1] > 0)
    assert failed.sum() > 1 and no_error.any() and warned.any()
    *others, row = study.summary.itertuples()
    assert (row.n_failed, row.n_used) == (failed.sum(), (~failed).sum())
    assert row.n_warned == warned.sum()
    assert row.failures == f"analysis_failed {failed.sum()}"
    assert {(each.n_failed, each.n_warned, each.failures) for each in others} == {(0, 0, "none")}
    told = " ".join(study._summary.warnings())
    assert f"picky in {failed.sum()} replicates" in told and f"in {warned.sum()} replicates" in told
    location, failures = open_location(study.output), Path(study.output, "failed_replicates.csv")
    assert len(pd.read_csv(failures)) == failed.sum()
    replace(study._summary, remarks=study._summary.remarks.query("kind != 'error'")).save(location)
    assert not failures.exists() and list(failures.parent.glob("*warnings*"))
    printed = "".join(capsys.readouterr())
    assert printed.count("In replicate ") == 1
    assert f"In replicate {failed.argmax()}: " in printed


def test_seconds_are_shared_among_the_data_sets_that_were_drawn():
    said = [(0, "a", "", "error"), (1, "a", "f", "error"), (2, "a", "", "warning")]
    notes = Notes([Remark(*each, "text") for each in said], {"f": 18.0})
    reader = results.Reader(None, SimpleNamespace(configuration={"effects": ["a", "b"]}), [])
    reader._take_notes(Shard("s", 0, 5), notes, 5)
    cells = {"effect": ["a"], "specification": ["f"], "scale": ["ratio"]}
    columns = summary._of_analyses(SimpleNamespace(cells=cells), reader)
    assert (list(columns["seconds"]), list(columns["n_warned"])) == ([2], [0])


@pytest.mark.parametrize(
    ("scale", "computed", "stated", "truth"),
    [
        ("difference", -2, None, -2),
        ("difference", 2, 0, 0),
        ("ratio", 2, None, np.nan),
        ("ratio", 2, 0.5, 0.5),
    ],
)
def test_which_truth_a_cell_is_judged_by(scale, computed, stated, truth):
    manifest = SimpleNamespace(
        truths={"s": {"e": {"ATE": computed}}},
        stated_truths={} if stated is None else {"s": {"ATE": stated}},
        configuration={},
    )
    cells = {"effect": ["e"], "estimand": ["ATE"], "scale": [scale]}
    found = results.cell_truths(manifest, "s", cells)
    np.testing.assert_equal(found, [truth])


def test_a_replicate_with_both_caveats_counts_under_each():
    def model(separated, aliased):
        return SimpleNamespace(separated=separated, aliased=aliased)

    counts = {}
    for separated, aliased in itertools.product([False, True], repeat=2):
        scores = SimpleNamespace(scores=SimpleNamespace(model=model(separated, False)))
        fits = SimpleNamespace(
            weighting=scores, models=[model(False, False), model(False, aliased)]
        )
        counts[grid.CAVEATS[grid._caveat(fits)]] = np.array([10**separated * 100**aliased])
    totals = {"caveat": counts, "failed_resamples": {"": 3}, "irregular_resamples": {"": 4}}
    columns = summary._of_grid(SimpleNamespace(totals=totals, is_ok=[0]))
    assert list(columns.values()) == [1010, 1100, 3, 4]


def test_a_study_is_complete_only_if_every_condition_is(tmp_path):
    settings = {"analyses": {"picky": picky}, "output": tmp_path, **SERIAL}
    run_study(generate, conditions={"delta": [0, 9]}, replicates=6, **settings)
    study = run_study(generate, conditions={"delta": [0]}, replicates=7, **settings)
    unfinished = study._summary
    assert not study.complete and "13 of 14 replicates (92%)" in unfinished.all_warnings()[0]
    assert "replicates=7" in unfinished.completeness()
    assert "Every replicate failed in 1 condition (delta=9)." in unfinished.warnings()
    whole = replace(unfinished, stored=dict.fromkeys(unfinished.stored, 7))
    assert whole.all_warnings() == whole.warnings()
    assert "x.parquet" in replace(whole, skipped=["x.parquet"]).all_warnings()[0]
    one_works = pd.concat([whole.table, whole.table.assign(n_used=1)])
    assert not any("Every replicate" in text for text in replace(whole, table=one_works).warnings())


def test_twenty_distinct_warnings_of_one_call_are_kept():
    def noisy(data, seed):
        for letter in "abcdefghijklmnopqrstuvwxyz":
            warnings.warn(letter, stacklevel=1)
        return mean(data, seed)

    assert len(run_study(generate, analyses={"f": noisy}, replicates=1, **SERIAL).warnings) == 20


def test_a_study_in_which_all_fails_is_stopped_with_its_first_message(tmp_path):
    def broken(data, seed):
        raise ValueError("no luck")

    with pytest.raises(InputError, match=r"first 3 replicates.*'first'"):
        analyses = {"first": broken, "second": broken}
        run_study(generate, analyses=analyses, replicates=3, output=tmp_path, **SERIAL)
    assert not (tmp_path / "manifest.json").exists()


@pytest.mark.parametrize(
    ("factors", "begun", "tried", "abandoned"),
    [
        ([], set(), 6, set()),
        ([], {"a"}, 10, set()),
        (["delta"], set(), 10, {"a"}),
        (["delta"], {"a"}, 10, set()),
    ],
)
def test_six_failed_tasks_end_a_scenario_in_which_nothing_has_worked(
    factors, begun, tried, abandoned, monkeypatch
):
    class Pool:
        def run(self, shards, smaller):
            assert (smaller(Shard("a", 0, 1)), len(smaller(Shard("a", 0, 2)))) == ([], 2)
            yield from (SimpleNamespace(item=shard, error="lost") for shard in shards)

    monkeypatch.setattr(driver, "ShardWriter", lambda *_: contextlib.nullcontext())
    study = SimpleNamespace(
        sources={"a": SimpleNamespace(name="a")}, replicates=10, factors=factors, name_of=str
    )
    advanced = []
    progress = SimpleNamespace(
        begin=lambda count, work: advanced.append(-count), advance=advanced.append
    )
    missing = Shard("a", 0, 10).singly()
    pace = SimpleNamespace(work=None, split=reversed, abandoned=set())
    running = driver._Driver(study, None, None, None, progress)
    failures = running._compute([], missing, Pool(), pace, begun)
    assert ([each.item for each in failures], pace.abandoned) == (missing[-tried:], abandoned)
    assert sum(advanced) == (0 if tried == 10 else -5)


def test_every_change_that_a_study_has_lived_through_is_told_once(tmp_path):
    location = open_location(str(tmp_path))
    for change in ("one  edit", "another", "one edit"):
        summary.note_mixing(location, change)
    assert summary._mixing(location) == ["one edit", "another"]


def test_an_edited_analysis_is_refused_or_else_noted(tmp_path, capsys):
    def doubled(data, seed):
        return mean(2 * data, seed)

    settings = {"output": tmp_path, "shard_size": 2, **SERIAL}
    run_study(generate, analyses={"f": mean}, replicates=3, **settings)
    with pytest.raises(InputError, match="recheck=false"):
        run_study(generate, analyses={"f": doubled}, replicates=7, **settings)
    assert "3 replicates are stored; 4 remain" in "".join(capsys.readouterr())
    study = run_study(generate, analyses={"f": doubled}, replicates=7, recheck=False, **settings)
    assert len(study._summary.mixing) == 1 and study.complete


def test_the_grid_marks_a_failed_generator_and_an_empty_arm():
    def draws(rng):
        if (size := next(treated)) is None:
            raise GeneratorError("no data")
        return SimpleNamespace(sizes=(size, 9))

    treated = iter([None, 0])
    scenario = SimpleNamespace(name="s", models=None, sample=draws)
    procedure = Procedure((TILTS["ATE"],), ("sand",))
    study = SimpleNamespace(
        sources={"s": scenario},
        procedure=procedure,
        effects=["e"],
        analyses=grid.Grid(("both_correct",)),
        seed=0,
        level=0.95,
    )
    values, failures = grid._columns(study, Shard("s", 4, 6))
    assert values["status"].to_pylist() == ["generator_failed", "empty_arm"]
    assert failures == [Remark(4, "e", "", "error", "no data")]


@pytest.mark.parametrize(
    ("elastic", "workers", "assumed"), [(True, None, 100), (True, 7, 7), (False, 7, 3)]
)
def test_shards_are_sized_for_the_workers_that_may_come(elastic, workers, assumed, monkeypatch):
    monkeypatch.setattr(driver.plan, "Pace", lambda execution, missing, count: count)
    execution = SimpleNamespace(backend=SimpleNamespace(workers=workers, local_workers=3))
    pool = SimpleNamespace(backend=SimpleNamespace(elastic=elastic))
    assert driver._Driver(None, None, None, execution, None)._pace([], pool) == assumed


def test_an_analysis_that_changes_during_a_run_is_found_afterwards(tmp_path):
    def drifting(data, seed):
        return mean(data + next(DRIFT), seed)

    with pytest.raises(InputError, match="set redo="):
        run_study(generate, analyses={"f": drifting}, replicates=2, output=tmp_path, **SERIAL)
    assert len(summary._mixing(open_location(str(tmp_path)))) == 1


@pytest.mark.parametrize("given", [{}, [mean], {" ": mean}, {1: mean}])
def test_analyses_must_be_functions_by_name(given):
    with pytest.raises(InputError, match="name"):
        own.read_analyses(given)


def test_keywords_go_to_the_function_of_the_truth():
    def truth(condition, shift=0):
        return {"mu": shift}

    assert own.truth_function({"_target_": truth, "shift": 2})({}) == {"mu": 2}
    assert own.truth_function({"mu": 1}) is None


def test_parameters_that_json_lacks_are_stored_by_value_or_else_by_type():
    stored = map(definition._storable, [np.arange(2), np.int64(3), pd.DataFrame()])
    assert list(stored) == [[0, 1], 3, "DataFrame"]


def test_a_stated_truth_outlasts_a_shorter_run_that_states_none(tmp_path):
    def ratio(data, seed):
        return mean(data, seed) | {"estimate": 1.5, "scale": "ratio"}

    settings = {"analyses": {"mean": mean, "ratio": ratio}, "output": tmp_path, **SERIAL}
    run_study(generate, truth={"mu": 5}, replicates=3, **settings)
    run_study(generate, truth={"mu": 1, "nu": 2}, replicates=3, **settings)
    study = run_study(generate, replicates=2, **settings)
    assert (list(study.summary.truth), study.settings["replicates"]) == ([1, 1], 3)
    assert not list(tmp_path.glob("failed*")) + list(tmp_path.glob("*warnings*"))
    unused, scales = study._summary.warnings()
    assert "truth has 'nu', which" in unused and "several scales" in scales
    for table in (study.summary.assign(truth=np.nan), study.summary.assign(scale="ratio")):
        assert replace(study._summary, table=table).warnings() == [unused]


def test_the_reasons_for_failure_are_listed_in_order_where_they_occur():
    status = {"ok": [1, 9], "separated": [2, 0], "never": [0, 0], "empty_arm": [3, 0]}
    totals = {"status": {label: np.array(counts) for label, counts in status.items()}}
    found = summary._failures(SimpleNamespace(totals=totals, is_ok=[None, None]))
    assert list(found) == ["empty_arm 3; separated 2", "none"]


def test_a_subset_of_the_analyses_is_all_that_is_run():
    analyses = {"a": mean, "b": mean, "c": mean}
    study = run_study(
        generate, analyses=analyses, specifications=["c", "a"], replicates=2, **SERIAL
    )
    assert set(study.summary.specification) == {"a", "c"}


def test_a_class_that_cannot_be_made_gives_its_reason():
    with pytest.raises(InputError, match=r"from its class: .*unexpected keyword argument 'size'"):
        own.read_analyses({"a": {"_target_": Notes, "size": 1}})
    with pytest.raises(InputError, match=r"analyses\.a"):
        own.read_analyses({"a": {"size": 1}})


def test_a_generator_that_knows_its_truth_hands_it_on():
    known = SimpleNamespace(population_key="k", population=lambda: iter(["a draw"]))
    source, plain = (own.GeneratedSource("s", 10, None, each) for each in (known, None))
    assert (source.population_key, list(source.population())) == ("k", ["a draw"])
    assert (plain.population_key, list(plain.population())) == (None, [])


def test_the_truth_is_given_the_factors_by_the_names_that_the_user_chose():
    study = run_study(
        generate,
        analyses={"a": mean},
        conditions={"scenario.parameters.delta": [1, 2]},
        truth=lambda condition: {"mu": condition["scenario.parameters.delta"]},
        replicates=2,
        **SERIAL,
    )
    assert list(study.summary.truth) == [1, 2]


def test_stated_truths_are_stored_and_outlast_a_call_with_other_conditions(tmp_path):
    def run(**settings):
        settings |= {"analyses": {"a": mean}, "replicates": 2, "output": tmp_path}
        return run_study(generate, **settings, **SERIAL)

    run(conditions={"delta": [1, 2], "sample_size": [10]}, truth={"mu": 3})
    later = run(conditions={"sample_size": [10], "delta": [4]}, truth={"mu": 3})
    assert list(later.summary.delta) == [1, 2, 4] and list(later.summary.truth) == [3, 3, 3]


@pytest.mark.parametrize(
    ("factor", "path"),
    [
        ("scenarios", "scenario.parameters.scenarios"),
        ("scenario.family", "scenario.family"),
        ("scenario.parameters.name", "scenario.parameters.name"),
    ],
)
def test_where_a_factor_goes(factor, path):
    assert sources.path_of(factor) == path


def test_a_factor_may_lie_inside_a_parameter_or_another_section():
    member = {"_target_": generate, "analyses": None, "parameters": {}}
    sources.check_parameters(["delta.low", "scenario.score_models.correct"], member)
    with pytest.raises(InputError, match="low"):
        sources.check_parameters(["low.delta"], member)


def test_warnings_of_one_kind_are_told_by_the_first():
    def grumbling(data, seed):
        warnings.warn(f"It took {seed} steps", stacklevel=1)
        return mean(data, seed) | {"estimate": seed}

    study = run_study(generate, analyses={"a": grumbling}, replicates=3, **SERIAL)
    (text,) = (own for own in study._summary.warnings() if "warned" in own)
    assert "in 3 replicates, first in 0" in text
    assert f"It took {study.replicates().estimate[0]:.0f} steps" in text


@pytest.mark.parametrize(("given", "levels"), [(3, [3]), ("abc", ["abc"]), ((1, 2), [1, 2])])
def test_a_factor_may_have_a_single_level(given, levels):
    assert sources.read_conditions({"a": given}) == [{"a": level} for level in levels]


def test_each_effect_of_a_scenario_reaches_an_analysis_of_ones_own():
    study = run_study("model5", analyses={"a": mean}, replicates=2, backend="serial")
    assert list(study.summary.effect) == ["homogeneous", "heterogeneous"]


def test_the_grid_hands_on_its_failures(monkeypatch):
    failures = [Remark(4, "e", "", "error", "no data")]
    monkeypatch.setattr(grid, "_columns", lambda *_: ({}, failures))
    monkeypatch.setattr(grid.shards, "grid_table", lambda *_: None)
    assert grid.Grid(()).compute(None, None, None, False)[1] == Notes(failures)


def test_a_stored_condition_that_was_never_begun_is_forgotten_and_the_others_stay(tmp_path):
    settings = {"analyses": {"a": mean}, "replicates": 2, "output": tmp_path, **SERIAL}
    run_study(generate, conditions={"delta": [1, 2, 3]}, truth={"mu": 5}, **settings)
    for shard in (tmp_path / "replicates").glob("*delta_2*"):
        shard.unlink()
    later = run_study(generate, conditions={"delta": [3, 4]}, **settings)
    assert list(later.summary.delta) == [1, 3, 4] and list(later.summary.truth[:2]) == [5, 5]
    assert "unfinished" not in later._summary.completeness()


def test_a_stored_studys_factors_cannot_be_changed(tmp_path):
    settings = {"analyses": {"a": mean}, "replicates": 2, "output": tmp_path, **SERIAL}
    run_study(generate, conditions={"delta": [1]}, **settings)
    with pytest.raises(InputError, match="factors"):
        run_study(generate, conditions={"sample_size": [12]}, **settings)
