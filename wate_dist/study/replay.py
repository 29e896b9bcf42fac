"""Regenerates one replicate in this process, for debugging."""

from collections.abc import Iterator

import pandas as pd

from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.study import work
from wate_dist.study.definition import Study
from wate_dist.study.driver import matching_manifest
from wate_dist.study.scenario import replicate_table


def write_replay(study: Study, location: Location, replicate: int) -> Iterator[str]:
    """Write the replicate's data and then its results, yielding each file's name."""
    manifest = matching_manifest(study, location) or study.manifest()

    def write(name: str, table: pd.DataFrame) -> str:
        location.write(name, table.to_csv(index=False).encode())
        return name

    for scenario in study.scenarios:
        stem = f"replay/{scenario.name}-{replicate}"
        for effect in study.effects:
            data = replicate_table(scenario, study.seed, replicate, effect)
            yield write(f"{stem}-{effect}.csv", pd.DataFrame(data))
        shard = shards.Shard(scenario.name, replicate, replicate + 1)
        rows = shards.to_table(shard, manifest, work.compute(study, shard))
        yield write(f"{stem}-results.csv", rows.to_pandas())
