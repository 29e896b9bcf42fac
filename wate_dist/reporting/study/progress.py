"""A study's progress: a bar on a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Self

from rich import progress
from rich.console import Console

from wate_dist.notices import say

_LINE_SECONDS = 10


class ProgressDisplay:
    def __init__(self, on_advance: Callable[[], None]) -> None:
        self._on_advance = on_advance
        self._bar: progress.Progress | None = None
        self._total = self._done = 0
        self._first: tuple[float, int] | None = None  # rates leave out start-up
        self._printed = -float("inf")

    def begin(self, replicates: int) -> None:
        self._total = replicates
        if not sys.stderr.isatty():
            say(f"Computing {replicates:,} replicates.")
            return
        self._bar = progress.Progress(
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            "replicates,",
            progress.TimeElapsedColumn(),
            "gone,",
            progress.TimeRemainingColumn(),
            "left",
            console=Console(stderr=True),
        )
        self._bar.add_task("", total=replicates)
        self._bar.start()

    def advance(self, replicates: int) -> None:
        self._on_advance()
        self._done += replicates
        if self._bar is not None:
            self._bar.advance(self._bar.task_ids[0], replicates)
            return
        now = time.monotonic()
        since, done_then = self._first = self._first or (now, self._done)
        if now - self._printed >= _LINE_SECONDS or self._done == self._total:
            line = f"{self._done:,}/{self._total:,} replicates"
            if done_then < self._done < self._total:
                left = (self._total - self._done) * (now - since) / (self._done - done_then)
                line += f", about {timedelta(seconds=round(left))} left"
            say(line)
            self._printed = now

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()
