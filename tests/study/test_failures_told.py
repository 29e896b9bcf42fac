"""What a study's summary says when parts of it fail."""

import warnings
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from tests.reporting.outline import figures_in_words
from tests.reporting.studies import mean, shifted
from tests.reporting.test_study_numbers import cells_of, summary_of
from wate_dist import RunError, run_study
from wate_dist.reporting.render.document import Document
from wate_dist.reporting.study import digest, report
from wate_dist.store import opening
from wate_dist.store.opening import open_location
from wate_dist.study import remarks
from wate_dist.study.summary import summarize
from wate_dist.version import VERSION

SMALL = {"sample_size": 10, "replicates": 2, "backend": "serial", "analyses": {"mean": mean}}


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


def test_the_columns_of_a_brief_table_and_its_users_text():
    cells = cells_of(estimand=["a\x1b"], specification="b\x1b", condition="c\x1b")
    text = digest._over_conditions(cells, 0.95)
    assert " ".join(text) == "Estimand Analysis Method Worst Mean CP% CP% Reject% MCSE Failed"
    assert "\x1b" not in text.to_csv()


def test_trouble_with_resamples_is_counted():
    cells = cells_of(n=[1], failed_resamples=1200, irregular_resamples=3, scenario="s\x1b")
    (line,) = digest.trouble(summary_of(cells, is_grid=True))
    assert "1,200 resamples had to be left out; 3 kept resamples had a separated" in line
    assert "\x1b" not in line


def said_of(kind, *rows):
    """Each row has a condition's key, a replicate, an effect and a message."""
    common = dict.fromkeys(remarks.COLUMNS, "") | {"kind": kind, "analysis": "f"}
    keys = ("scenario", "replicate", "effect", "message")
    said = pd.DataFrame([common | dict(zip(keys, row, strict=True)) for row in rows])
    conditions = {key: {"scenario": "s", "values": {"n": n}} for n, key in enumerate("ab")}
    manifest = summary_of(cells_of(n=[1]), ["n"]).manifest
    settings = {"conditions": conditions, "scenarios": {key: {} for key in conditions}}
    return list(
        remarks.in_words(replace(manifest, configuration=manifest.configuration | settings), said)
    )


def test_a_replicate_that_fails_counts_once_in_each_condition():
    (text,) = said_of(
        "error", ("a", 0, "x", "First."), ("a", 0, "y", "Then."), ("b", 0, "x", "Last")
    )
    assert text.startswith("s: no result of f in 2 replicates of 2 conditions (n=0; n=1). First. f")


def test_each_kind_of_warning_has_its_own_count_and_conditions():
    rows = [("a", 0, "x", "Hot"), ("b", 1, "x", "Hot"), ("b", 2, "x", "Cold"), ("a", 3, "x", "Wet")]
    assert said_of("warning", *rows) == [
        "s: f warned in 2 replicates of 2 conditions (n=0; n=1). Hot",
        "s: f warned in 1 replicate of 1 condition (n=1). Cold",
        "s: f warned in 1 replicate of 1 condition (n=0). Wet",
    ]


def test_each_kind_of_warning_has_its_own_first_replicate():
    def fickle(data, seed, replicate):
        warnings.warn(["Hot", "Cold"][replicate], stacklevel=1)
        return mean(data, seed)

    study = run_study(shifted, **SMALL | {"analyses": {"fickle": fickle, "mean": mean}})
    said = " ".join(str(study).split())
    assert "first in 0. UserWarning: Hot" in said and "first in 1. UserWarning: Cold" in said
    assert list(study.summary.n_warned) == [2, 0]


def published(output):
    with mock.patch.object(Document, "publish", autospec=True) as publish, figures_in_words():
        report.publish_study(open_location(str(output)))
    return publish.call_args.args[0]


def test_the_report_of_a_study_that_is_not_whole_warns_of_that(tmp_path):
    run_study(shifted, conditions={"shift": [0, 1]}, output=tmp_path, shard_size=1, **SMALL)
    min(tmp_path.glob("replicates/*.parquet")).unlink()
    summary, document = summarize(open_location(str(tmp_path))), published(tmp_path)
    assert document.warnings[0] == summary.completeness()
    assert document.configuration["first condition"]["parameters"] == {"shift": 0}


def test_few_drawings_wait_in_memory(monkeypatch):
    pool = mock.Mock(**{"submit.side_effect": lambda *given: mock.Mock()})
    monkeypatch.setattr(report, "cpu_count", lambda: 2)
    monkeypatch.setattr(report, "ProcessPoolExecutor", lambda *given, **options: pool)
    drawing = report.Drawing(9)
    for _ in range(7):
        drawing.add(print)
    assert [part.result.called for part in drawing._parts] == [True] * 2 + [False] * 5


def test_a_report_has_the_stated_truth_and_the_versions(tmp_path):
    for value in (1, 2):  # a truth can be corrected
        run_study(shifted, truth={"mean": value}, output=tmp_path, **SMALL)
    document = published(tmp_path)
    assert document.configuration["truth"] == {"shifted": {"mean": 2}}
    assert document.versions["wate_dist"] == VERSION and not opening.is_temporary(str(tmp_path))


@pytest.mark.parametrize("analyses", [None, {"mean": mean}])
def test_the_sections_of_several_scenarios_are_folded(analyses, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "cpu_count", lambda: 1)
    for module in (report.cell_sections, report.grid_sections):
        monkeypatch.setattr(module, "sections", lambda *given: [given[-1]])
    settings = {"effects": "homogeneous", "output": tmp_path}
    settings |= {} if analyses else {"methods": "sand", "estimands": "ATO"}
    run_study("paper", **SMALL | settings | {"analyses": analyses, "sample_size": 300})
    _, folded = report._read_and_draw(open_location(str(tmp_path)))
    assert len(folded) > 1 and all(folded)


def test_a_condition_that_fails_in_one_scenario_alone_is_told():
    cells = cells_of(scenario=["s", "t"], n=1, n_used=[0, 9])
    assert list(summary_of(cells, ["n"])._about_conditions()) == [
        "Every replicate failed in 1 condition (1)."
    ]


def test_a_study_prints_no_traceback_but_a_replay_does(tmp_path, capsys):
    settings = SMALL | {"analyses": {"mean": mean, "broken": lambda data, seed: 1 / 0}}
    for replay in (None, 0):
        with suppress(RunError):
            run_study(shifted, output=tmp_path, replay=replay, **settings)
        assert ("Traceback" in capsys.readouterr().err) == (replay == 0)


def test_one_scenario_of_ones_own_is_unfolded_and_is_no_calibration(tmp_path):
    study = run_study(shifted, output=tmp_path, **SMALL)
    document = published(tmp_path)
    assert not any(section.folded for section in document.sections)
    assert document.title == "Simulation study: shifted"
    assert study._repr_html_().count("<p>") == len(
        [*filter(None, digest.closing_lines(study._summary))]
    )


def test_each_analysis_has_its_own_failures_and_warnings():
    def failing(every):
        def analysis(data, seed, replicate):
            warnings.warn(f"One in {every}", stacklevel=1)
            return mean(data, seed) if replicate % every else 1 / 0

        return analysis

    settings = {"analyses": {"a": failing(2), "b": failing(4)}, "replicates": 4}
    said = " ".join(str(run_study(shifted, **SMALL | settings)).split())
    assert "of a in 2 replicates (0, 2)" in said and "of b in 1 replicate (0)" in said
    assert said.count("One in 2") == said.count("One in 4") == 1
