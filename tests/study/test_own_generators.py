"""A user's generator may fail, import its neighbours, and change between runs."""

import shlex

import pandas as pd
import pytest

from tests.processes import driver, ending, wait_for
from tests.projects import FILES, project_study, write_project
from tests.support import assert_same_rows, command, contents, rows_of

pytestmark = pytest.mark.slow


def run(*arguments):
    with driver("run", *arguments) as process:
        return ending(process)


@pytest.mark.parametrize("backend", ["serial", "multiprocessing"])
def test_bad_replicates_are_counted_and_can_be_replayed(steered, undisturbed, backend, capsys):
    for order in ("fail-0", "fail-1", "nan-11", "exit-17"):
        steered.order(order)
    status, errors = run(*steered.arguments, f"backend={backend}")
    assert status == 0, errors
    rows, bad = rows_of(steered.output), [0, 1, 11, 17]
    assert set(rows.status[rows.replicate.isin(bad)]) == {"generator_failed"}
    assert_same_rows(*(r[~r.replicate.isin(bad)] for r in (rows, undisturbed)))
    assert set(pd.read_csv(steered.output / "summary.csv").failures) == {"generator_failed 4"}

    (steered.output / "failed_replicates.csv").unlink()
    assert command("aggregate", f"output={steered.output}") == 0
    assert "no data in 4 replicates (0, 1, 11, 17)" in capsys.readouterr().out
    messages = pd.read_csv(steered.output / "failed_replicates.csv", index_col="replicate").message
    for replicate, words in ((1, "on purpose"), (11, "finite, but 100"), (17, "SystemExit")):
        assert words in messages[replicate]

    assert command(*shlex.split(errors.splitlines()[-1])[1:]) == 2
    assert 'raise ZeroDivisionError("on purpose")' in capsys.readouterr().err


def test_a_study_stops_when_its_first_replicates_all_fail(steered):
    for replicate in range(22):
        steered.order(f"fail-{replicate}")
    status, errors = run(*steered.arguments, "backend=serial", "replicates=100000")
    assert status == 2
    assert "The first 20 replicates of steered all failed" in errors
    assert "on purpose" in errors and errors.endswith("replay=0\n")
    assert not contents(steered.output)  # so the mended generator is not refused


def test_a_generator_that_fails_now_and_then_has_a_truth(tmp_path):
    folder = write_project(tmp_path / "project")
    flaky = FILES["own_scores.py"].replace("    return", "    assert x[0] < 1\n    return")
    (folder / "own_scores.py").write_text(flaky)
    status, errors = run(*project_study(folder), "backend=serial", f"output={tmp_path}/out")
    assert (status, "the truth of own leaves out" in errors) == (0, True)
    assert pd.read_csv(tmp_path / "out/summary.csv").truth.tolist() == pytest.approx([1] * 5)


@pytest.mark.parametrize("backend", ["ray", "dask"])
def test_modules_beside_the_generator_reach_embedded_workers(tmp_path, backend):
    study = project_study(write_project(tmp_path / "project"))
    for each in ("serial", backend):
        status, errors = run(*study, f"backend={each}", f"output={tmp_path}/{each}")
        assert status == 0, errors
    assert_same_rows(rows_of(tmp_path / backend), rows_of(tmp_path / "serial"))


def test_an_edited_import_is_noticed_before_anything_is_added(tmp_path, capsys):
    folder, output = write_project(tmp_path / "project"), tmp_path / "out"
    study = [*project_study(folder), "backend=serial", f"output={output}"]
    assert run(*study)[0] == 0
    before = contents(output)
    (folder / "own_parts/sizes.py").write_text("SD = 1.001\n")
    status, errors = run(*study, "replicates=9", "backend=multiprocessing")
    assert (status, contents(output)) == (2, before)
    assert "own replicate 0 no longer comes out as it is stored" in errors
    assert run(*study, "replicates=9", "recheck=false")[0] == 0
    assert rows_of(output).replicate.max() == 8
    assert command("aggregate", f"output={output}") == 0
    assert "mixes results from before and after a change" in capsys.readouterr().out


def test_an_edit_that_changes_only_the_truth(tmp_path):
    folder = write_project(tmp_path / "project")
    study = [*project_study(folder), "backend=serial", f"output={tmp_path}/out"]
    assert run(*study)[0] == 0
    (folder / "own_scores.py").write_text(FILES["own_scores.py"].replace("= 1", "= 2.0"))
    status, errors = run(*study, "replicates=9")
    assert (status, "The truth own.custom.ATE was 1, and is now 2" in errors) == (2, True)


def test_a_change_while_the_study_runs(steered):
    steered.order("hold")
    with driver("run", *steered.arguments, "backend=serial") as process:
        wait_for(steered.shards)
        steered.order("nan-0")
        steered.release()
        status, errors = ending(process)
    assert (status, "replicate 0 no longer comes out" in errors) == (2, True)
    assert (steered.output / "mixed_results.txt").exists()


def test_a_missing_file_is_no_verdict_on_a_replicate(steered, undisturbed):
    steered.order("lose-5")
    assert command("run", *steered.arguments, "backend=serial") == 1
    steered.release("lose-5")
    assert command("run", *steered.arguments, "backend=serial") == 0
    assert_same_rows(rows_of(steered.output), undisturbed)
