"""Programs written for a release keep their results, and its stored studies open and extend."""

import gzip
import json
import shutil
from dataclasses import replace

import pandas as pd
import pytest

from tests.promises import cases
from tests.promises.record import EXTENDED
from tests.support import KEYS, ROOT, analyse, command, rows_of

RELEASE = ROOT / "tests" / "stored" / "release-0.1.0"
STORED = json.loads(gzip.decompress((RELEASE / "calls.json.gz").read_bytes()))
DATA = pd.read_parquet(RELEASE / "data.parquet")


def assert_close(found, expected):
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", STORED)
def test_calls(name):
    result = analyse(DATA, **(cases.BASE | cases.calls()[name]))
    # The one change that is allowed: `all` has gained a method.
    methods = [method for method in result.settings["methods"] if method != "jack_skew"]
    table = result.table[result.table.method.isin(methods)].reset_index(drop=True)
    result = replace(result, table=table, settings=result.settings | {"methods": methods})
    found, stored = json.loads(json.dumps(cases.snapshot(result))), STORED[name]
    for part, frame in stored["frames"].items():
        assert_close(pd.DataFrame(**found["frames"][part]), pd.DataFrame(**frame))
    assert found["attributes"] == stored["attributes"]
    assert {key: found["settings"][key] for key in stored["settings"]} == stored["settings"]


@pytest.mark.parametrize("name", cases.studies(RELEASE))
@pytest.mark.slow
def test_studies_open_and_extend(name, tmp_path):
    output = shutil.copytree(RELEASE / name, tmp_path / name)
    assert command("aggregate", f"output={output}") == 0
    summary = pd.read_csv(RELEASE / name / "summary.csv")
    assert_close(pd.read_csv(output / "summary.csv")[summary.columns], summary)

    line = [*cases.studies(RELEASE)[name], "backend=serial", f"replicates={EXTENDED}"]
    assert command(*line, f"output={output}") == 0
    expected = pd.read_parquet(RELEASE / f"{name}.extended.parquet")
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
