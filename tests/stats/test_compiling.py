"""A first study on a new machine, whose processor has none of this one's vector instructions."""

import contextlib
import gc
import os
import pickle
import subprocess
import sys

import cloudpickle
import pandas as pd
import pytest

from tests.processes import ending, started
from tests.support import ROOT, analyse, assert_same_numbers, command, patients, quietly, rows_of
from wate_dist.analysis import inference
from wate_dist.stats.fast import cache

STUDY = ("run", "+scenario=model2", "replicates=3", "resamples=50", "backend=serial")


@pytest.mark.slow
def test_kernels_are_compiled_once_and_give_the_same_rows_on_any_processor(tmp_path):
    machine = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels"), "NUMBA_CPU_NAME": "generic"}

    def run(name):
        done = subprocess.run(
            [sys.executable, "-m", "wate_dist", *STUDY, f"output={tmp_path / name}"],
            env=os.environ | machine | {"NUMBA_DEBUG_CACHE": "1"},
            cwd=ROOT,
            capture_output=True,
            text=True,
            check=True,
        )
        # The study itself only loads kernels: it found every one compiled.
        assert "data loaded" in done.stdout
        assert "data saved" not in done.stdout
        return done.stderr

    assert "Compiling" in run("first")
    assert "Compiling" not in run("later")
    assert command(*STUDY, f"output={tmp_path / 'here'}") == 0
    pd.testing.assert_frame_equal(
        rows_of(tmp_path / "first"), rows_of(tmp_path / "here"), rtol=1e-9
    )


TOO_NEW = "raise ImportError('Numba needs NumPy 2.2 or less. Got NumPy 9.0.')"
BOOTSTRAPS = """
import sys, wate_dist
data = wate_dist.simulate("model2", n=300)
for _ in range(2):
    result = wate_dist.estimate(data, "z", "y", ["x1", "x2"], methods="all", resamples=60, seed=1)
result.table.to_pickle("table")
wate_dist.run_study("model2", replicates=2, resamples=20, backend="multiprocessing", output="out")
"""


@pytest.fixture(scope="module")
def with_numba(tmp_path_factory):
    folder = tmp_path_factory.mktemp("with-numba")
    with contextlib.chdir(folder):
        quietly(exec, BOOTSTRAPS, {})
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("reason", ["NUMBA_DISABLE_JIT is set", "Numba needs NumPy 2.2 or less"])
def test_without_numba_the_numbers_are_the_same_and_it_is_said_once(reason, with_numba, tmp_path):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken/numba.py").write_text(TOO_NEW)
    machine = {"NUMBA_DISABLE_JIT": "1"} if "JIT" in reason else {"PYTHONPATH": "broken"}
    line = [sys.executable, "-c", BOOTSTRAPS]
    with started(*line, environment=machine, cwd=tmp_path) as process:
        status, said = ending(process)
    assert status == 0, said
    assert (said.count("Numba cannot be used"), reason in said) == (1, True)
    assert "Compiling" not in said
    for read in (lambda own: pd.read_pickle(own / "table"), lambda own: rows_of(own / "out")):
        pd.testing.assert_frame_equal(read(tmp_path), read(with_numba), rtol=1e-7)


def test_read_only_arrays_compile_nothing(monkeypatch):
    """Ray's object store hands its arrays out like this."""

    def through_the_store(_, function, shared, items):
        buffers = []
        data = cloudpickle.dumps(shared, protocol=5, buffer_callback=buffers.append)
        shared = pickle.loads(data, buffers=[bytes(each.raw()) for each in buffers])
        return [function(shared, item) for item in items]

    expected = analyse(patients(), methods="all")
    monkeypatch.setattr(inference, "map_in_order", through_the_store)
    kernels = [each for each in gc.get_objects() if type(each).__name__ == "CPUDispatcher"]
    before = [len(each.signatures) for each in kernels]
    assert_same_numbers(analyse(patients(), methods="all"), expected, 1e-12)
    assert [len(each.signatures) for each in kernels] == before and any(before)


def test_each_model_of_processor_has_its_own_folder(monkeypatch):
    here = cache._fingerprint()
    monkeypatch.setenv("NUMBA_CPU_NAME", "another")
    assert cache._fingerprint() != here
