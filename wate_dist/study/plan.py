"""Which shards remain to be computed, and how large they are."""

import itertools
import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from wate_dist.store.shards import Shard, by_scenario
from wate_dist.study.definition import Execution

SECONDS = 2.0
_GROWTH = 8  # at a time, since the first replicates may be unusually quick
_TAPER = 4  # the last shards are this many times smaller
_MOST_ROWS = 250_000


def _gaps(scenario: str, count: int, parts: tuple[str, ...], held: list[Shard]) -> Iterator[Shard]:
    steps = defaultdict[int, Counter[str]](Counter, {0: Counter(), count: Counter()})
    for shard in held:
        steps[min(shard.start, count)].update(shard.parts)
        steps[min(shard.stop, count)].subtract(shard.parts)
    present, ranges = Counter[str](), []
    for start, stop in itertools.pairwise(sorted(steps)):
        present.update(steps[start])
        ranges.append(Shard(scenario, start, stop, tuple(k for k in parts if not present[k])))
    for lacking, alike in itertools.groupby(ranges, lambda shard: shard.parts):
        if lacking:
            joined = list(alike)
            yield replace(joined[0], stop=joined[-1].stop)


def gaps(counts: Mapping[str, int], parts: tuple[str, ...], stored: list[Shard]) -> list[Shard]:
    """The ranges, below each scenario's count, with the parts that are not stored for them."""
    held = by_scenario(stored)
    return [gap for k, count in counts.items() for gap in _gaps(k, count, parts, held.get(k, []))]


class Pace:
    """Cuts ranges into shards of a few seconds, going by the latest shard of the same scenario."""

    def __init__(self, execution: Execution, missing: list[Shard], workers: int) -> None:
        remaining = sum(map(len, missing))
        self._fixed, self._remaining = execution.shard_size, remaining
        self._most = min(10_000, math.ceil(remaining / (4 * workers)))  # or workers would idle
        self._longest = min(4 * SECONDS, (execution.backend.task_timeout or math.inf) / 4)
        self._sizes: dict[str, int] = {}
        self._left, self._each = Counter[str](), dict[str, float]()  # replicates; their seconds
        for shard in missing:
            self._left[shard.scenario] += len(shard)
        self._spent, self._uncut, self._workers = 0.0, remaining, workers
        self.abandoned: set[str] = set()  # no more of their shards are cut

    def observe(self, shard: Shard, seconds: float, rows: int) -> None:
        each = max(seconds, 1e-6) / len(shard)
        self._left[shard.scenario] -= len(shard)
        self._each[shard.scenario], self._spent = each, self._spent + each * len(shard)
        # A study of thousands of shards gets longer ones, so that one driver feeds more cores.
        wanted = min(max(SECONDS, each * self._remaining / 2000), self._longest) / each
        evidence = max(len(shard), min(len(self._sizes), _GROWTH))  # other conditions are some
        limits = self._most, _GROWTH * evidence, _MOST_ROWS * len(shard) // rows
        self._sizes[shard.scenario] = max(1, min(int(wanted), *limits))

    def work(self) -> tuple[float, float]:
        """The workers' seconds so far, and those to come at each scenario's own latest pace."""
        usual = statistics.median(self._each.values() or [0])
        return self._spent, sum(n * self._each.get(name, usual) for name, n in self._left.items())

    def size(self, scenario: str) -> int:
        usual = self._sizes.get(scenario, 1)
        # The last shards shrink, so that the workers finish together.
        tapered = max(math.ceil(usual / _TAPER), self._uncut // (2 * self._workers))
        return self._fixed or min(usual, tapered)

    def _cut(self, whole: Shard) -> Iterator[Shard]:
        stop = whole.start
        while (start := stop) < whole.stop and whole.scenario not in self.abandoned:
            stop = min(start + self.size(whole.scenario), whole.stop)
            self._uncut -= stop - start
            yield replace(whole, start=start, stop=stop)
        self._uncut -= whole.stop - stop

    def to_come(self) -> int:
        """The most shards that may yet be cut."""
        return math.ceil(self._uncut / (self._fixed or 1))

    def split(self, ranges: list[Shard]) -> Iterator[Shard]:
        """Every range gives one shard first, so that its cost is known when its turn comes."""
        cuts = [self._cut(whole) for whole in ranges]
        for cut in () if self._fixed else cuts:
            yield from itertools.islice(cut, 1)
        for cut in cuts:
            yield from cut
