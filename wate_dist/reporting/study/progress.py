"""A study's progress: a bar on a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Self

from rich import progress
from rich.console import Console

from wate_dist.notices import say

_FIRST_LINE_SECONDS, _LINE_SECONDS, _BAR_SECONDS = 10, 30, 0.2


class ProgressDisplay:
    def __init__(self, on_advance: Callable[[], None]) -> None:
        self._on_advance = on_advance
        self._bar: progress.Progress | None = None
        self._total = self._done = 0
        self._first: tuple[float, float] | None = None  # rates leave out start-up
        self._due = time.monotonic() + (0 if sys.stderr.isatty() else _FIRST_LINE_SECONDS)

    def begin(self, replicates: int, work: Callable[[], tuple[float, float]]) -> None:
        """Under `stop_at`, each round adds to the total."""
        self._total, self._work, self._first = self._total + replicates, work, None
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], total=self._total)
        if self._bar is not None or not sys.stderr.isatty():
            return
        self._bar = progress.Progress(
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            "replicates,",
            progress.TimeElapsedColumn(),
            "gone{task.description}",
            console=Console(stderr=True),
        )
        self._bar.add_task("", total=replicates)
        self._bar.start()

    def _time_left(self, now: float) -> str:
        done, left = self._work()
        since, done_then = self._first = self._first or (now, done)
        if done <= done_then or self._done == self._total:
            return ""
        return f", about {timedelta(seconds=round(left * (now - since) / (done - done_then)))} left"

    def advance(self, replicates: int) -> None:
        self._on_advance()
        self._done += replicates
        now, pause = time.monotonic(), _LINE_SECONDS if self._bar is None else _BAR_SECONDS
        left = self._time_left(now) if self._first is None or now >= self._due else ""
        if now < self._due and (self._bar is None or self._done < self._total):
            return
        self._due = now + pause
        if self._bar is None:
            say(f"{self._done:,}/{self._total:,} replicates{left}")
        else:
            self._bar.update(self._bar.task_ids[0], completed=self._done, description=left)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()
