"""The README's own study, as a script on every back end and from a notebook's kernel."""

import re
import subprocess
import sys

import psutil
import pytest

from tests.processes import alive, started, wait_for
from tests.support import ROOT, assert_same_rows, rows_of, text_of
from wate_dist import load_study

pytestmark = pytest.mark.slow

EXAMPLE = re.findall(r"(?s)```python\n(.*?)```", text_of(ROOT / "README.md"))[2]


def example(**settings):
    assert EXAMPLE.count("replicates=200") == 1
    return EXAMPLE.replace("replicates=200", f"replicates=24, **{settings!r}")


def script(code, folder):
    (folder / "script.py").write_text(code)
    done = subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    script(example(backend="serial", output="out"), folder)
    return rows_of(folder / "out")


@pytest.mark.parametrize("backend", ["ray", "multiprocessing", "dask"])
def test_back_ends(backend, serial, tmp_path):
    script(example(backend=backend, output="out"), tmp_path)
    assert_same_rows(rows_of(tmp_path / "out"), serial)


def test_a_notebooks_calls_share_one_ray_which_ends_with_the_kernel(serial, tmp_path):
    import nbclient
    import nbformat

    (tmp_path / "helper.py").write_text(
        "K = 0\ndef value(): return K + float(open('value').read())"
    )
    (tmp_path / "later").mkdir()
    (tmp_path / "later" / "value").write_text("5")
    raylets = "[p.pid for p in psutil.Process().children() if p.name() == 'raylet']"
    cells = [
        example(output="out"),
        f"import os, psutil, helper; first = {raylets}; os.chdir('later'); helper.K = 2",
        "mine = lambda data, seed: naive(data, seed) | {'estimate': helper.value()}",
        "run_study(generate, analyses={'m': mine}, truth={'ATE': 0}, sample_size=50, replicates=4)",
        f"assert {raylets} == first and 'RAY_AUTH_TOKEN' not in os.environ; print(*first)",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.execute(notebook, cwd=tmp_path, timeout=180)
    assert_same_rows(rows_of(tmp_path / "out"), serial)
    assert "<td>7.00" in notebook.cells[3].outputs[-1].data["text/html"]
    raylet = int(notebook.cells[4].outputs[0].text)
    wait_for(lambda: not alive(p for p in psutil.process_iter() if p.pid == raylet), 20)


CROSSED = """
import functools, pathlib, sys, time
import pandas as pd
from wate_dist import run_study

@functools.cache
def scale(spread):
    return 1 if spread == 0 else 2 * scale(spread - 1)

def generate(rng, n, delta, spread):
    while delta and n > 10 and pathlib.Path("hold").exists():
        time.sleep(0.05)
    return pd.DataFrame({"y": rng.normal(delta, scale(spread), n)})

def mean(data, seed):
    return {"estimand": "mu", "method": "t", "estimate": data.y.mean(), "se": data.y.sem()}

for step in sys.argv[2:]:
    backend, deltas, replicates = step.split()
    conditions = {"delta": list(map(int, deltas)), "spread": [0, 1], "sample_size": [10, 40]}
    run_study(generate, analyses={"mean": mean}, truth=lambda own: {"mu": own["delta"]},
        conditions=conditions, replicates=int(replicates), backend=backend, output=sys.argv[1])
"""


def test_conditions_grow_across_all_back_ends_and_a_kill(tmp_path):
    (tmp_path / "crossed.py").write_text(CROSSED)
    (tmp_path / "hold").touch()
    line = [sys.executable, "crossed.py", "grown"]
    with started(*line, "serial 0 3", "multiprocessing 10 6", cwd=tmp_path) as killed:
        wait_for(lambda: list(tmp_path.glob("grown/replicates/*delta_1*.parquet")))
        killed.kill()
    (tmp_path / "hold").unlink()
    assert not load_study(tmp_path / "grown").complete
    subprocess.run([*line, "dask 01 6", "ray 201 9"], cwd=tmp_path, check=True)
    subprocess.run([*line[:2], "whole", "serial 012 9"], cwd=tmp_path, check=True)
    grown, whole = (load_study(tmp_path / name) for name in ("grown", "whole"))
    assert len(whole.summary) == 12 and grown.replicates().equals(whole.replicates())
    assert grown.summary.drop(columns="seconds").equals(whole.summary.drop(columns="seconds"))
