"""Stores a release's results: `python -m tests.promises.record FOLDER`, run with that release.

FOLDER must hold data.parquet and config/. Nothing that is stored there is ever replaced.
"""

import gzip
import json
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

import wate_dist
from tests.promises import cases
from wate_dist.__main__ import main

STORED, EXTENDED = 2, 5


def record(folder):
    data = pd.read_parquet(folder / "data.parquet")
    results = {
        name: cases.snapshot(wate_dist.estimate(data, **(cases.BASE | settings)))
        for name, settings in cases.calls().items()
    }
    with gzip.open(folder / "calls.json.gz", "xt") as file:
        json.dump(results, file)
    for name, line in cases.studies(folder).items():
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
    record(Path(sys.argv[1]))
