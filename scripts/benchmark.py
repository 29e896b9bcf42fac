"""Every figure of docs/performance.md, in one run. It takes about 15 minutes on 2 cores."""

import subprocess
import sys

if __name__ == "__main__":
    for name in ("speed", "large_table", "footprint", "throughput", "own_study"):
        print(f"\n== {name}", flush=True)
        warnings = "ignore:When effects are heterogeneous"
        subprocess.run([sys.executable, "-W", warnings, "-m", f"scripts.{name}"], check=True)
