"""`analyze` on a Parquet file of 10,000,000 rows and 20 covariates."""

import argparse
import subprocess
import sys
import tempfile

from scripts.benchmarks.in_parts import analyze

_WRITE = """
import sys
from scripts.benchmarks.large_table import table
table(int(sys.argv[1])).to_parquet(sys.argv[2])
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="?", type=int, default=10_000_000)
    with tempfile.TemporaryDirectory() as scratch:
        data = f"{scratch}/data.parquet"
        # In a process of its own, since a child's peak starts from its parent's.
        subprocess.run(
            [sys.executable, "-c", _WRITE, str(parser.parse_args().rows), data], check=True
        )
        analyze("In memory", data, f"{scratch}/output", None)


if __name__ == "__main__":
    main()
