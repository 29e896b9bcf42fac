"""Which shards remain to be computed."""

import math
from collections.abc import Iterator

from wate_dist.stats.methods import METHODS
from wate_dist.store.shards import Shard
from wate_dist.study.definition import Study


def gaps(study: Study, stored: list[Shard]) -> list[Shard]:
    """The ranges of wanted replicates that the sorted, disjoint `stored` do not hold."""
    missing = []
    for name in (scenario.name for scenario in study.scenarios):
        start = 0
        end = Shard(name, study.replicates, study.replicates)
        for shard in [*(shard for shard in stored if shard.scenario == name), end]:
            if start < min(shard.start, study.replicates):
                missing.append(Shard(name, start, min(shard.start, study.replicates)))
            start = max(start, shard.stop)
    return missing


def split(ranges: list[Shard], size: int) -> Iterator[Shard]:
    for whole in ranges:
        for start in range(whole.start, whole.stop, size):
            yield Shard(whole.scenario, start, min(start + size, whole.stop))


def default_shard_size(study: Study, remaining: int, workers: int) -> int:
    """A second or two of work, unless that would leave workers idle.

    A study of thousands of shards gets up to four times that, so one driver feeds more cores.
    """
    resampling = any(METHODS[name].kind != "closed" for name in study.procedure.methods)
    passes = 20 + study.procedure.resamples * resampling
    rows = max(scenario.sample_size for scenario in study.scenarios)
    usual = min(200, 22_000_000 // (rows * passes))
    size = min(max(usual, remaining // 2000), 4 * usual)
    return max(1, min(size, math.ceil(remaining / (4 * workers))))
