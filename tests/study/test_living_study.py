"""A study whose methods come, go and change: only new work is done, and nothing stale is kept."""

import functools
import itertools
import json
import queue
import shutil

import numpy as np
import pandas as pd
import pytest

from tests.study import living
from tests.support import ROOT, command, contents, rows_of, text_of
from wate_dist import InputError, load_study, run_study
from wate_dist.store import shards
from wate_dist.study import recheck
from wate_dist.study.analyses import own

HIDDEN = queue.SimpleQueue()  # nothing that reads the code can see what this holds
CLOCK = itertools.count()


@pytest.fixture
def change():
    yield lambda: HIDDEN.put(None)
    while not HIDDEN.empty():
        HIDDEN.get()


def generate(rng, n):
    return pd.DataFrame({"y": rng.normal(size=n)})


def mean(data, seed):
    return {"estimand": "mu", "method": "z", "estimate": data.y.mean(), "se": data.y.sem()}


def study(analyses, output, **settings):
    usual = {"sample_size": 8, "replicates": 12, "backend": "serial"}
    return run_study(generate, analyses=analyses, output=output, **usual | settings)


@pytest.mark.slow
def test_a_study_is_lived_through(tmp_path):
    living.live_through(tmp_path, lambda: pd.read_parquet(tmp_path / "replicates"))
    assert len(pd.read_parquet(tmp_path / "set_aside")) == 200


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        ({"p_value": 0.5}, {"p_value": 0.01}, "p_value of mu by z was 0.5, and is now 0.01"),
        ({"steps": 3}, {"steps": 4}, "steps of mu by z was 3"),
        ({}, {"steps": 4}, "steps of mu by z was nan"),
        ({"estimate": 2}, {"estimate": 2, "scale": "ratio"}, "ci_low"),
        ({"ci_low": 1, "ci_high": 2}, {"ci_low": 1, "ci_high": 2, "scale": "ratio"}, "scale"),
        ({}, {"status": "stuck"}, "was ok, and is now stuck.*redo="),
        ({"status": "stuck"}, {}, "was stuck, and is now ok.*retry_failed"),
        ({}, {"method": "t"}, "other rows"),
        ({}, {"se": "?"}, "must give numbers"),
    ],
)
def test_a_change_in_any_column_is_refused(before, after, words, change, tmp_path):
    analyses = {"f": lambda data, seed: mean(data, seed) | (before if HIDDEN.empty() else after)}
    study(analyses, tmp_path, replicates=2)
    stored = contents(tmp_path)
    change()
    with pytest.raises(InputError, match=words):
        study(analyses, tmp_path, replicates=3)
    assert contents(tmp_path) == stored


@pytest.mark.parametrize("end", [-1, 1])
def test_a_change_in_only_the_most_extreme_replicate_is_found(end, change, tmp_path):
    def capped(data, seed, replicate):
        is_capped = not HIDDEN.empty() and replicate == extreme.queue[0]
        return {"estimand": "mu", "method": "z", "estimate": 0 if is_capped else data.y[0]}

    extreme = queue.Queue()
    rows = study({"f": capped}, tmp_path, replicates=300).replicates()
    extreme.put(int((end * rows.estimate).idxmax()))
    change()
    with pytest.raises(InputError, match=f"replicate {extreme.queue[0]},"):
        study({"f": capped}, tmp_path, replicates=300)


def test_a_time_among_the_columns_is_no_change(tmp_path):
    analyses = {"f": lambda data, seed: mean(data, seed) | {"took": next(CLOCK)}}
    study(analyses, tmp_path, replicates=2)
    assert study(analyses, tmp_path, replicates=3).complete


def test_the_check_keeps_to_its_time(monkeypatch, tmp_path):
    study({"mean": living.mean}, tmp_path)
    living.calls()
    monkeypatch.setattr(recheck, "SECONDS", 0)
    study({"mean": living.mean}, tmp_path)
    assert living.calls() == {"mean": 1}


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_mended_failure_is_found_and_can_be_retried(is_edited, change, tmp_path):
    def fragile(data, seed, replicate):
        if replicate == 77 and HIDDEN.empty():
            raise ValueError("singular")
        return mean(data, seed)

    analyses, settings = {"f": fragile, "mean": living.mean}, {"replicates": 90, "shard_size": 10}
    assert len(study(analyses, tmp_path, **settings).failures) == 1
    change()
    analyses |= {"f": mean} if is_edited else {}
    with pytest.raises(InputError, match="edited" if is_edited else r"77.*now works.*retry_failed"):
        study(analyses, tmp_path, **settings)
    mended = study(analyses, tmp_path, retry_failed=True, **settings)
    assert mended.failures.empty and mended.summary.n_used.tolist() == [90, 90]
    assert [path.name for path in (tmp_path / "set_aside").iterdir()] == [
        "generate-0000070-0000079.f_1.parquet"
    ]
    assert study(analyses, tmp_path, **settings).complete


