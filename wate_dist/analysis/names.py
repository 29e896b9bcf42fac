"""Settings that name columns, or give formulas."""

from typing import Any

from wate_dist import checks
from wate_dist.errors import InputError
from wate_dist.tables.expressions.formulas import Formula


def column(key: str, value: object, required: bool = False) -> Any:
    if value is None and not required:
        return None
    if not isinstance(value, str | int) or value == "":
        given = "It is not set" if value is None else f"It is a {type(value).__name__}"
        raise InputError(f"{key} must be the name of a column. {given}.")
    return str(value)


def columns(key: str, values: object) -> tuple[str, ...]:
    names = (column(f"Each of {key}", value, required=True) for value in checks.as_list(values))
    return tuple(dict.fromkeys(names))


def formula(key: str, text: object) -> Formula | None:
    return None if text is None else Formula.parse(key, text)


def columns_or_all(key: str, values: object) -> tuple[str, ...] | bool:
    if isinstance(values, bool):
        return values
    found = columns(key, values)
    return found == ("true",) if found in (("true",), ("false",)) else found  # from a command line
