"""Values that are computed when first wanted."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class cached(Generic[T]):
    """A cached property without the lock of Python 3.11's, which all instances of a class share."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


class Later(Generic[T]):
    """function(*arguments). Once that is known, the arguments are let go."""

    def __init__(self, function: Callable[..., T], *arguments: Any) -> None:
        self._call: tuple[Callable[..., T], tuple[Any, ...]] | None = function, arguments

    def get(self) -> T:
        if call := self._call:
            self._value, self._call = call[0](*call[1]), None
        return self._value
