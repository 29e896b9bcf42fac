"""What Ray costs beside plain processes, and how many cores one driver can feed."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scripts.benchmarks.timing import medians, seconds
from wate_dist.backends.protocol import BackendSettings, Job
from wate_dist.backends.scheduler import run_tasks
from wate_dist.configuration.loading import load_settings
from wate_dist.configuration.overrides import Override
from wate_dist.store import shards
from wate_dist.store.lease import Lease
from wate_dist.store.opening import open_location
from wate_dist.store.writer import ShardWriter
from wate_dist.study import work
from wate_dist.study.building import build_study


def replicates_a_second(*drivers: list[str]) -> float:
    """Run drivers side by side. Rates come from when shards landed, which leaves out start-up."""
    with tempfile.TemporaryDirectory() as scratch:
        line = [sys.executable, "-m", "wate_dist.run", "+scenario=model2", "shard_size=50"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        running = [
            subprocess.Popen([*line, *settings, f"output={scratch}/{i}"], **quiet)
            for i, settings in enumerate(drivers)
        ]
        if any([process.wait() for process in running]):  # noqa: C419  wait for them all
            raise SystemExit("A study failed.")
        times = sorted(path.stat().st_mtime for path in Path(scratch).glob("*/replicates/*"))[2:-2]
    return 50 * statistics.linear_regression(times, range(len(times))).slope


def driver_ceiling(tasks: int = 1000) -> None:
    """Real shards go through Ray and the writer, but the tasks only return them."""
    study = build_study(load_settings("run", [Override("scenario", "model2")]))
    shared, size = (study, study.manifest()), 400  # some seconds of work, as in a large study
    shard = shards.Shard("model2", 0, size)
    data = work.run_shard(shared, shard).files[shard]
    task_seconds = statistics.median(
        seconds(lambda: work.run_shard(shared, shard)) for _ in range(3)
    )
    items = (shards.Shard("model2", size * i, size * (i + 1)) for i in range(tasks))
    landed = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        Lease(location := open_location(scratch)) as lease,
        ShardWriter(location, lease, []) as out,
    ):
        for outcome in run_tasks(BackendSettings("ray", 2), Job(lambda data, _: data, data), items):
            out.write(outcome.item, outcome.value)
            landed.append(time.perf_counter())
    rate = (tasks - 101) / (landed[-1] - landed[100])
    print(
        f"One driver: {rate:.0f} shards a second, of {len(data) / 1024:.0f} KB each, or "
        f"{rate * size * shared[1].n_cells / 1e6:.1f} million rows. A shard is "
        f"{task_seconds:.1f} s of work, so that feeds {rate * task_seconds:,.0f} cores."
    )


def main() -> None:
    serial, ray = medians(
        3,
        lambda: replicates_a_second(*[["backend=serial", "replicates=1000"]] * 2),
        lambda: replicates_a_second(["backend.workers=2", "replicates=2000"]),
    )
    print(f"Replicates a second: 2 serial runs {serial:.0f}, Ray {ray:.0f} ({ray / serial:.0%})")
    driver_ceiling()


if __name__ == "__main__":
    main()
