"""Wall time and peak memory of the paper's study, its report, and a summary of ten times that."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import psutil

from wate_dist.store import shards
from wate_dist.store.manifest import load_manifest
from wate_dist.store.opening import open_location


@dataclass
class Footprint:
    seconds: float = 0
    driver: float = 0  # MB
    driver_streaming: float = 0  # while there are workers, so before the summary
    worker: float = 0


def watch(*arguments: str) -> Footprint:
    line, seen, start = [sys.executable, "-m", "wate_dist", *arguments], Footprint(), time.time()
    process = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            own = process.memory_info().rss / 2**20
            seen.driver = max(seen.driver, own)
            for child in process.children(recursive=True):
                if child.name().startswith("ray::_run"):
                    seen.worker = max(seen.worker, child.memory_info().rss / 2**20)
                    seen.driver_streaming = max(seen.driver_streaming, own)
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"This failed: {' '.join(line)}")
    return replace(seen, seconds=time.time() - start)


def repeat_study(source: str, target: str, times: int) -> int:
    """Store a study's rows several times over, as further replicates. Returns the rows."""
    old, new = open_location(source), open_location(target)
    manifest = load_manifest(old)
    count = manifest.replicates
    replace(manifest, configuration=manifest.configuration | {"replicates": times * count}).save(
        new
    )
    for shard, table in shards.read_shards(old, manifest, shards.inventory(old, manifest)[0]):
        values = {name: table[name] for name in table.column_names[6:]}
        for shift in range(0, times * count, count):
            moved = replace(shard, start=shard.start + shift, stop=shard.stop + shift)
            rows = shards.grid_table(moved, manifest, values)
            for part, data in shards.encode(moved, manifest, rows, shards.Notes()).items():
                new.write(f"{shards.FOLDER}/{part.name}", data)
    return times * count * len(manifest.scenarios) * manifest.n_cells


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        paper, tenfold = f"{scratch}/paper", f"{scratch}/tenfold"
        seen = watch("run", "+scenario=paper", "backend.workers=2", f"output={paper}")
        print(f"The paper on 2 workers: {seen.seconds:.0f} s; largest worker {seen.worker:.0f} MB")
        seen = watch("report", f"output={paper}")
        size = Path(paper, "report.html").stat().st_size / 2**20
        print(f"Its report: {seen.seconds:.0f} s, {seen.driver:.0f} MB; the page is {size:.1f} MB")
        sys.stdout.flush()
        subprocess.run(
            [sys.executable, "-m", "scripts.validation.compare_with_paper", paper], check=True
        )
        rows = repeat_study(paper, tenfold, 10)
        seen = watch("aggregate", f"output={tenfold}")
        print(f"aggregate on {rows:,} rows: {seen.seconds:.0f} s, {seen.driver:.0f} MB")
        for replicates in (1000, 10_000):
            settings = [f"replicates={replicates}", "resamples=10", "shard_size=50"]
            seen = watch("run", "+scenario=model2", *settings, f"output={scratch}/{replicates}")
            print(f"Driver while {replicates:,} replicates stream: {seen.driver_streaming:.0f} MB")
    for arguments in (["--help"], ["+scenario=model2", "replicates=0"]):
        line, start = [sys.executable, "-m", "wate_dist.run", *arguments], time.time()
        subprocess.run(line, capture_output=True)
        print(f"run {' '.join(arguments)}: {time.time() - start:.2f} s")


if __name__ == "__main__":
    main()
