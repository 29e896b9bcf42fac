"""Totals across the parts of a table. A table in memory is one part, and its share is the total.

Code that sums over rows says so through these functions, and is then right for any number of parts.
Every part runs the same code, so it may branch only on totals, and must allow for having no rows.
Waiting for a total costs a pass over the table (see `passes`). Three things save passes:

- `each` and `together` run strands that do not depend on each other, which share their passes.
- `later` and `findings` start a strand whose result is not needed yet.
- A `guess` lets the code go on at once. If it proves wrong, what followed is done again.
"""

import inspect
import operator
from collections.abc import Callable, Hashable, Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from wate_dist.errors import Diagnostic, InputError
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.caching import Later
from wate_dist.stats.passes import NO_GUESS, Key, Question, Site, attempting, current

T = TypeVar("T")
MOST_VALUES = 200_000  # distinct ones, of which every part is told


def in_parts() -> bool:
    return current.get() is not None


def part_number() -> int:
    """0 for a table in memory, and for the driver's part, which has no rows."""
    return attempt.number if (attempt := current.get()) else 0


def alone() -> AbstractContextManager[None]:
    """Within this, a part is taken for the whole table."""
    return attempting(None)


def _add(first: Any, second: Any) -> Any:
    if not isinstance(first, tuple):
        return first + second
    return tuple(map(_add, first, second))


def _site() -> Site:
    frame = inspect.currentframe()
    while frame and frame.f_globals["__name__"] in (__name__, Question.__module__):
        frame = frame.f_back
    return (frame.f_code.co_qualname, frame.f_lineno) if frame else ("", 0)


def total(
    own: Any,
    guess: Any = NO_GUESS,
    *,
    join: Callable[[Any, Any], Any] = _add,
    like: Hashable = None,
) -> Any:
    """The sum of all parts' shares, each an array, a number or a tuple of those.

    A share that takes time should be given as a function, which is then called in one pass only.
    The latest total with the same `like` serves as the guess.
    """
    if (attempt := current.get()) is None:
        return own() if callable(own) else own
    share = own if callable(own) else lambda: own
    return attempt.total(Question(_site(), share, join, None, guess, like))


def decided(
    own: Callable[[], Any],
    finish: Callable[[Any], T],
    guess: Any = NO_GUESS,
    join: Callable[[Any, Any], Any] = _add,
) -> T:
    """A function of a total. The driver applies it, and the parts are told only its value."""
    if (attempt := current.get()) is None:
        return finish(own())
    return attempt.total(Question(_site(), own, join, finish, guess, None))


def gather(own: Callable[[], T]) -> list[T]:
    """Something small from every part, in the order of `part_number`."""
    return total(lambda: [own()], join=operator.add)


def count(rows: Any) -> int:
    """Of rows that are seldom marked, so that it is guessed to be 0."""
    return total(lambda: int(np.count_nonzero(rows)), 0)


def anywhere(holds: Any, guess: Any = False, like: Hashable = None) -> Any:
    """Whether it holds in some part. An array is judged place by place."""
    return total(holds, guess, join=operator.or_, like=like)


def some(rows: Bools, guess: bool = False) -> bool:
    return total(lambda: bool(rows.any()), guess, join=operator.or_)


def everywhere(holds: Any, guess: Any = True) -> Any:
    return total(holds, guess, join=operator.and_)


def mean(values: NDArray[Any], weights: Floats | None = None) -> Any:
    """Along the last axis."""
    if weights is None:
        return np.divide(*total(lambda: (values.sum(axis=-1), values.shape[-1])))
    return np.divide(*total(lambda: (values @ weights, weights.sum())))


def sd(values: Floats) -> Any:
    """Likewise, with n as the divisor."""
    return np.sqrt(mean((values - mean(values)[..., None]) ** 2))


def limits(values: Floats, like: Hashable = None) -> tuple[Any, Any]:
    """The least and the greatest along the last axis. Missing values are passed over."""

    def own() -> tuple[Any, Any]:
        low = np.fmin.reduce(values, axis=-1, initial=np.nan)
        return low, np.fmax.reduce(values, axis=-1, initial=np.nan)

    return total(own, join=lambda a, b: (np.fmin(a[0], b[0]), np.fmax(a[1], b[1])), like=like)


