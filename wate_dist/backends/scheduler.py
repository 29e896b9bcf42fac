"""Feeds tasks to any back end: a bounded number at a time, with retries and time limits."""

import importlib
import queue
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from operator import length_hint
from typing import Any

from wate_dist.backends.protocol import (
    Backend,
    BackendSettings,
    Cancelling,
    Job,
    NoWorkerError,
    Queueing,
    Spread,
)
from wate_dist.backends.stops import TaskTimeoutError
from wate_dist.backends.stragglers import Clock, Copy, Task
from wate_dist.errors import InputError, RunError, counted, listing
from wate_dist.notices import Waiting, duration, say

_LINE_SECONDS = 10
_EMBEDDED_SECONDS = 60  # nothing will bring an embedded cluster's workers back
ATTEMPTS = 3
_MOST_COPIES = 3  # of one task, in flight together
_NO_LIMIT = "backend.{}_timeout sets a limit, in seconds."
Divide = Callable[[Any], Sequence[Any]]


class Census:
    def __init__(self, backend: Backend, settings: BackendSettings) -> None:
        self._backend, self._limit = backend, settings.no_workers_timeout
        self._spread = backend if backend.elastic and isinstance(backend, Spread) else None
        self._queueing = backend if isinstance(backend, Queueing) else None
        if not (self._limit or backend.elastic):
            self._limit = _EMBEDDED_SECONDS
        self.cores = 0
        self._had_cores_at = time.monotonic()
        self._told, self._told_at = "", -float("inf")

    def why_no_workers(self) -> str:
        if self._queueing:
            return self._queueing.queue_in_words()
        return "Check its autoscaler and quotas."

    def take(self, tasks: int) -> None:
        """`tasks` are unfinished, and a back end that has a queue sizes itself to them."""
        if self._queueing:
            self._queueing.expect(tasks)
        self.cores, now = self._backend.cores(), time.monotonic()
        if now - self._told_at > _LINE_SECONDS:
            self.tell()
        if self.cores:
            self._had_cores_at = now
        elif self._limit and now - self._had_cores_at > self._limit:
            raise RunError(
                f"There were no workers in {self._backend.place} for "
                f"backend.no_workers_timeout={self._limit:g} seconds. {self.why_no_workers()}"
            )

    def tell(self) -> None:
        """Say the cluster's size, if it has changed. A run on the head alone should not pass."""
        if self._spread is None:
            return
        size = "no workers"
        if self.cores:
            size = f"{counted(self.cores, 'core')} on {counted(self._spread.hosts(), 'host')}"
        if size != self._told:
            say(f"The cluster has {size}.")
            self._told, self._told_at = size, time.monotonic()


@dataclass(frozen=True)
class Finished:
    item: Any
    value: Any = None
    error: str | None = None  # set once every attempt has failed


def _failure(future: Future[Any]) -> BaseException | None:
    error = CancelledError() if future.cancelled() else future.exception()
    return getattr(error, "cause", None) or error  # Ray wraps a task's exception


