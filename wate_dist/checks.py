"""Checks of single settings, shared by the Python API and the commands."""

import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from wate_dist.errors import InputError, unknown


def whole_number(key: str, value: Any, least: int, most: int | None = None) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        bounds = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{key} must be a whole number {bounds}, not {value!r}.")
    return int(value)


def number(key: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        bounds = f" above {above:g}" * (above > -math.inf)
        bounds += f" and below {below:g}" * (below < math.inf)
        raise InputError(f"{key} must be a number{bounds}, not {value!r}.")
    return float(value)


def choice(key: str, value: object, valid: Collection[str]) -> str:
    """The member of `valid` that `value` spells, in any letter case."""
    for name in valid:
        if name.casefold() == str(value).strip().casefold():
            return name
    raise unknown(key, value, valid)


def as_list(value: Any) -> list[Any]:
    """Read one item as a list of one, and None as an empty list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def choices(key: str, values: object, valid: Collection[str]) -> tuple[str, ...]:
    """One or more members of `valid`, without repeats."""
    chosen = tuple(dict.fromkeys(choice(key, value, valid) for value in as_list(values)))
    if not chosen:
        raise InputError(f"Give at least one {key}. Choose from: {', '.join(valid)}.")
    return chosen


def known_keys(settings: Mapping[str, Any], valid: Collection[str], prefix: str = "") -> None:
    for key in settings:
        if key not in valid:
            raise unknown("key", f"{prefix}{key}", [prefix + name for name in valid])


def boolean(key: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, not {value!r}.")
    return value
