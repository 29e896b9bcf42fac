"""Regenerates one replicate in this process, for debugging."""

import traceback
from collections.abc import Iterator

import pandas as pd

from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.study import work
from wate_dist.study.claim import matching_manifest
from wate_dist.study.definition import Study
from wate_dist.study.scenario import GeneratorError, replicate_table


def write_replay(study: Study, location: Location, replicate: int) -> Iterator[str]:
    """Write the replicate's data and then its results, yielding each file's name."""
    manifest = matching_manifest(study, location) or study.manifest()

    def write(name: str, table: pd.DataFrame) -> str:
        location.write(name, table.to_csv(index=False).encode())
        return name

    failures = []
    for scenario in study.scenarios:
        stem = f"replay/{scenario.name}-{replicate}"
        for effect in study.effects:
            try:
                data = replicate_table(scenario, study.seed, replicate, effect)
            except GeneratorError as error:
                if error.__cause__:  # seeing where it failed is the point of a replay
                    traceback.print_exception(error.__cause__)
                failures.append(f"{scenario.name} replicate {replicate}: {error}")
                continue
            yield write(f"{stem}-{effect}.csv", pd.DataFrame(data))
        shard = shards.Shard(scenario.name, replicate, replicate + 1)
        rows = shards.to_table(shard, manifest, work.compute(study, shard)[0])
        yield write(f"{stem}-results.csv", rows.to_pandas())
    if failures:
        raise GeneratorError("\n".join(failures))