def test_a_mend_that_changes_other_replicates_needs_redo(tmp_path):
    def fragile(data, seed, replicate):
        return mean(data, seed) | {"estimate": 1 / replicate}

    study({"f": fragile}, tmp_path)
    with pytest.raises(InputError, match=r"no longer comes out.*redo="):
        study({"f": mean}, tmp_path, retry_failed=True)


@pytest.mark.parametrize("by_analysis", [False, True])
def test_files_count_as_code(by_analysis, tmp_path):
    (script := tmp_path / "method.R").write_text("1")
    files = {"f": [script]} if by_analysis else [script]
    again = functools.partial(study, {"f": mean, "g": mean}, tmp_path / "out", replicates=2)
    again(depends_on=files)
    script.write_text("2")
    names = ["f"] if by_analysis else ["f", "g"]
    with pytest.raises(
        InputError, match=r"'method\.R' of the analysis 'f' has been edited"
    ) as error:
        again(depends_on=files)
    assert f"redo={names}" in str(error.value)
    again(depends_on=files, redo=names)
    assert again(depends_on=files).complete


def test_redo_ends_the_warning_of_mixed_results_and_can_be_repeated(change, tmp_path):
    analyses = {"f": lambda data, seed: mean(data + HIDDEN.qsize(), seed)}
    study(analyses, tmp_path, replicates=2)
    change()
    assert "mixes" in repr(study(analyses, tmp_path, replicates=4, recheck=False))
    for count in (1, 2):
        assert "mixes" not in repr(study(analyses, tmp_path, replicates=4, redo="f"))
        assert len(pd.read_parquet(tmp_path / "set_aside")) == 4 * count
        assert len(rows_of(tmp_path)) == 4


def test_an_interrupted_redo_starts_again_after_another_change(change, tmp_path):
    def shifted(data, seed, replicate):
        if replicate == 8 and HIDDEN.qsize() == 1:
            raise KeyboardInterrupt
        return mean(data + HIDDEN.qsize(), seed)

    again = functools.partial(study, {"f": shifted}, tmp_path, shard_size=4, redo=["f"])
    first = again().replicates()
    change()
    with pytest.raises(KeyboardInterrupt):
        again()
    change()
    np.testing.assert_allclose(again().replicates().estimate, first.estimate + 2)


def test_names_that_differ_only_in_case_or_marks_keep_apart(tmp_path):
    names = ["IPW", "ipw", "../i/p", "i p", "\N{GREEK SMALL LETTER ALPHA}"]
    done = study(dict.fromkeys(names, mean), tmp_path, replicates=1)
    assert done.summary.specification.tolist() == names
    assert len({path.name.lower() for path in (tmp_path / "replicates").iterdir()}) == 5


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"redo": ["maen"]}, "Did you mean 'mean'"),
        ({"depends_on": ["absent.R"]}, "Cannot read absent.R"),
        ({"depends_on": {"maen": []}}, "depends_on.maen"),
        ({"depends_on": [3]}, "must list files"),
        ({"stop_at": 0.5}, "must map"),
        ({"stop_at": {"coverage_mcse": 1}}, "Did you mean.*coverage_pct_mcse"),
        ({"stop_at": {"bias_mcse": 0}}, "stop_at.bias_mcse must be"),
    ],
)
def test_refusals(settings, words, tmp_path):
    with pytest.raises(InputError, match=words):
        study({"mean": mean}, tmp_path, **settings)
    assert not contents(tmp_path)


def test_the_grid_cannot_be_redone():
    with pytest.raises(InputError, match="redo is for your own analyses"):
        run_study("model2", redo=["both_correct"], backend="serial")


