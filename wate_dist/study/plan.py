"""Which shards remain to be computed, and how large they are."""

import math
from collections.abc import Iterator

from wate_dist.store.shards import Shard
from wate_dist.study.definition import Execution, Study

SECONDS = 2.0
_GROWTH = 8  # at a time, since the first replicates may be unusually quick
_MOST_ROWS = 250_000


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


class Pace:
    """Cuts ranges into shards of a few seconds, going by the latest shard of the same scenario."""

    def __init__(self, execution: Execution, remaining: int, workers: int) -> None:
        self._fixed, self._remaining = execution.shard_size, remaining
        self._most = min(10_000, math.ceil(remaining / (4 * workers)))  # or workers would idle
        self._longest = min(4 * SECONDS, (execution.backend.task_timeout or math.inf) / 4)
        self._sizes: dict[str, int] = {}

    def observe(self, shard: Shard, seconds: float, rows: int) -> None:
        each = max(seconds, 1e-6) / len(shard)
        # A study of thousands of shards gets longer ones, so that one driver feeds more cores.
        wanted = min(max(SECONDS, each * self._remaining / 2000), self._longest) / each
        limits = self._most, _GROWTH * len(shard), _MOST_ROWS * len(shard) // rows
        self._sizes[shard.scenario] = max(1, min(int(wanted), *limits))

    def size(self, scenario: str) -> int:
        return self._fixed or self._sizes.get(scenario, 1)

    def split(self, ranges: list[Shard]) -> Iterator[Shard]:
        for whole in ranges:
            stop = whole.start
            while (start := stop) < whole.stop:
                stop = min(start + self.size(whole.scenario), whole.stop)
                yield Shard(whole.scenario, start, stop)
