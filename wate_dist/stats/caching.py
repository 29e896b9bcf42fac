"""Values that are computed when first wanted."""

import functools
import pickle
import secrets
import threading
from collections.abc import Callable, Iterable
from typing import Any, Generic, Self, TypeVar

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.passes import current

T = TypeVar("T")
_MOST_KEPT = 2**27  # bytes


class Summed:
    """A class whose cached properties take totals over the parts of a table.

    Which strand first reads such a property differs from pass to pass. So the keys of its totals go
    by the place where the object was made.
    """

    def __new__(cls, *_: Any, **__: Any) -> Self:
        self = super().__new__(cls)
        if attempt := current.get():
            vars(self)["_made_at"] = attempt.new_key()
        return self


def on_behalf_of(owner: object, name: str, compute: Callable[[], T]) -> T:
    """For a value that is kept, and so may be read by strands that did not make its guesses."""
    if (attempt := current.get()) is None:
        return compute()
    made_at = vars(owner).get("_made_at")
    with attempt.within(made_at and (*made_at, name), may_guess=False):
        return compute()


class cached(Generic[T]):
    """A cached property without the lock of Python 3.11's, which all instances of a class share."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        name = self._compute.__name__
        if current.get() is None:  # the usual case, in which every call counts
            value = self._compute(instance)
        else:
            value = on_behalf_of(instance, name, lambda: self._compute(instance))
        instance.__dict__[name] = value
        return value


class cached_if_small(cached[Floats]):
    """A large array is computed again each time, since keeping it would cost more."""

    def __get__(self, instance: Any, owner: type | None = None) -> Floats:
        value = super().__get__(instance, owner)
        if instance is not None and value.nbytes > _MOST_KEPT:
            del instance.__dict__[self._compute.__name__]
        return value


class Later(Generic[T]):
    """function(*arguments). Once that is known, the arguments are let go."""

    def __init__(self, function: Callable[..., T], *arguments: Any) -> None:
        self._call: tuple[Callable[..., T], tuple[Any, ...]] | None = function, arguments

    @property
    def is_known(self) -> bool:
        return self._call is None

    def get(self) -> T:
        if call := self._call:
            self._value, self._call = call[0](*call[1]), None
        return self._value


def _are_equal(first: list[Any], second: list[Any]) -> bool:
    """Comparing arrays is several times quicker than hashing them."""
    return len(first) == len(second) and all(
        type(a) is type(b) and (np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b)
        for a, b in zip(first, second, strict=True)
    )


class Memo:
    """Results that several analyses share, found by the content of their inputs.

    It travels empty. All its copies in one process are the same object, so a worker that is given
    several tasks computes a result once.
    """

    def __init__(self, token: str = "") -> None:
        self._token, self._lock = token or secrets.token_hex(), threading.Lock()
        self._kept: dict[str, list[tuple[list[Any], Any]]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _memo_of, (self._token,)

    def get(self, kind: str, most: int, inputs: Iterable[object], compute: Callable[[], T]) -> T:
        """Of each kind, the `most` that were last used are kept."""
        key = [each if isinstance(each, np.ndarray) else pickle.dumps(each) for each in inputs]
        kept = self._kept.setdefault(kind, [])
        with self._lock:
            place = next((i for i, (own, _) in enumerate(kept) if _are_equal(own, key)), None)
            value = None if place is None else kept.pop(place)[1]
        value = compute() if value is None else value
        with self._lock:
            kept.append((key, value))
            del kept[:-most]
        return value

    def clear(self) -> None:
        self._kept = {}


@functools.lru_cache(1)
def _memo_of(token: str) -> Memo:
    return Memo(token)


class _WhenRead:
    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: Any, value: Any) -> None:
        instance.__dict__[self._name] = value

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            raise AttributeError(self._name)  # which tells a dataclass that there is no default
        value = instance.__dict__[self._name]
        return value.get() if isinstance(value, Later) else value


def when_read() -> Any:
    """A field of a dataclass that may be given a `Later`, and always reads as its value."""
    return _WhenRead()
