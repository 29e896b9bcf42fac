"""`analyze` on a Parquet file of 10,000,000 rows and 20 covariates."""

import argparse
import os
import subprocess
import sys
import tempfile
import time

_WRITE = """
import sys
from scripts.benchmarks.large_table import table
table(int(sys.argv[1])).to_parquet(sys.argv[2])
"""


def analyze(data: str, output: str) -> tuple[float, float]:
    """The seconds, and the peak memory in GB."""
    covariates = ",".join(f"x{j}" for j in range(20))
    line = [sys.executable, "-m", "wate_dist.analyze", f"data={data}", "treatment=z", "outcome=y"]
    line += [f"covariates=[{covariates}]", f"output={output}"]
    start = time.perf_counter()
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: {' '.join(line)}")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="?", type=int, default=10_000_000)
    with tempfile.TemporaryDirectory() as scratch:
        data = f"{scratch}/data.parquet"
        # In a process of its own, since a child's peak starts from its parent's.
        subprocess.run(
            [sys.executable, "-c", _WRITE, str(parser.parse_args().rows), data], check=True
        )
        seconds, peak = analyze(data, f"{scratch}/output")
    print(f"{seconds:.0f} s, {peak:.2f} GB")


if __name__ == "__main__":
    main()
