"""One task: a shard's rows, computed and encoded where the worker is."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from wate_dist.errors import printable
from wate_dist.store import shards
from wate_dist.store.manifest import Manifest
from wate_dist.study.conditions.condition import Condition
from wate_dist.study.definition import Study


def compute(
    study: Study, manifest: Manifest, shard: shards.Shard, verbose: bool = False
) -> tuple[pa.Table, shards.Notes]:
    table, notes = study.analyses.compute(study, manifest, shard, verbose)
    if study.factors:
        condition = Condition(**manifest.conditions[shard.scenario])
        table = table.set_column(0, "scenario", pa.repeat(condition.scenario, table.num_rows))
        table = table.add_column(1, "condition", pa.repeat(printable(condition.label), len(table)))
    return table, notes


@dataclass(frozen=True)
class Computed:
    files: dict[shards.Shard, bytes]
    errors: list[shards.Remark]
    barren: dict[int, str]  # the replicates in which everything failed, with a message of each
    rows: int
    seconds: float


def run_shard(shared: tuple[Study, Manifest], shard: shards.Shard) -> Computed:
    (study, manifest), start = shared, time.perf_counter()
    table, notes = compute(study, manifest, shard)
    seconds = time.perf_counter() - start
    errors = [remark for remark in notes.remarks if remark.kind == "error"]
    barren = {remark.replicate: remark.message for remark in reversed(errors)}
    if errors and not manifest.is_grid:
        keys = zip(table["replicate"].to_pylist(), table["estimand"].to_pylist(), strict=True)
        answered = {replicate for replicate, estimand in keys if estimand}
        barren = {k: message for k, message in barren.items() if k not in answered}
    return Computed(
        shards.encode(shard, manifest, table, notes), errors, barren, table.num_rows, seconds
    )


def run_task(shared: tuple[Study, Manifest], task: shards.Shard | Callable[[Study], Any]) -> Any:
    """A shard, or a task of `conditions.truths`."""
    return run_shard(shared, task) if isinstance(task, shards.Shard) else task(shared[0])
