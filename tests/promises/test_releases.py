"""Programs written for a release keep their results, and its stored studies open and extend."""

import gzip
import itertools
import json
import shutil
from dataclasses import replace

import pandas as pd
import pytest

from tests.promises import cases, cases_0_2
from tests.promises.record import CASES, EXTENDED, folder_of
from tests.support import KEYS, ROOT, command, rows_of
from wate_dist import load_study

STORED = {
    version: json.loads(gzip.decompress((folder_of(version) / "calls.json.gz").read_bytes()))
    for version in CASES
}
DATA = {version: pd.read_parquet(folder_of(version) / "data.parquet") for version in CASES}
# The parts of each release's results that were wrong. docs/upgrading.md lists them.
SIZES = ("effective_sizes", "largest_shares")
# All that follows from the imputed values, where their models lacked a predictor.
IMPUTED = (
    *("table", "means", "tests", "sensitivity", "unadjusted", "curves", "median_times"),
    *("balance", "baseline", "coefficients", "ks", "variance_ratios", "information"),
    *("propensity", "weights", "score_counts", *SIZES),
)
CORRECTED = {
    "0.3.0": {
        f"{function}: {design}, imputed": IMPUTED
        for function, design in [
            *itertools.product(["estimate", "estimate_survival"], ["blocks", "survey"]),
            ("estimate", "missing outcomes"),
        ]
    }
}
CORRECTED["0.2.0"] = {
    "estimate: by a covariate": SIZES,
    "estimate_survival: by a covariate": SIZES,
    "estimate: by another column": (*SIZES, "overall", "score_counts"),
    "estimate_survival: censoring model": ("table", "means", "tests", "sensitivity", "curves"),
}


def assert_close(found, expected):
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-9)


def assert_as_stored(snapshot, stored, corrected=()):
    found = json.loads(json.dumps(snapshot))
    for part in stored["frames"].keys() - set(corrected):
        assert_close(pd.DataFrame(**found["frames"][part]), pd.DataFrame(**stored["frames"][part]))
    for part in stored["attributes"].keys() - set(corrected):
        assert found["attributes"][part] == stored["attributes"][part]
    assert {key: found["settings"][key] for key in stored["settings"]} == stored["settings"]


@pytest.mark.parametrize("name", STORED["0.1.0"])
def test_calls_of_0_1(name):
    result = cases.run(name, DATA["0.1.0"])
    # The one change that is allowed: `all` has gained a method.
    methods = [method for method in result.settings["methods"] if method != "jack_skew"]
    table = result.table[result.table.method.isin(methods)].reset_index(drop=True)
    result = replace(result, table=table, settings=result.settings | {"methods": methods})
    assert_as_stored(cases.snapshot(result), STORED["0.1.0"][name])


@pytest.mark.parametrize(
    ("version", "name"),
    [
        pytest.param(version, name, marks=[pytest.mark.slow] if "forest" in name else [])
        for version in ("0.2.0", "0.3.0")
        for name in STORED[version]
    ],
)
def test_later_calls(version, name):
    result, stored = CASES[version].run(name, DATA[version]), STORED[version][name]
    assert_as_stored(CASES[version].snapshot(result), stored, CORRECTED[version].get(name, ()))
    assert [k for k in stored["names"] if not hasattr(type(result), k) | hasattr(result, k)] == []


@pytest.mark.parametrize("name", CORRECTED["0.3.0"])
def test_corrected_imputations_move_little_where_the_gaps_are_harmless(name):
    found = CASES["0.3.0"].run(name, DATA["0.3.0"]).table
    stored = pd.DataFrame(**STORED["0.3.0"][name]["frames"]["table"])
    assert (abs(found.estimate - stored.estimate) < stored.se / 2).all()


def test_a_censoring_model_keeps_its_estimates_and_its_bootstraps():
    name = "estimate_survival: censoring model"
    found = cases_0_2.run(name, DATA["0.2.0"]).table
    stored = pd.DataFrame(**STORED["0.2.0"][name]["frames"]["table"])
    drawn = stored.method.str.startswith("boot")
    assert drawn.any()
    assert found.estimate.tolist() == pytest.approx(stored.estimate.tolist(), rel=1e-6)
    assert found.se[drawn].tolist() == pytest.approx(stored.se[drawn].tolist(), rel=1e-6)


@pytest.mark.parametrize(
    ("version", "name"), [(v, name) for v, own in CASES.items() for name in own.studies("")]
)
@pytest.mark.slow
def test_studies_open_and_extend(version, name, tmp_path):
    release = folder_of(version)
    output = shutil.copytree(release / name, tmp_path / name)
    assert command("aggregate", f"output={output}") == 0
    summary = pd.read_csv(release / name / "summary.csv")
    assert_close(pd.read_csv(output / "summary.csv")[summary.columns], summary)

    line = [*CASES[version].studies(release)[name], "backend=serial", f"replicates={EXTENDED}"]
    assert command(*line, f"output={output}") == 0
    expected = pd.read_parquet(release / f"{name}.extended.parquet")
    assert_close(rows_of(output), expected.sort_values(KEYS, ignore_index=True))


FORMAT_2 = ROOT / "tests" / "stored" / "format-2"


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("grid", ["+scenario=model4", "methods=all", "resamples=10", "estimands=[ATE,ATO]"]),
        ("analyses", ["--config-dir", FORMAT_2 / "config", "+scenario=own"]),
    ],
)
def test_format_2_opens_reports_and_extends(name, line, tmp_path):
    output = shutil.copytree(FORMAT_2 / name, tmp_path / name)
    summary = pd.read_csv(output / "summary.csv")
    assert command("aggregate", f"output={output}") == 0
    assert_close(pd.read_csv(output / "summary.csv")[summary.columns], summary)
    assert name == "grid" or command("report", f"output={output}") == 0
    assert command("run", *line, "backend=serial", "replicates=6", f"output={output}") == 0
    expected = pd.read_parquet(FORMAT_2 / f"{name}.extended.parquet")
    assert_close(rows_of(output), expected.sort_values(KEYS, ignore_index=True))


def test_format_3_opens_and_grows(tmp_path):
    stored = ROOT / "tests" / "stored" / "format-3"
    output = shutil.copytree(stored / "conditions", tmp_path / "study")
    summary = pd.read_csv(output / "summary.csv")
    assert command("aggregate", f"output={output}") == 0
    assert_close(pd.read_csv(output / "summary.csv")[summary.columns], summary)
    line = ["--config-dir", stored / "config", "+scenario=own", "conditions.delta=[-1,0.5,2]"]
    assert command("run", *line, "backend=serial", "replicates=6", f"output={output}") == 0
    expected = pd.read_parquet(stored / "conditions.extended.parquet")
    assert_close(load_study(output).replicates()[expected.columns], expected)
