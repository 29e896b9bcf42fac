"""`analyze` on a Parquet file of 10,000,000 rows and 20 covariates, beside version 0.2."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from scripts.benchmarks.beside_release import ROOT, checked_out

_WRITE = """
import sys
from scripts.benchmarks.large_table import table
table(int(sys.argv[1])).to_parquet(sys.argv[2])
"""


def analyze(tree: Path, data: str, output: str) -> tuple[float, float]:
    """The seconds, and the peak memory in GB."""
    covariates = ",".join(f"x{j}" for j in range(20))
    line = [sys.executable, "-m", "wate_dist.analyze", f"data={data}", "treatment=z", "outcome=y"]
    line += [f"covariates=[{covariates}]", f"output={output}"]
    start = time.perf_counter()
    process = subprocess.Popen(line, cwd=tree, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: {' '.join(line)}")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="?", type=int, default=10_000_000)
    with tempfile.TemporaryDirectory() as scratch, checked_out("0.2") as earlier:
        data = f"{scratch}/data.parquet"
        # In a process of its own, since a child's peak starts from its parent's.
        subprocess.run(
            [sys.executable, "-c", _WRITE, str(parser.parse_args().rows), data], check=True
        )
        for name, tree in (("now", ROOT), ("0.2", earlier)):
            seconds, peak = analyze(tree, data, f"{scratch}/{name}")
            print(f"{name}: {seconds:.0f} s, {peak:.2f} GB", flush=True)
        now, then = (pd.read_csv(f"{scratch}/{name}/estimates.csv") for name in ("now", "0.2"))
    gap = np.abs(now[["estimate", "se"]] / then[["estimate", "se"]] - 1).max(axis=None)
    print(f"Estimates and standard errors differ by at most {gap:.0e}.")


if __name__ == "__main__":
    main()
