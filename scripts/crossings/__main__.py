"""Runs the crossing study, and exits with 1 if it finds a fault.

Each result is stored as it comes, so the same command resumes. Results of other code are not used.
"""

import argparse
import hashlib
import json
import re
import sys
import time
from collections.abc import Iterator
from concurrent.futures import as_completed
from pathlib import Path
from typing import Any

import pandas as pd
from loky import get_reusable_executor

import wate_dist
from scripts.crossings import checks, extensions, over_time
from scripts.crossings.axes import AXES, Crossing

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
Record = dict[str, Any]


def _fingerprint() -> str:
    folders = Path(wate_dist.__file__).parent, Path(__file__).parent
    files = (path for folder in folders for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]


def _record(name: str, c: Crossing, seed: int) -> Record:
    start = time.process_time()
    checked = checks.run(name, c, seed)
    return {"check": name, "crossing": str(c), "seconds": time.process_time() - start} | vars(
        checked
    )


def _results(
    tasks: list[tuple[str, Crossing]], path: Path, seed: int, workers: int | None
) -> Iterator[Record]:
    lines = path.read_text().split("\n")[:-1] if path.exists() else []  # the last may be cut short
    done = {(own["check"], own["crossing"]): own for own in map(json.loads, lines)}
    yield from (done[name, str(c)] for name, c in tasks if (name, str(c)) in done)
    pool = get_reusable_executor(workers, env=_ONE_THREAD)
    futures = [
        pool.submit(_record, name, c, seed) for name, c in tasks if (name, str(c)) not in done
    ]
    path.write_text("".join(f"{line}\n" for line in lines))
    try:
        with path.open("a", buffering=1) as file:
            for future in as_completed(futures):
                print(json.dumps(record := future.result()), file=file)
                yield record
    finally:
        pool.shutdown(kill_workers=True)


def _summary(records: pd.DataFrame) -> Iterator[str]:
    records = records.assign(crossings=1, at_fault=records.findings.map(bool))
    totals = records.groupby("check")[["crossings", "at_fault", "comparisons", "seconds"]].sum()
    yield totals.round().to_string()
    measured = pd.json_normalize(records.measured)
    if len(measured.columns):
        yield measured.quantile([0.1, 0.5, 0.9]).T.round(3).to_string()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m scripts.crossings", description=__doc__)
    parser.add_argument(
        "--axis",
        choices=[*AXES, *over_time.FEATURES, *extensions.ANALYSES, *extensions.FEATURES],
        help="only the crossings that use this feature",
    )
    parser.add_argument("--check", choices=checks.CHECKS, action="append")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--output", type=Path, default=Path("results/crossings"))
    given = parser.parse_args()
    tasks = [
        (name, c)
        for name, c in checks.tasks()
        if name in (given.check or checks.CHECKS)
        and (not given.axis or given.axis in re.split("[ =]", str(c)))
    ]
    given.output.mkdir(parents=True, exist_ok=True)
    path, records = given.output / f"{_fingerprint()}-{given.seed}.jsonl", []
    for record in _results(tasks, path, given.seed, given.workers):
        records.append(record)
        if findings := record["findings"]:
            print(f"[{len(records)}/{len(tasks)}] {record['check']}: {record['crossing']}")
            print(*(f"    {what}: {detail}" for what, detail in findings[:3]), sep="\n", flush=True)
    print(*_summary(pd.DataFrame(records)), f"Every finding is in {path}", sep="\n")
    return int(any(record["findings"] for record in records))


if __name__ == "__main__":
    sys.exit(main())
