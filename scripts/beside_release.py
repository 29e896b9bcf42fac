"""A Model 2 data set, in this code and in an earlier commit's, taking turns on one core."""

import argparse
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from pathlib import Path

ROOT, ROUNDS = Path(__file__).parents[1], 15
# Each tree has this function, which leaves out the command's fixed costs.
_SERVER = """
import sys
from scripts.speed import marginal_seconds
for _ in sys.stdin:
    print(marginal_seconds(100), flush=True)
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="39989f7", help="version 0.1.0 unless given")
    archive = subprocess.check_output(["git", "archive", parser.parse_args().commit], cwd=ROOT)
    with ExitStack() as stack:
        earlier = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(tarfile.open(fileobj=io.BytesIO(archive))).extractall(
            earlier, filter="data"
        )
        options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        options["env"] = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        servers = [
            stack.enter_context(
                subprocess.Popen([sys.executable, "-c", _SERVER], cwd=tree, **options)
            )
            for tree in (earlier, ROOT)
        ]

        def ask(server: subprocess.Popen) -> float:
            print(file=server.stdin, flush=True)
            return float(server.stdout.readline())

        rounds = [list(map(ask, servers)) for _ in range(1 + ROUNDS)][1:]  # the first compiles
    before, now = (1000 * statistics.median(times) for times in zip(*rounds, strict=True))
    ratio = statistics.median(old / new for old, new in rounds)
    print(
        f"A data set: {before:.1f} ms then, {now:.1f} ms now; {ratio:.2f} times as fast, by round"
    )


if __name__ == "__main__":
    main()
