"""Feeds tasks to any back end: a bounded number at a time, with retries and time limits."""

import importlib
import queue
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

from wate_dist.backends.protocol import Backend, BackendSettings, Job
from wate_dist.backends.time_limit import TaskTimeoutError
from wate_dist.errors import InputError, RunError, counted, listing
from wate_dist.notices import Waiting, duration

ATTEMPTS = 3


@dataclass(frozen=True)
class Outcome:
    item: Any
    value: Any = None
    error: str | None = None  # set once every attempt has failed


def _failure(future: Future[Any]) -> BaseException | None:
    error = CancelledError() if future.cancelled() else future.exception()
    return getattr(error, "cause", None) or error  # Ray wraps a task's exception


class Pool:
    """A started back end."""

    def __init__(self, backend: Backend, settings: BackendSettings) -> None:
        self.backend, self._settings = backend, settings
        self._unfinished: dict[Any, int] = {}  # each submitted item, and which attempt this is
        self._cores, self._had_cores_at = 0, time.monotonic()

    def _awaited(self) -> str:
        if not self._cores:
            limit = self._settings.no_workers_timeout
            advice = f"The limit is {duration(limit)}." if limit else _NO_LIMIT.format("no_workers")
            return f"workers: {self.backend.place} has none. Check its autoscaler. {advice}"
        items, limit = list(self._unfinished), self._settings.task_timeout
        advice = f"A task may take {duration(limit)}." if limit else _NO_LIMIT.format("task")
        return f"{counted(len(items), 'task')} ({listing(items, 3)}). {advice}"

    def _describe(self, error: BaseException) -> str:
        first_line = str(error).strip().partition("\n")[0]
        if isinstance(error, RunError | InputError):
            return first_line
        hint = " A worker is also ended if its task ignores backend.task_timeout."
        return f"{type(error).__name__}: {first_line}{hint * bool(self._settings.task_timeout)}"

    def _check_workers(self) -> None:
        self._cores, now = self.backend.cores(), time.monotonic()
        limit = self._settings.no_workers_timeout
        if not (limit or self.backend.elastic):  # nothing will bring an embedded cluster's back
            limit = 60
        if self._cores:
            self._had_cores_at = now
        elif limit and now - self._had_cores_at > limit:
            raise RunError(
                f"There were no workers in {self.backend.place} for "
                f"backend.no_workers_timeout={limit:g} seconds. Check its autoscaler and quotas."
            )

    def run(
        self, items: Iterable[Any], divide: Callable[[Any], Sequence[Any]] = lambda item: ()
    ) -> Generator[Outcome, None, None]:
        """Yield an outcome for each of the distinct, hashable items, as they finish.

        An item that fails for good gives way to the parts that `divide` makes of it, if any.
        """
        fresh = ((item, 1) for item in items)
        retries: deque[tuple[Any, int]] = deque()
        finished: queue.SimpleQueue[tuple[Any, Future[Any]]] = queue.SimpleQueue()

        def finish(item: Any, future: Future[Any]) -> None:
            finished.put((item, future))

        with Waiting(self._awaited) as waiting:
            while True:
                self._check_workers()
                while len(self._unfinished) < (capacity := self.backend.capacity()):
                    attempts = [*self._unfinished.values(), *(n for _, n in islice(retries, 1))]
                    if self.backend.shares_fate and self._unfinished and ATTEMPTS in attempts:
                        break  # a last attempt runs alone, so that only its own fault can fail it
                    if not (task := retries.popleft() if retries else next(fresh, None)):
                        break
                    item, attempt = task
                    self._unfinished[item] = attempt
                    self.backend.submit(item).add_done_callback(partial(finish, item))
                if capacity and not self._unfinished:
                    return
                try:
                    item, future = finished.get(timeout=1)  # then look again at the cluster
                except queue.Empty:
                    continue
                attempt, error = self._unfinished.pop(item), _failure(future)
                if error is None:
                    waiting.progressed()
                    yield Outcome(item, future.result())
                elif attempt < ATTEMPTS and not isinstance(error, TaskTimeoutError):
                    retries.appendleft((item, attempt + 1))  # first, so that a verdict comes soon
                elif parts := divide(item):
                    retries.extendleft((part, 1) for part in reversed(parts))
                else:
                    yield Outcome(item, error=self._describe(error))


_NO_LIMIT = "backend.{}_timeout sets a limit, in seconds."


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
) -> Generator[Outcome, None, None]:
    """`Pool.run` on a pool of its own, which ends when the generator is closed."""
    with open_pool(settings, job) as pool:
        yield from pool.run(items)
