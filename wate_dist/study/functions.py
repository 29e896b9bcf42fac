"""A user's function: found by name or given, sent to workers, and known again by its code."""

import dis
import functools
import hashlib
import inspect
import os
import pkgutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from wate_dist import checks
from wate_dist.backends.shipping import is_users_own
from wate_dist.errors import InputError

_PYTHON = "{}.{}".format(*sys.version_info)
# These come and go with what else is in the file or notebook cell.
_INCIDENTAL = ("PUSH_NULL", "NOP", "EXTENDED_ARG")
_CALLED = ("__init__", "__call__")
_MOST_VALUES = 20_000


class Code(NamedTuple):
    """A function or a file, on which stored results depend."""

    title: str
    digest: str
    analysis: str = ""  # empty if every result depends on it


def titles_of(analysis: str, titles: Iterable[str]) -> set[str]:
    """Those of an analysis's own function and files."""
    return {title for title in titles if title.endswith(f" analysis {analysis!r}")}


def _file(path: object, analysis: str) -> Code:
    """It is known by its name and content, so that a project may move to another folder."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"depends_on must list files, not a {type(path).__name__}.")
    try:
        with (file := Path(path).expanduser()).open("rb") as content:
            digest = hashlib.file_digest(content, "sha256").hexdigest()[:16]
    except OSError as error:
        raise InputError(
            f"Cannot read {path} of depends_on ({error.strerror}). List each file, by a path that "
            "holds from the working folder."
        ) from error
    owner = f" of the analysis {analysis!r}" if analysis else ""
    return Code(f"The file {file.name!r}{owner}", digest, analysis)


def read_files(given: object, analyses: Sequence[str]) -> tuple[Code, ...]:
    """`depends_on`. A plain list counts for every analysis, or else for the generator."""
    if not isinstance(given, Mapping):
        given = dict.fromkeys(analyses or [""], given)
    else:
        checks.known_keys(given, analyses, "depends_on.")
    found: dict[tuple[str, str], list[str]] = {}  # files in two folders may share a name
    for analysis, paths in given.items():
        for path in () if paths is None else checks.as_list(paths):
            title, digest, _ = _file(path, analysis)
            found.setdefault((title, analysis), []).append(digest)
    return tuple(
        Code(title, f"file {'+'.join(sorted(set(digests)))} -", analysis)
        for (title, analysis), digests in found.items()
    )


def further_parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter] | None:
    """Those after the first two; or None for compiled code that has no signature."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return None
    kept = (each for i, each in enumerate(parameters) if i > 1 or each.kind == each.VAR_KEYWORD)
    return {"**" if each.kind == each.VAR_KEYWORD else each.name: each for each in kept}


def asked_for(function: Callable[..., Any]) -> tuple[str, ...]:
    """Which of `condition` and `replicate` it has as parameters with no default."""
    own = further_parameters(function) or {}
    return tuple(
        k for k in ("condition", "replicate") if k in own and own[k].default is own[k].empty
    )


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


def _instructions(code: CodeType) -> Iterator[tuple[str, Any]]:
    for each in dis.get_instructions(code):
        value = code.co_consts[each.arg or 0] if each.opcode in dis.hasconst else each.argval
        if isinstance(value, CodeType):
            yield from _instructions(value)
        elif each.opname not in _INCIDENTAL:
            yield (
                each.opname.replace("METHOD", "ATTR"),
                None if each.opcode in dis.hasjrel else value,
            )


class _Walk:
    """Gathers a function's code, that of the user's functions that it calls, and their values."""

    def __init__(self) -> None:
        self.code, self.values = hashlib.sha256(), hashlib.sha256()
        self._seen: dict[int, object] = {}

    def _function(self, function: FunctionType) -> None:
        steps = list(_instructions(function.__code__))
        keywords = tuple((function.__kwdefaults__ or {}).items())
        self.code.update(_constant((tuple(steps), function.__defaults__, keywords)).encode())
        used = [function.__globals__.get(name) for step, name in steps if step == "LOAD_GLOBAL"]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not yet assigned
                used.append(cell.cell_contents)
        attributes = [name for step, name in steps if step == "LOAD_ATTR"]
        for module in [each for each in used if isinstance(each, ModuleType)]:
            used += map(vars(module).get, attributes * is_users_own(module.__name__))
        self.visit([used, function.__defaults__, keywords])

    def visit(self, item: Any) -> None:
        if not isinstance(item, tuple) and (text := _constant(item)):
            self.values.update(text.encode())
            return
        if id(item) in self._seen or len(self._seen) > _MOST_VALUES:
            return
        self._seen[id(item)] = item  # kept, so that its id is not used again
        if isinstance(item, functools.partial):
            self.code.update(_constant((item.args, tuple(sorted(item.keywords.items())))).encode())
            self.visit([item.func, item.args, item.keywords])
        elif isinstance(item, MethodType):
            self.visit([item.__func__, item.__self__])
        elif isinstance(item, FunctionType):
            if is_users_own(item.__module__) or item.__module__ not in sys.modules:
                self._function(item)
        elif isinstance(item, list | tuple | dict):
            for part in list(item.items() if isinstance(item, dict) else item):
                self.visit(part)
        elif isinstance(item, np.ndarray | np.generic) and item.dtype != object:
            self.values.update(item.tobytes())
        elif isinstance(item, type):
            own = {k: v for k, v in vars(item).items() if k[:2] != "__" or k in _CALLED}
            self.visit([own] * is_users_own(item.__module__))
        elif is_users_own(type(item).__module__) or hasattr(type(item), "get_params"):
            self.visit([type(item), getattr(item, "__dict__", None)])


def fingerprint(function: Callable[..., Any]) -> str:
    """Python's version, and hashes of the code and of its values. Comments do not count."""
    walk = _Walk()
    with suppress(RecursionError):
        walk.visit(function)
    return f"{_PYTHON} {walk.code.hexdigest()[:16]} {walk.values.hexdigest()[:16]}"


def was_edited(stored: str, now: str) -> bool:
    """Another version of Python compiles it differently, so then nothing can be said."""
    (python, code, _), (python_now, code_now, _) = stored.split(), now.split()
    return python == python_now and code != code_now
