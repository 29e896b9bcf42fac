"""Every local command through its launcher, in folders and files as Windows's users have them."""

import shutil
import subprocess
import sysconfig

import pandas as pd
import psutil
import pytest

from tests.processes import alive, descendants, started, wait_for
from tests.support import ROOT, analyse, assert_same_rows, patients, rows_of, text_of

pytestmark = pytest.mark.slow

LAUNCHER = shutil.which("wate-dist", path=sysconfig.get_path("scripts"))
AGE = "âge ≥ 年"


@pytest.fixture
def folder(tmp_path):
    (own := tmp_path / "Données de l'été (2)").mkdir()
    return own


def typed(folder, *words):
    """Output goes to a pipe, for which Windows has a code page without most of these letters."""
    done = subprocess.run([LAUNCHER, *map(str, words)], cwd=folder, capture_output=True)
    assert done.returncode == 0 and b"Traceback" not in done.stderr, done.stderr
    return done.stdout


def test_an_analysts_commands(folder):
    table = patients().rename(columns={"age": AGE})
    table.to_csv(path := folder / "ma cohorte.csv", encoding="utf-8-sig", lineterminator="\r\n")
    keys = [f"data={path}", "treatment=z", f"covariates=[{AGE},income,site]", "estimands=ATO"]
    typed(folder, "balance", *keys, "output=équilibre")
    keys += ["outcome=y", "methods=[sand,boot1]", "seed=1"]
    for _ in range(2):  # the second replaces the first's files
        typed(folder, "analyze", *keys, f"output={folder / 'résultats finaux'}")
    typed(folder, "calibrate", *keys, "replicates=4", "backend=multiprocessing", "output=étalon")
    expected = analyse(patients(), estimands="ATO", methods=["sand", "boot1"], seed=1).table
    found = pd.read_csv(folder / "résultats finaux/estimates.csv")
    pd.testing.assert_frame_equal(found[["estimate", "se"]], expected[["estimate", "se"]])
    for name in ("équilibre", "résultats finaux"):
        assert AGE in text_of(folder / name / "report.html")
    assert "complete: 4 of 4" in text_of(folder / "étalon/report.html")


def test_a_methodologists_commands(folder):
    for name in ("scenario/skewed.yaml", "skewed_errors.py"):
        (path := folder / "mes scénarios" / name).parent.mkdir(parents=True, exist_ok=True)
        text = f"{text_of(ROOT / 'docs/examples' / name)}# Été\n"
        path.write_text(text, encoding="utf-8-sig", newline="\r\n")
    keys = ["--config-dir", "mes scénarios", "+scenario=skewed", "methods=sand"]
    typed(folder, "run", *keys, "replicates=3", "backend=serial", "output=étude 1")
    typed(folder, "run", *keys, "replicates=6", "backend=multiprocessing", "output=étude 1")
    said = typed(folder, "run", *keys, "replicates=6", "backend=serial", "output=A & B's\\")
    advice = said.decode(errors="replace").partition("For the report, run: wate-dist")[2].strip()
    subprocess.run(f'"{LAUNCHER}" {advice}', shell=True, cwd=folder, check=True)
    assert (folder / "A & B's\\" / "report.html").exists()
    assert_same_rows(rows_of(folder / "étude 1"), rows_of(folder / "A & B's\\"))
    assert b"complete: 6 of 6" in typed(folder, "aggregate", "output=étude 1")
    typed(folder, "report", f"output={(folder / 'étude 1').as_uri()}")
    assert "complete: 6 of 6" in text_of(folder / "étude 1/report.html")


def test_a_killed_driver_leaves_no_worker_and_is_resumed(steered, undisturbed):
    steered.order("hold")
    line = ["run", *steered.arguments, "backend=multiprocessing", "backend.workers=1"]
    with started(LAUNCHER, *line) as launcher:
        wait_for(lambda: steered.holders() and steered.shards())
        processes = descendants(launcher)
        psutil.Process(pd.read_json(steered.output / ".lease", typ="series").pid).kill()
        wait_for(lambda: not alive(processes), 30)
    steered.release()
    typed(steered.controls, *line)
    assert_same_rows(rows_of(steered.output), undisturbed)