OLD = {
    "format-2/analyses": [],
    "format-3/conditions": ["conditions.delta=[-1,0.5,2]"],
}


@pytest.mark.parametrize("is_killed", [False, True])
@pytest.mark.parametrize("name", OLD)
def test_an_older_study_takes_a_new_analysis(name, is_killed, tmp_path, monkeypatch):
    stored = ROOT / "tests" / "stored" / name
    output = shutil.copytree(stored, tmp_path / "study")
    before = load_study(output)
    rows, names = before.replicates(), before.settings["analyses"]
    line = ["run", "--config-dir", stored.parent / "config", "+scenario=own", *OLD[name]]
    line += ["backend=serial", "replicates=6", f"scenario.analyses.new._target_={__name__}.mean"]
    if is_killed:  # after the new manifest is saved, and before the old files have gone
        with monkeypatch.context() as patch:
            patch.setattr(shards, "set_aside", lambda _, names: names and pytest.exit("killed"))
            with pytest.raises(pytest.exit.Exception):
                run_study(
                    "own",
                    config_dir=stored.parent / "config",
                    output=output,
                    redo=names[:1],
                    backend="serial",
                )
        pd.testing.assert_frame_equal(load_study(output).replicates(), rows)
    assert command(*line, f"output={output}") == command(*line, f"output={tmp_path}/fresh") == 0
    assert json.loads(text_of(output / "manifest.json"))["format_version"] == 4
    grown, fresh = (
        load_study(each).replicates()[rows.columns] for each in (output, tmp_path / "fresh")
    )
    pd.testing.assert_frame_equal(grown, fresh, rtol=1e-6)
    assert len(rows_of(output)) == len(rows_of(tmp_path / "fresh"))
    assert {*contents(output / "set_aside").values()} == {*contents(stored / "replicates").values()}


def test_a_file_that_leaves_depends_on_is_pointed_out_until_redo(tmp_path, capsys):
    (script := tmp_path / "method.R").write_text("1")
    again = functools.partial(study, {"f": mean}, tmp_path / "out", replicates=2)
    again(depends_on=[script])
    for settings, is_told in (({}, True), ({"redo": "f"}, False), ({}, False)):
        again(**settings)
        assert ("no longer in depends_on" in capsys.readouterr().err) == is_told


def test_a_killed_redo_leaves_no_summary_of_the_old_rows(change, tmp_path, capsys):
    def killed(data, seed):
        if not HIDDEN.empty():
            raise KeyboardInterrupt
        return mean(data, seed)

    study({"f": killed}, tmp_path, replicates=2)
    (tmp_path / "report.html").touch()
    change()
    with pytest.raises(KeyboardInterrupt):
        study({"f": killed}, tmp_path, replicates=2, redo="f")
    assert not list(tmp_path.glob("summary.*")) and "Report again" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("returned", "stored"),
    [
        ({"ci_low": np.nan, "ci_high": np.nan}, {"ci_low": -1.0, "ci_high": 1.0}),
        ({"se": 0.0}, {"se": np.nan, "status": "zero_se"}),
    ],
)
def test_rows_of_the_older_rules_are_extended_with_a_warning(
    returned, stored, change, tmp_path, monkeypatch
):
    analyses = {"f": lambda data, seed: mean(data, seed) | (stored if HIDDEN.empty() else returned)}
    with monkeypatch.context() as patch:
        patch.setattr(own, "Notes", functools.partial(shards.Notes, as_returned=False))
        study(analyses, tmp_path, replicates=2)
    change()
    assert "redo=['f']" in " ".join(study(analyses, tmp_path, replicates=3)._summary.mixing)
    assert "0.3" not in " ".join(study(analyses, tmp_path, redo="f")._summary.warnings())


def test_a_stop_holds_only_for_the_goal_that_it_met(tmp_path):
    def again(sizes, **settings):
        conditions = {"sample_size": sizes}
        return study({"f": mean}, tmp_path, conditions=conditions, truth={"mu": 0}, **settings)

    assert again([8, 9], stop_at={"bias_mcse": 1}, replicates=900).complete
    assert again([8], stop_at={"bias_mcse": 1}, replicates=900).complete
    assert not again([8], stop_at={"bias_mcse": 0.5}, replicates=900).complete
    assert again([8, 9], replicates=201).complete
