"""A function of each of some items, on any back end, in the items' order."""

import functools
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import Any

from wate_dist.backends.process import keep_freed_memory
from wate_dist.backends.protocol import BackendSettings, Job
from wate_dist.backends.scheduler import run_tasks
from wate_dist.errors import InputError, RunError
from wate_dist.notices import say

_LINE_SECONDS = 10
Function = Callable[[Any, Any], Any]


def _value_or_refusal(function: Function, shared: Any, item: Any) -> Any:
    try:
        return function(shared, item)
    except InputError as error:  # trying again would not help
        return error


def _on_workers(
    settings: BackendSettings, function: Function, shared: Any, items: Sequence[Any]
) -> Generator[Any, None, None]:
    early: dict[Any, Any] = {}
    job = Job(functools.partial(_value_or_refusal, function), shared)
    with closing(run_tasks(settings, job, items)) as outcomes:
        for item in items:
            while item not in early:
                if (outcome := next(outcomes)).error:
                    raise RunError(f"A task kept failing. {outcome.error}")
                early[outcome.item] = outcome.value
            if isinstance(early[item], InputError):
                raise early[item]
            yield early.pop(item)


def map_in_order(
    settings: BackendSettings,
    function: Function,
    shared: Any,
    items: Sequence[Any],
    noun: str = "blocks of resamples",
) -> Generator[Any, None, None]:
    """function(shared, item) for each of the distinct, hashable items. Long work counts `noun`."""
    keep_freed_memory()
    values = (function(shared, item) for item in items)
    if settings.name != "serial":
        values = _on_workers(settings, function, shared, items)
    told = time.monotonic()
    with closing(values):
        for done, value in enumerate(values, 1):
            if time.monotonic() - told > _LINE_SECONDS and done < len(items):
                say(f"{done:,}/{len(items):,} {noun}")
                told = time.monotonic()
            yield value
