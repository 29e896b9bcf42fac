"""A function of each of some items, on any back end, in the items' order."""

import functools
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from typing import Any

from wate_dist.backends.process import keep_freed_memory
from wate_dist.backends.protocol import BackendSettings, Job
from wate_dist.backends.scheduler import Pool, open_pool
from wate_dist.errors import InputError, RunError
from wate_dist.notices import say_unless_in_a_worker

_LINE_SECONDS = 10
Function = Callable[[Any, Any], Any]
InOrder = Callable[[Sequence[Any], str], Generator[Any, None, None]]


def _value_or_refusal(function: Function, shared: Any, item: Any) -> Any:
    try:
        return function(shared, item)
    except InputError as error:  # trying again would not help
        return error


def _on_workers(pool: Pool, items: Sequence[Any]) -> Generator[Any, None, None]:
    early: dict[Any, Any] = {}
    with closing(pool.run(items)) as outcomes:
        for item in items:
            while item not in early:
                if (outcome := next(outcomes)).error:
                    which = "" if isinstance(outcome.item, int | tuple) else f" ({outcome.item})"
                    raise RunError(f"A task{which} kept failing. {outcome.error}")
                early[outcome.item] = outcome.value
            if isinstance(early[item], InputError):
                raise early[item]
            yield early.pop(item)


@contextmanager
def mapping(
    settings: BackendSettings, function: Function, shared: Any, keeps_memory: bool = False
) -> Iterator[InOrder]:
    """Yields `map_in_order` for any number of lists of items, on workers that start only once."""
    keep_freed_memory()
    job = Job(functools.partial(_value_or_refusal, function), shared, keeps_memory=keeps_memory)
    with nullcontext() if settings.name == "serial" else open_pool(settings, job) as pool:

        def in_order(items: Sequence[Any], noun: str) -> Generator[Any, None, None]:
            values = (
                _on_workers(pool, items) if pool else (function(shared, item) for item in items)
            )
            told = time.monotonic()
            with closing(values):
                for done, value in enumerate(values, 1):
                    if time.monotonic() - told > _LINE_SECONDS and done < len(items):
                        say_unless_in_a_worker(f"{done:,}/{len(items):,} {noun}")
                        told = time.monotonic()
                    yield value

        yield in_order


def map_in_order(
    settings: BackendSettings,
    function: Function,
    shared: Any,
    items: Sequence[Any],
    noun: str = "blocks of resamples",
) -> Generator[Any, None, None]:
    """function(shared, item) for each of the distinct, hashable items. Long work counts `noun`."""
    with mapping(settings, function, shared) as in_order:
        yield from in_order(items, noun)
