"""The command line: values as people type them, mistakes, and what is printed."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.support import ROOT, analyse, command, patients, text_of
from wate_dist.__main__ import NAMES

SMALL = ["replicates=2", "methods=[sand]", "backend=serial"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run", "+scenario=model2"),
        ("run +scenario=modle2", "Did you mean 'model2'"),
        ("run +scenario=model2 replicats=5", "Did you mean 'replicates'"),
        ("run +scenario=model2 +resample=5", "Did you mean 'resamples'"),
        ("run +scenario=model2 backend.worker=2", "Did you mean 'backend.workers'"),
        ("run +scenario=model2 scenario.noise=2", "Did you mean 'scenario.noise_sd'"),
        ("run +scenario=model2 scenario.beta=[1,2]", "needs 8 numbers"),
        ("run +scenario=model2 methods=[snad]", "Did you mean 'sand'"),
        ("run +scenario=model2 methods=[]", "at least one method"),
        ("run +scenario=model2 effects=[homogenous]", "Did you mean 'homogeneous'"),
        ("run +scenario=model2 backend=spark", "Unknown backend 'spark'"),
        ("run +scenario=model2 backend=serial backend.address=auto", "backend=ray"),
        ("run +scenario=model2 replicates=0", "replicates must be"),
        ("run +scenario=model2 replicates=many", "replicates must be"),
        ("run +scenario=model2 resamples=1", "resamples must be"),
        ("run +scenario=model2 shard_size=0", "shard_size must be"),
        ("run +scenario=model2 seed=1,2", "--multirun"),
        ("run +scenario=model2 replicates", "KEY=VALUE"),
        ("run +scenario=model2 --replicates 5", "--help"),
        ("run +scenario=model2 output=gs://bucket", "folder or an s3://"),
        ("run +scenario=model2 output=/dev/null/study", "Cannot write to output"),
        ("run +scenario=model2 --config-dir absent", "not a folder"),
        ("analyze treatment=z", "data is required"),
        ("analyze +study=nhanes data=absent.csv", "no such file"),
        ("calibrate +study=nhanes data=a.csv cluster=id", "cannot use cluster"),
        ("aggregate", "output is required"),
        ("report output=absent", "no study"),
        ("analyse", "Did you mean 'analyze'"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(line, words, capsys, tmp_path):
    assert command(*line.split()) in (1, 2)
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("argument", ["--help", "typo=1"])
@pytest.mark.slow
def test_help_and_mistakes_import_nothing_heavy(name, argument):
    line = [sys.executable, "-X", "importtime", "-m", f"wate_dist.{name}", argument]
    result = subprocess.run(line, capture_output=True, text=True)
    imported = {entry.rpartition("|")[2].strip() for entry in result.stderr.splitlines()}
    assert "wate_dist.cli.command" in imported
    assert not imported & {"ray", "numba", "pandas", "matplotlib"}
    assert ("example:" in result.stdout and "output" in result.stdout) == (result.returncode == 0)


def test_run_prints_a_table_that_fits_and_writes_only_its_output(tmp_path, capsys):
    assert command("run", "scenario=model5", "replicates=30", "methods=all", "backend=serial") == 0
    printed = capsys.readouterr()
    assert max(map(len, printed.out.splitlines())) <= 100
    assert len(printed.out.splitlines()) <= 26 and "ATO, heterogeneous" in printed.out
    assert "wate-dist report output=results/model5" in printed.out
    assert command("aggregate", "output=results/model5") == 0
    printed = capsys.readouterr()
    assert "model5, heterogeneous effect, both_wrong" in printed.out
    summary = pd.read_csv("results/model5/summary.csv").query("n_used == 30")
    assert f"{summary.coverage_pct.min():.1f}*" in printed.out
    assert "96.7*" not in printed.out
    files = {path.relative_to(tmp_path).as_posix() for path in tmp_path.glob("*/*/*")}
    names = ["manifest.json", "replicates", "summary.csv", "summary.parquet"]
    assert files == {f"results/model5/{name}" for name in names}


@pytest.mark.parametrize("output", ["2024_01", "a b/é,ü", "run=1", "~/x", "${x}", "[1]", "1e3"])
@pytest.mark.slow
def test_outputs_are_taken_as_typed(output, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert command("run", "+scenario=model5", *SMALL, f"output={output}") == 0
    assert (tmp_path / output.removeprefix("~/") / "summary.csv").exists()


@pytest.mark.slow
def test_a_sweep_gets_separate_outputs(tmp_path):
    assert command("run", "-m", "+scenario=model2,model3", "sample_size=60,90", *SMALL) == 0
    for name, size in [("model2", 60), ("model2", 90), ("model3", 60), ("model3", 90)]:
        manifest = json.loads(
            text_of(tmp_path / f"results/{name}/sample_size={size}/manifest.json")
        )
        assert manifest["configuration"]["scenarios"][name]["sample_size"] == size


def test_a_changed_generator_is_another_study(tmp_path, capsys):
    (tmp_path / "scenario").mkdir()
    examples = ROOT / "docs" / "examples"
    settings = text_of(examples / "scenario/skewed.yaml").replace("skewed_errors", "mine")
    (tmp_path / "scenario/own.yaml").write_text(settings)
    source = text_of(examples / "skewed_errors.py")
    for text, status in ((source, 0), (source.replace("+ 2 +", "+ 3 +"), 2)):
        (tmp_path / "mine.py").write_text(text)
        assert command("run", "--config-dir", ".", "+scenario=own", *SMALL) == status
    assert "generator_source" in capsys.readouterr().err


def test_analyze_takes_names_and_formulas_as_typed(capsys):
    names = {"z": "groupe traité", "age": "âge (ans)", "y": "2024_01"}
    data = patients().assign(z=lambda table: table.z.map({0: "no", 1: "01"}))
    data.rename(columns=names).to_csv("mes données.csv")
    formula = "`âge (ans)` + poly(income, 2) + C(site)"
    keys = ["data=mes données.csv", "treatment=groupe traité", "treated=01", "outcome=2024_01"]
    keys += ["covariates=[âge (ans), income]", f"propensity={formula}", "estimands=[ATB(3),att]"]
    assert command("analyze", *keys, "output=out") == 0
    expected = analyse(
        patients(),
        covariates=["age", "income"],
        propensity="age + poly(income, 2) + site",
        estimands=["ATB(3)", "ATT"],
    )
    pd.testing.assert_frame_equal(pd.read_csv("out/estimates.csv"), expected.table)
    balance = pd.read_csv("out/balance.csv", index_col=0)
    np.testing.assert_allclose(balance.loc["âge (ans)"], expected.balance.loc["age"])
    assert f"groupe traité = 01 ({expected.n_treated} rows)" in capsys.readouterr().out
