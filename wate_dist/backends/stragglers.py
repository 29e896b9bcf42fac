"""The tasks in flight, and which of them deserve another copy.

A node can vanish without a word, and its back end may not notice for minutes. Results do not
depend on who computes them, so the driver sends such a task again and takes the first answer.
"""

import statistics
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from wate_dist.backends.stops import GRACE_SECONDS

STRAGGLER_SECONDS = 5.0  # at least; before that, an idle worker is left idle
DEADLINE_SECONDS = 60.0  # at least, when there is no task_timeout
_TIMES_USUAL = 3
_TRANSIT_SECONDS = 5


@dataclass(eq=False)
class Copy:
    """One submission of an item."""

    item: Any
    future: Future[Any]
    replaces: int = 0  # how many overdue copies came before it


@dataclass
class Task:
    attempt: int
    copies: list[Copy] = field(default_factory=list)
    was_duplicated: bool = False


class Clock:
    """Times the copies, which back ends run roughly in the order of their submission."""

    def __init__(self, task_timeout: float | None) -> None:
        self._task_timeout = task_timeout
        self._waiting: dict[Copy, None] = {}  # an ordered set
        self._started: dict[Copy, float] = {}  # presumably: the driver does not see the queue
        self._durations: deque[float] = deque(maxlen=200)

    def __len__(self) -> int:
        return len(self._waiting) + len(self._started)

    def __contains__(self, copy: Copy) -> bool:
        return copy in self._waiting or copy in self._started

    def add(self, copy: Copy, now: float) -> None:
        if copy.replaces:  # lost copies may seem to fill every core, so it cannot wait for one
            self._started[copy] = now
        else:
            self._waiting[copy] = None

    def remove(self, copy: Copy) -> None:
        self._waiting.pop(copy, None)
        self._started.pop(copy, None)

    def _start_oldest(self, count: int, now: float) -> None:
        for copy in list(islice(self._waiting, max(count, 0))):
            del self._waiting[copy]
            self._started[copy] = now

    def fill(self, cores: int, now: float) -> None:
        self._start_oldest(cores - len(self._started), now)

    def succeeded(self, copy: Copy, now: float) -> None:
        if copy in self._waiting:  # so all that it overtook have had their turn too
            self._start_oldest(list(self._waiting).index(copy), now)
        elif not copy.replaces:
            self._durations.append(now - self._started[copy])

    def _running_for(self, seconds: float, now: float) -> Iterator[Copy]:
        """Each replacement is given twice as long, in case the task is only slow."""
        for copy, start in list(self._started.items()):
            if now - start > seconds * 2**copy.replaces:
                yield copy

    def stragglers(self, now: float) -> Iterator[Copy]:
        """Those that have run far longer than is usual, oldest first."""
        if self._durations:
            usual = statistics.median(self._durations)
            yield from self._running_for(max(STRAGGLER_SECONDS, _TIMES_USUAL * usual), now)

    def overdue(self, now: float) -> Iterator[Copy]:
        """Those from which a living worker would have answered by now."""
        deadline = max(DEADLINE_SECONDS, _TIMES_USUAL * max(self._durations, default=0))
        if self._task_timeout:
            limit = self._task_timeout + GRACE_SECONDS + _TRANSIT_SECONDS
            deadline = min(deadline, limit) if self._durations else limit
        return self._running_for(deadline, now)
