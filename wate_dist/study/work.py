"""One task: a shard's rows, computed and encoded where the worker is."""

import time
from dataclasses import dataclass

import pyarrow as pa

from wate_dist.store import shards
from wate_dist.store.manifest import Manifest
from wate_dist.study import grid
from wate_dist.study.analyses import work as analyses
from wate_dist.study.analyses.definition import AnalysesStudy
from wate_dist.study.definition import Study


def compute(
    study: Study, manifest: Manifest, shard: shards.Shard, verbose: bool = False
) -> tuple[pa.Table, shards.Notes]:
    if isinstance(study, AnalysesStudy):
        return analyses.compute(study, shard, verbose)
    values, remarks = grid.compute(study, shard)
    return shards.grid_table(shard, manifest, values), shards.Notes(remarks)


@dataclass(frozen=True)
class Computed:
    data: bytes  # the shard's file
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
    data = shards.encode(shard, manifest, table, notes)
    return Computed(data, errors, barren, table.num_rows, seconds)
