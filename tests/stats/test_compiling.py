"""A first study on a new machine, whose processor has none of this one's vector instructions."""

import os
import subprocess
import sys

import pandas as pd
import pytest

from tests.support import ROOT, command, rows_of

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