class _Run:
    """Some items on their way through a back end."""

    def __init__(
        self, backend: Backend, task_timeout: float | None, items: Iterable[Any], divide: Divide
    ) -> None:
        self._backend, self._task_timeout, self._divide = backend, task_timeout, divide
        self._cancelling = backend if isinstance(backend, Cancelling) else None
        self._queueing = backend if isinstance(backend, Queueing) else None
        self._evictions = 0
        self._items = iter(items)
        self._fresh = ((item, 1) for item in self._items)
        self._retries: deque[tuple[Any, int]] = deque()
        self._clock = Clock(task_timeout)
        self._finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        # A callback that held its copy would make a cycle, and keep the result in memory.
        self._copies: dict[Future[Any], Copy] = {}
        self._reviewed_at = time.monotonic()
        self.tasks: dict[Any, Task] = {}  # the unfinished ones, by item
        self.all_submitted = False

    def unfinished(self) -> int:
        """Items that a generator has yet to yield are not counted."""
        return len(self.tasks) + len(self._retries) + length_hint(self._items)

    def _submit(self, item: Any, replaces: int = 0) -> None:
        copy = Copy(item, self._backend.submit(item), replaces)
        self.tasks[item].copies.append(copy)
        self._clock.add(copy, time.monotonic())
        self._copies[copy.future] = copy
        copy.future.add_done_callback(self._finished.put)

    def _forget(self, copy: Copy) -> None:
        self.tasks[copy.item].copies.remove(copy)
        self._clock.remove(copy)
        if self._cancelling and not copy.future.done():
            self._cancelling.cancel(copy.future)

    def _must_run_alone(self) -> bool:
        """A last attempt does, so that only its own fault can fail it."""
        if not (self._backend.shares_fate and self.tasks):
            return False
        attempts = [task.attempt for task in self.tasks.values()]
        return ATTEMPTS in [*attempts, *(attempt for _, attempt in islice(self._retries, 1))]

    def _forgive_after_eviction(self) -> None:
        """Which failures it caused is not known, so all tasks start their count again."""
        if self._queueing and (evictions := self._queueing.evictions()) > self._evictions:
            self._evictions = evictions
            self._retries = deque((item, 1) for item, _ in self._retries)
            for task in self.tasks.values():
                task.attempt = 1

    def feed(self, cores: int) -> None:
        self._forgive_after_eviction()
        self.all_submitted = False
        while len(self._clock) < self._backend.capacity() and not self._must_run_alone():
            if not (waiting := self._retries.popleft() if self._retries else next(self._fresh, ())):
                self.all_submitted = True
                break
            item, attempt = waiting
            self.tasks[item] = Task(attempt)
            self._submit(item)
        now = time.monotonic()
        self._clock.fill(cores, now)
        if self._cancelling and cores and now - self._reviewed_at > 0.5:
            self._reviewed_at = now
            self._duplicate_stragglers(cores, now)
            if self._backend.elastic:  # on one machine, a lost worker is noticed at once
                self._replace_overdue(now)

    def _duplicate_stragglers(self, cores: int, now: float) -> None:
        for copy in self._clock.stragglers(now) if self.all_submitted else ():
            if len(self._clock) >= cores:
                return
            if not (task := self.tasks[copy.item]).was_duplicated:
                task.was_duplicated = True
                self._submit(copy.item)

    def _replace_overdue(self, now: float) -> None:
        """An overdue copy is kept if there is room, since it may only be slow."""
        for copy in self._clock.overdue(now):
            copies = self.tasks[copy.item].copies
            if copy is not copies[-1]:
                continue
            if len(copies) == _MOST_COPIES:
                self._forget(copy)
            self._submit(copy.item, copy.replaces + 1)

    def _describe(self, error: BaseException) -> str:
        first_line = str(error).strip().partition("\n")[0]
        if isinstance(error, RunError | InputError):
            return first_line
        hint = " A worker is also ended if its task ignores backend.task_timeout."
        return f"{type(error).__name__}: {first_line}{hint if self._task_timeout else ''}"

    def _after_failure(self, item: Any, attempt: int, error: BaseException) -> Finished | None:
        if isinstance(error, NoWorkerError):
            self._retries.appendleft((item, attempt))
        elif attempt < ATTEMPTS and not isinstance(error, TaskTimeoutError):
            self._retries.appendleft((item, attempt + 1))  # first, so that a verdict comes soon
        elif parts := self._divide(item):
            self._retries.extendleft((part, 1) for part in reversed(parts))
        else:
            return Finished(item, error=self._describe(error))
        return None

    def next_outcome(self) -> Finished | None:
        """None if a second brings none, so that the caller looks again at the cluster."""
        try:
            copy = self._copies.pop(self._finished.get(timeout=1))
        except queue.Empty:
            return None
        if copy not in self._clock:  # another copy came first
            return None
        task, error = self.tasks[copy.item], _failure(copy.future)
        if error is None:
            self._clock.succeeded(copy, time.monotonic())
        self._forget(copy)
        if error and task.copies and not isinstance(error, TaskTimeoutError):
            return None
        for other in list(task.copies):
            self._forget(other)
        del self.tasks[copy.item]
        if error is None:
            return Finished(copy.item, copy.future.result())
        return self._after_failure(copy.item, task.attempt, error)


class Pool:
    """A started back end."""

    def __init__(self, backend: Backend, settings: BackendSettings) -> None:
        self.backend, self._settings = backend, settings
        self._census = Census(backend, settings)
        self._has_answered = False
        # Tasks that the caller has yet to hand over. Jobs can wait in a queue for them meanwhile.
        self.to_come: Callable[[], int] = lambda: 0

    def _awaited(self, items: list[Any]) -> str:
        if not self._census.cores:
            limit = self._settings.no_workers_timeout
            advice = f"The limit is {duration(limit)}." if limit else _NO_LIMIT.format("no_workers")
            why = self._census.why_no_workers()
            return f"workers: {self.backend.place} has none. {why} {advice}"
        limit = self._settings.task_timeout
        advice = f"A task may take {duration(limit)}." if limit else _NO_LIMIT.format("task")
        if self.backend.elastic and not self._has_answered:
            advice = f"A new host first compiles any bootstraps, which can take a minute. {advice}"
        return f"{counted(len(items), 'task')} ({listing(items, 3)}). {advice}"

    def run(
        self, items: Iterable[Any], divide: Divide = lambda item: ()
    ) -> Generator[Finished, None, None]:
        """Yield an outcome for each of the distinct, hashable items, as they finish.

        An item that fails for good gives way to the parts that `divide` makes of it, if any.
        """
        run = _Run(self.backend, self._settings.task_timeout, items, divide)
        with Waiting(lambda: self._awaited(list(run.tasks))) as waiting:
            while True:
                self._census.take(run.unfinished() + self.to_come())
                run.feed(self._census.cores)
                if run.all_submitted and not run.tasks:
                    self._census.tell()
                    return
                if outcome := run.next_outcome():
                    self._has_answered = True
                    with waiting.paused():  # the caller may be waiting for storage, and says so
                        yield outcome


@contextmanager
def open_pool(settings: BackendSettings, job: Job) -> Iterator[Pool]:
    """Start the back end. Leaving ends the workers that it started, and any unfinished tasks."""
    with ExitStack() as stack:
        with Waiting(lambda: f"backend={settings.name} to start."):
            module = importlib.import_module(f"wate_dist.backends.{settings.name}")
            limited = replace(job, timeout=settings.task_timeout)
            backend = stack.enter_context(module.start(settings, limited))
        yield Pool(backend, settings)


def run_tasks(
    settings: BackendSettings, job: Job, items: Iterable[Any]
) -> Generator[Finished, None, None]:
    """`Pool.run` on a pool of its own, which ends when the generator is closed."""
    with open_pool(settings, job) as pool:
        yield from pool.run(items)