def only_value(values: Floats) -> float | None:
    """The value that all rows have, if there is one."""
    if anywhere(lambda: bool(len(values) and values.min() != values.max()), True):
        return None
    low, high = limits(values)
    return low if low == high else None


def first(values: NDArray[Any]) -> Any:
    """An example for a message. Some part must have one."""
    return np.concatenate(gather(lambda: values[:1]))[0]


def _few(values: NDArray[Any]) -> NDArray[Any]:
    if len(values) > MOST_VALUES:
        raise InputError(
            f"A column that is used as categories, or as times to an event, has over "
            f"{MOST_VALUES:,} different values, which is the limit for a table in parts. Derive a "
            "rounded one, such as round(time) for whole days."
        )
    return values


def distinct(own: Floats, like: Hashable = None) -> Floats:
    """All parts' values in order, given this part's, which are distinct and in order too."""
    if not in_parts():
        return own
    most = MOST_VALUES + 1
    return _few(total(own[:most], join=lambda a, b: np.union1d(a, b)[:most], like=like))


class Tally(NamedTuple):
    """Distinct values in order, and how many rows have each."""

    values: Floats
    counts: Ints

    def up_to(self, limits: Floats | float, side: Any = "right") -> Ints:
        """How many rows are at or below each limit; with side "left", below it."""
        return np.append(0, self.counts.cumsum())[np.searchsorted(self.values, limits, side)]

    def joined(self, other: "Tally") -> "Tally":
        values, places = np.unique(np.append(self.values, other.values), return_inverse=True)
        counts = np.bincount(places, np.append(self.counts, other.counts), len(values))
        return Tally(values, counts.astype(np.int64))


def tally(values: Floats) -> Tally:
    return total(lambda: Tally(*np.unique(values, return_counts=True)), join=Tally.joined)


def each(function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
    """The function of each item. No call may use what another has done."""
    if (attempt := current.get()) is None:
        return [function(item) for item in items]
    return attempt.each(function, items)


def together(*functions: Callable[[], Any]) -> list[Any]:
    return each(operator.call, functions)


class _Started(Later[T]):
    def __init__(self, key: Key, function: Callable[..., T], *arguments: Any) -> None:
        super().__init__(function, *arguments)
        self._key = key

    def advance(self) -> T:
        if (attempt := current.get()) is None:
            return super().get()
        with attempt.within(self._key):
            return super().get()

    def get(self) -> T:
        if attempt := current.get():
            attempt.wait_for(self._key)
        return self.advance()


def later(function: Callable[..., T], *arguments: Any) -> Later[T]:
    """In memory it is computed when it is read. On parts it starts now, to share their passes."""
    if (attempt := current.get()) is None:
        return Later(function, *arguments)
    started = _Started(key := attempt.key(), function, *arguments)

    def advance() -> None:
        with suppress(InputError):  # which is raised again when it is read
            started.advance()

    attempt.start(key, advance)
    return started


def findings(function: Callable[..., Iterable[T]], *arguments: Any) -> list[T]:
    """Warnings and the like, on which no number depends. Only the driver's last run has them."""
    if (attempt := current.get()) is None:
        return list(function(*arguments))
    key, found = attempt.key(), list[T]()

    def search() -> None:
        with attempt.within(key):
            found.extend(list(function(*arguments)))

    attempt.start(key, search)
    return found


def clues(
    rows: int, search: Callable[..., Iterable[Diagnostic | None]], *arguments: Any
) -> list[Diagnostic]:
    """Warnings that come from patterns among rows. Each part is searched as a table of its own."""
    if (attempt := current.get()) is None:
        return list(filter(None, search(*arguments)))

    def own() -> dict[tuple[str, str], Diagnostic]:
        with alone():
            found = filter(None, search(*arguments) if rows else ())
            return {
                (each.code, each.subject): replace(
                    each, message=f"In {attempt.name}: {each.message}"
                )
                for each in found
            }

    return findings(lambda: total(own, join=lambda earlier, new: new | earlier).values())
