"""Settings within settings, as plain data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wate_dist.errors import InputError


def as_data(value: Any) -> Any:
    """With lists for its tuples and arrays, as a file would have."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: as_data(item) for key, item in value.items()}
    return list(map(as_data, value)) if isinstance(value, list | tuple) else value


def with_key(section: Any, key: str, value: Any, above: str = "") -> Any:
    """A copy in which the dotted key is set. A number in the key is a place in a list."""
    if isinstance(section, Mapping) and key in section:  # a label may have dots of its own
        return {**section, key: value}
    first, _, rest = key.partition(".")
    if isinstance(section, Mapping) or (section is None and not first.isdigit()):
        section = section or {}
        inner = with_key(section.get(first), rest, value, f"{above}{first}.") if rest else value
        return {**section, first: inner}
    items = list(section) if isinstance(section, list | tuple | np.ndarray) else []
    if not (first.isdigit() and int(first) < len(items)):
        raise InputError(
            f"{above}{key} cannot be set, since {above.rstrip('.')} has no item {first!r}. "
            "Places in a list count from 0, and the list itself must be given."
        )
    place = int(first)
    items[place] = with_key(items[place], rest, value, f"{above}{first}.") if rest else value
    return np.array(items) if isinstance(section, np.ndarray) else items
