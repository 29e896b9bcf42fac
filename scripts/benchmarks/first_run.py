"""What a new user waits for: the first study on a machine, a later one, and the least one."""

import os
import statistics
import subprocess
import sys
import tempfile

from scripts.benchmarks.timing import seconds


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{scratch}/kernels"}

        def run(name: str, *settings: str) -> float:
            line = [sys.executable, "-m", "wate_dist.run", "+scenario=model2", *settings]
            line.append(f"output={scratch}/{name}")
            return seconds(
                lambda: subprocess.run(line, env=environment, capture_output=True, check=True)
            )

        first, least = run("first"), run("least", "replicates=2")
        rounds = [(run(f"ray{i}"), run(f"plain{i}", "backend=multiprocessing")) for i in range(3)]
    later, plain = map(statistics.median, zip(*rounds, strict=True))
    print(f"Model 2: {first:.0f} s at first, {later:.0f} s later (ratio {first / later:.2f})")
    print(f"With multiprocessing: {plain:.0f} s. Ray takes {later / plain:.2f} times that.")
    print(f"Two replicates: {least:.1f} s")


if __name__ == "__main__":
    main()
