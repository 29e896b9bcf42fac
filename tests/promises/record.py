"""Stores a release's results: `python -m tests.promises.record VERSION`, run with that release.

Its folder in tests/stored must hold data.parquet, and any config/. Nothing there is ever replaced.
"""

import gzip
import json
import shutil
import sys
import tempfile

import pandas as pd

import wate_dist
from tests.promises import cases, cases_0_2, cases_0_3
from tests.support import ROOT
from wate_dist.__main__ import main

STORED, EXTENDED = 2, 5
CASES = {"0.1.0": cases, "0.2.0": cases_0_2, "0.3.0": cases_0_3}


def folder_of(version):
    return ROOT / "tests" / "stored" / f"release-{version}"


def record(version):
    assert wate_dist.__version__ == version
    folder, own = folder_of(version), CASES[version]
    data = pd.read_parquet(folder / "data.parquet")
    results = {name: own.snapshot(own.run(name, data)) for name in own.calls()}
    with gzip.open(folder / "calls.json.gz", "xt") as file:
        json.dump(results, file)
    for name, line in own.studies(folder.relative_to(ROOT)).items():
        line = [*line, "backend=serial", "shard_size=10"]
        assert main([*line, f"replicates={STORED}", f"output={folder / name}"]) == 0
        for part in ("figures", "tables"):
            shutil.rmtree(folder / name / part, ignore_errors=True)
        for part in ("report.html", "summary.parquet"):
            (folder / name / part).unlink(missing_ok=True)
        with tempfile.TemporaryDirectory() as longer:
            assert main([*line, f"replicates={EXTENDED}", f"output={longer}"]) == 0
            rows = pd.read_parquet(f"{longer}/replicates")
        rows.to_parquet(folder / f"{name}.extended.parquet", compression="zstd")


if __name__ == "__main__":
    record(sys.argv[1])
