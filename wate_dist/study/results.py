"""A stored study's replicates as arrays, one scenario at a time."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wate_dist.stats.arrays import Floats, Ints
from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.store.manifest import Manifest


@dataclass(frozen=True)
class ScenarioResults:
    """Cells are in the order of `Manifest.axes`."""

    name: str
    estimate: Floats  # (cells, replicates)
    se: Floats  # the same; NaN unless the status is ok
    # Totals for each cell, by column and then label ("" for a column of numbers).
    totals: dict[str, dict[str, Ints]]
    damaged: list[str]
    messages: dict[int, str]  # of the generator's failures, by replicate


def _load(
    location: Location, manifest: Manifest, name: str, own: list[shards.Shard]
) -> ScenarioResults:
    cells, filled, damaged = manifest.n_cells, 0, []
    messages: dict[int, str] = {}
    estimate, se = np.empty((2, cells, sum(map(len, own))))
    totals: dict[str, dict[str, Ints]] = defaultdict(
        lambda: defaultdict(lambda: np.zeros(cells, np.int64))
    )
    for shard, table in shards.read_shards(location, manifest, own):
        if table is None:
            damaged.append(shard.name)
            continue
        for column, values in (("estimate", estimate), ("se", se)):
            values[:, filled : filled + len(shard)] = table[column].to_numpy().reshape(-1, cells).T
        filled += len(shard)
        messages |= shards.messages_in(table)
        for column in ("status", "caveat"):
            labelled = table[column].combine_chunks()
            codes = labelled.indices.to_numpy().reshape(-1, cells)
            for code, label in enumerate(labelled.dictionary.to_pylist()):
                totals[column][label] += (codes == code).sum(axis=0)
        for column in ("failed_resamples", "irregular_resamples"):
            totals[column][""] += table[column].to_numpy().reshape(-1, cells).sum(axis=0)
    return ScenarioResults(name, estimate[:, :filled], se[:, :filled], totals, damaged, messages)


def load_results(
    location: Location, manifest: Manifest, stored: list[shards.Shard]
) -> Iterator[ScenarioResults]:
    for name in manifest.scenarios:
        yield _load(location, manifest, name, [shard for shard in stored if shard.scenario == name])
