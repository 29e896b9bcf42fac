"""A first study on a new machine, whose processor has none of this one's vector instructions."""

import gc
import os
import pickle
import subprocess
import sys

import cloudpickle
import pandas as pd
import pytest

from tests.support import ROOT, analyse, assert_same_numbers, command, patients, rows_of
from wate_dist.analysis.weights import base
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


def test_read_only_arrays_compile_nothing(monkeypatch):
    """Ray's object store hands its arrays out like this."""

    def through_the_store(_, function, shared, items):
        buffers = []
        data = cloudpickle.dumps(shared, protocol=5, buffer_callback=buffers.append)
        shared = pickle.loads(data, buffers=[bytes(each.raw()) for each in buffers])
        return [function(shared, item) for item in items]

    expected = analyse(patients(), methods="all")
    monkeypatch.setattr(base, "map_in_order", through_the_store)
    kernels = [each for each in gc.get_objects() if type(each).__name__ == "CPUDispatcher"]
    before = [len(each.signatures) for each in kernels]
    assert_same_numbers(analyse(patients(), methods="all"), expected, 1e-12)
    assert [len(each.signatures) for each in kernels] == before and any(before)


def test_each_model_of_processor_has_its_own_folder(monkeypatch):
    here = cache._fingerprint()
    monkeypatch.setenv("NUMBA_CPU_NAME", "another")
    assert cache._fingerprint() != here
