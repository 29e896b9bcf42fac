"""A user's function: found by name or given, sent to workers, and known again by its code."""

import dis
import functools
import hashlib
import pkgutil
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

from wate_dist.errors import InputError

_PYTHON = "{}.{}".format(*sys.version_info)
# These come and go with what else is in the file or notebook cell.
_INCIDENTAL = ("PUSH_NULL", "NOP", "EXTENDED_ARG")


def find_function(key: str, target: object) -> Callable[..., Any]:
    if isinstance(name := target, str):
        try:
            target = pkgutil.resolve_name(name)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"Cannot import {key} {name!r} ({type(error).__name__}: {error}). "
                "Write it as module.function, with the module in the --config-dir folder."
            ) from error
    if not callable(target):
        raise InputError(f"{key} must be a function, not a {type(target).__name__}.")
    return target


def _constant(value: object) -> str:
    """Text for a value that cannot change while a study runs."""
    if isinstance(value, frozenset | tuple):
        parts = list(map(_constant, value))
        return str(sorted(parts) if isinstance(value, frozenset) else parts)
    return repr(value) if isinstance(value, int | float | str | bytes | None) else ""


def _instructions(code: CodeType, names: list[str]) -> Iterator[str]:
    for each in dis.get_instructions(code):
        value = code.co_consts[each.arg or 0] if each.opcode in dis.hasconst else each.argval
        if isinstance(value, CodeType):
            yield from _instructions(value, names)
        elif each.opname not in _INCIDENTAL:
            yield each.opname.replace("METHOD", "ATTR")
            yield "" if each.opcode in dis.hasjrel else _constant(value)
            names += [value] * (each.opname == "LOAD_GLOBAL")


def _code(item: Any, seen: set[int]) -> Iterator[str]:
    if isinstance(item, functools.partial):
        yield _constant((item.args, tuple(sorted(item.keywords.items()))))
        yield from _code(item.func, seen)
        return
    function = getattr(item, "__func__", item if isinstance(item, FunctionType) else None)
    function = function or type(item).__call__
    if not isinstance(function, FunctionType) or id(function) in seen:
        return
    seen.add(id(function))
    yield from _instructions(function.__code__, names := list[str]())
    yield _constant((function.__defaults__, tuple((function.__kwdefaults__ or {}).items())))
    helpers = [function.__globals__.get(name) for name in names]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            helpers.append(cell.cell_contents)
    for helper in helpers:
        if isinstance(helper, FunctionType) and helper.__module__ == function.__module__:
            yield from _code(helper, seen)


def code_hash(function: Callable[..., Any]) -> str:
    """Of the function and its helpers in the same file. Comments and layout do not count."""
    digest = hashlib.sha256("\n".join(_code(function, set())).encode()).hexdigest()
    return f"{_PYTHON} {digest[:16]}"


def was_edited(stored: str, now: str) -> bool:
    """Another version of Python compiles it differently, so then nothing can be said."""
    return stored != now and stored.split()[0] == now.split()[0]
