"""What long work says about itself, on standard error."""

import platform
import re
import shlex
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Self

from wate_dist.errors import printable

FIRST_SECONDS, THEN_SECONDS = 30.0, 60.0
_SAID: set[str] = set()
_IN_A_WORKER = threading.Event()


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def say_unless_in_a_worker(message: str) -> None:
    """For what every worker would say, over the driver's own account of the run."""
    if not _IN_A_WORKER.is_set():
        say(message)


def say_once(message: str) -> None:
    """Once in a process, and not in a worker."""
    if message not in _SAID:
        _SAID.add(message)
        say_unless_in_a_worker(message)


def leave_notices_to_the_driver() -> None:
    _IN_A_WORKER.set()


def as_command(*words: str) -> str:
    """As this system's shell takes them. Windows's command prompt knows only double quotes."""
    if platform.system() != "Windows":
        return shlex.join(words)
    return " ".join(
        word if re.fullmatch(r"[\w+=:.\\/-]+", word) else _quoted(word) for word in words
    )


def _quoted(word: str) -> str:
    # Backslashes count as escapes only where a quote follows them.
    escaped = re.sub(r'(\\*)("|$)', r"\1\1\2\2", word)
    return f'"{escaped}"'


def duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else str(timedelta(seconds=round(seconds)))


class Waiting:
    """Says what is awaited whenever nothing has happened for a while.

    It has a thread of its own, since the caller may be stuck in the very thing that it awaits.
    """

    def __init__(self, awaited: Callable[[], str]) -> None:
        self._awaited, self._done = awaited, threading.Event()
        self.progressed()

    def progressed(self) -> None:
        self._since = time.monotonic()
        self._due = self._since + FIRST_SECONDS

    @contextmanager
    def paused(self) -> Iterator[None]:
        self._due = float("inf")
        yield
        self.progressed()

    def _remind(self) -> None:
        while not self._done.wait(0.5):
            if (now := time.monotonic()) >= self._due:
                self._due = now + THEN_SECONDS
                say(f"After {duration(now - self._since)}, still waiting for {self._awaited()}")

    def __enter__(self) -> Self:
        threading.Thread(target=self._remind, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
