"""The figures of docs/performance.md, in one run. It takes 40 minutes or more on 2 cores."""

import subprocess
import sys

PARTS = (
    "speed",
    "beside_release",
    "first_run",
    "footprint",
    "throughput",
    "own_study",
    "many_conditions",
    "large_table",
    "ten_million",
    "in_parts",
    "over_time",
    "other_analyses",
    "each_method",
    "extensions",
    "wide_claims",
    "protocol",
)

if __name__ == "__main__":
    failed = []
    for name in PARTS:
        print(f"\n== {name}", flush=True)
        warnings = "ignore:When effects are heterogeneous"
        if subprocess.run(
            [sys.executable, "-W", warnings, "-m", f"{__package__}.{name}"]
        ).returncode:
            failed.append(name)
    sys.exit(f"These parts failed: {', '.join(failed)}" if failed else 0)
