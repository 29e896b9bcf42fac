"""Feeds tasks to any back end: a bounded number at a time, with retries."""

import importlib
import queue
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from wate_dist.backends.protocol import Backend, BackendSettings, Job
from wate_dist.errors import RunError

ATTEMPTS = 3


@dataclass(frozen=True)
class Outcome:
    item: Any
    value: Any = None
    error: str | None = None  # set once every attempt has failed


def _describe(error: BaseException) -> str:
    error = getattr(error, "cause", None) or error  # Ray wraps a task's exception
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"


def _schedule(backend: Backend, items: Iterable[Any]) -> Generator[Outcome, None, None]:
    fresh = ((item, 1) for item in items)
    retries: deque[tuple[Any, int]] = deque()
    running: dict[Future[Any], tuple[Any, int]] = {}
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    while True:
        while len(running) < backend.capacity():
            task = retries.popleft() if retries else next(fresh, None)
            if task is None:
                break
            future = backend.submit(task[0])
            running[future] = task
            future.add_done_callback(finished.put)
        if not running:
            return
        try:
            future = finished.get(timeout=1)  # then look again: the cluster may have grown
        except queue.Empty:
            continue
        item, attempt = running.pop(future)
        error = CancelledError() if future.cancelled() else future.exception()
        if error is None:
            yield Outcome(item, future.result())
        elif attempt < ATTEMPTS:
            retries.append((item, attempt + 1))
        else:
            yield Outcome(item, error=_describe(error))


def run_tasks(
    settings: BackendSettings, job: Job, items: Iterable[Any]
) -> Generator[Outcome, None, None]:
    """Yield one outcome for each item, as they finish. Closing the generator ends the workers."""
    module = importlib.import_module(f"wate_dist.backends.{settings.name}")
    with module.start(settings, job) as backend:
        yield from _schedule(backend, items)


def map_in_order(
    settings: BackendSettings,
    function: Callable[[Any, Any], Any],
    shared: Any,
    items: Sequence[Any],
) -> list[Any]:
    """function(shared, item) for each of the distinct, hashable items; or a RunError."""
    values = {}
    with closing(run_tasks(settings, Job(function, shared), items)) as outcomes:
        for outcome in outcomes:
            if outcome.error:
                raise RunError(f"A task failed {ATTEMPTS} times. {outcome.error}")
            values[outcome.item] = outcome.value
    return [values[item] for item in items]
