"""A worker that is told to stop costs a retry, and is never stored as the user's failure."""

import signal
import subprocess
import sys

import pytest

from tests.processes import driver, ending
from tests.scenarios.steered import StoppedLearner, stop_once
from tests.support import (
    analyse,
    assert_same_numbers,
    assert_same_rows,
    command,
    patients,
    rows_of,
)
from wate_dist import load_study, run_study
from wate_dist.study import generator

pytestmark = pytest.mark.slow


def draw(rng, n):
    return {"x": rng.normal(size=n)}


def study(analysis, backend, **settings):
    settings |= {"replicates": 6, "sample_size": 20, "truth": {"mean": 0}, "backend": backend}
    return run_study(draw, analyses={"mean": analysis}, **settings)


def mean_of(data):
    return {"estimand": "mean", "method": "plain", "estimate": data.x.mean(), "se": data.x.sem()}


@pytest.fixture(scope="module", params=["multiprocessing", "ray", "dask"])
def backend(request):
    return request.param


def test_in_a_generator(steered, undisturbed, backend):
    steered.order("term-11")
    assert command("run", *steered.arguments, f"backend={backend}") == 0
    assert not (steered.controls / "term-11").exists()
    assert_same_rows(rows_of(steered.output), undisturbed)


def test_in_an_analysis(tmp_path, backend):
    (order := tmp_path / "order").touch()

    def analysis(data, seed):
        stop_once(order)
        return mean_of(data)

    study(analysis, backend, output=tmp_path / "stopped")
    assert not order.exists()
    study(analysis, "serial", output=tmp_path / "calm")
    assert_same_rows(rows_of(tmp_path / "stopped"), rows_of(tmp_path / "calm"))


def test_in_a_learner(tmp_path, backend):
    (order := tmp_path / "order").touch()
    settings = {"learner": {"score": "glm", "outcome": StoppedLearner(order)}, "folds": 2}
    stopped = analyse(patients(), backend=backend, **settings)
    assert not order.exists()
    assert_same_numbers(stopped, analyse(patients(), **settings))


def test_a_serial_driver_whose_generator_hides_the_signal(steered, undisturbed):
    steered.order("term-11")
    with driver("run", *steered.arguments, "backend=serial") as process:
        assert ending(process)[0] == 128 + signal.SIGTERM
    assert command("run", *steered.arguments, "backend=serial") == 0
    assert_same_rows(rows_of(steered.output), undisturbed)


def test_a_programs_own_handler_ends_the_program(tmp_path):
    (order := tmp_path / "order").touch()
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))
    try:
        with pytest.raises(SystemExit, match="7"):
            study(lambda data, seed: stop_once(order) or mean_of(data), "serial")
    finally:
        signal.signal(signal.SIGTERM, before)


def test_a_program_that_an_analysis_runs_is_stopped(tmp_path):
    (order := tmp_path / "order").touch()

    def analysis(data, seed):
        subprocess.run(["sh", "-c", f"if rm '{order}' 2>/dev/null; then kill $$; fi"], check=True)
        return mean_of(data)

    assert study(analysis, "serial").failures.empty and not order.exists()


def test_rows_that_a_stop_has_spoilt_are_told_of_and_computed_again(
    steered, undisturbed, monkeypatch, capsys
):
    line = ["run", *steered.arguments, "backend=serial"]
    steered.order("exit-11")
    with monkeypatch.context() as patch:  # what 0.2 stored
        patch.setattr(generator, "failure_in_words", lambda _: "failed with SystemExit: 1")
        assert command(*line) == 0
    steered.release("exit-11")
    for again in (line, ["aggregate", f"output={steered.output}"]):
        capsys.readouterr()
        assert command(*again) == 0
        assert "retry_failed=true" in capsys.readouterr().out
    others = {path: path.stat().st_mtime_ns for path in steered.shards() if "11." not in path.name}
    assert command(*line, "retry_failed=true") == 0
    assert "retry_failed" not in capsys.readouterr().out
    assert_same_rows(rows_of(steered.output), undisturbed)
    assert load_study(steered.output).failures.empty
    assert not (steered.output / "failed_replicates.csv").exists()
    assert others == {path: path.stat().st_mtime_ns for path in others}
    assert len(list(steered.output.glob("set_aside/*"))) == 1
