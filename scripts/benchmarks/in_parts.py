"""`analyze` on a folder of Parquet parts with 20 covariates: time, memory, and the logistic fit of
dask-glm, if that is installed. The largest table needs 18 GB of disk.
"""

import argparse
import importlib.util
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from scripts.benchmarks.large_table import table
from scripts.benchmarks.timing import alone

FILE_ROWS = 1_000_000
COVARIATES = [f"x{j}" for j in range(20)]
_DASK_GLM = f"""
import glob, sys, dask, dask.array as da, pandas as pd
from dask_glm import algorithms
from distributed import Client
@dask.delayed
def read(path):
    return pd.read_parquet(path).assign(one=1.0)[["z", "one", *{COVARIATES}]].to_numpy(float)
if __name__ == "__main__":
    local = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", memory_limit=0)
    with Client(n_workers=2, threads_per_worker=1, **local):
        files = sorted(glob.glob(sys.argv[1]))
        parts = [da.from_delayed(read(path), ({FILE_ROWS}, 22), float) for path in files]
        rows = da.concatenate(parts).persist()
        print(getattr(algorithms, sys.argv[2])(rows[:, 1:], rows[:, 0])[:4])
"""


def write(folder: Path, files: int) -> None:
    folder.mkdir(exist_ok=True)
    for number in range(files):
        if not (path := folder / f"part-{number:03}.parquet").exists():
            table(FILE_ROWS, seed=number).to_parquet(path)


def measured(line: list[str]) -> tuple[float, float]:
    """The seconds, and the largest peak of any of its processes in GB."""
    with tempfile.TemporaryFile("w+") as said:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=said)
        while process.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                for own in (process, *process.children(recursive=True)):
                    status = Path(f"/proc/{own.pid}/status").read_text()
                    peak = max(peak, int(re.findall(r"VmHWM:\s+(\d+)", status)[0]))
            time.sleep(0.3)
        said.seek(0)
        if process.returncode:
            raise SystemExit(said.read())
        return time.perf_counter() - start, peak / 2**20


def analyze(name: str, data: str, output: str, workers: int | None) -> float:
    line = [sys.executable, "-m", "wate_dist.analyze", f"data={data}", "treatment=z", "outcome=y"]
    line += [
        f"covariates=[{','.join(COVARIATES)}]",
        f"output={output}",
        f"partitioned={bool(workers)}",
    ]
    line += (
        ["backend=multiprocessing", f"backend.workers={workers}"] if workers else ["backend=serial"]
    )
    seconds, peak = measured(line)
    print(f"{name}: {seconds:.0f} s, largest process {peak:.2f} GB", flush=True)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("millions", nargs="?", type=int, default=100, help="rows of the largest")
    parser.add_argument("--folder", help="where to keep the table for another run")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(flags.folder or f"{scratch}/table")
        alone(write, folder, max(flags.millions, 10))
        ten = f"{folder}/part-00?.parquet"
        whole = analyze("10 million, whole", ten, f"{scratch}/whole", None)
        one = analyze("10 million, one worker", ten, f"{scratch}/one", 1)
        two = analyze("10 million, two workers", ten, f"{scratch}/two", 2)
        print(
            f"Two workers: {two / whole:.2f} of the time whole, "
            f"and {one / two:.2f} times as fast as one."
        )
        found, expected = (pd.read_csv(f"{scratch}/{k}/estimates.csv") for k in ("two", "whole"))
        gap = np.abs(found[["estimate", "se"]] / expected[["estimate", "se"]] - 1).max(axis=None)
        print(f"Estimates and standard errors differ by at most {gap:.0e}.")
        if flags.millions > 10:
            large = analyze(
                f"{flags.millions} million, two workers", str(folder), f"{scratch}/large", 2
            )
            print(
                f"A row takes {large / flags.millions / (two / 10):.2f} of its time at 10 million."
            )
        (script := Path(scratch, "fit.py")).write_text(_DASK_GLM)
        for solver in ("newton", "admm") if importlib.util.find_spec("dask_glm") else ():
            seconds, peak = measured([sys.executable, str(script), ten, solver])
            print(
                f"dask-glm's {solver}: {seconds:.0f} s, largest process {peak:.2f} GB", flush=True
            )


if __name__ == "__main__":
    main()
