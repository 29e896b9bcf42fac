"""Sends a user's function to workers, with the modules of their own that it imports."""

import ast
import dis
import functools
import importlib.abc
import importlib.machinery
import importlib.util
import io
import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from wate_dist.errors import InputError

_PROCESS = f"{os.getpid()} {os.urandom(8).hex()}"
_INSTALLED: set[str] = set()  # remembered, since looking is slow


@dataclass(frozen=True)
class _Module:
    path: str
    source: bytes
    is_package: bool


def _is_installed(path: Path) -> bool:
    in_library = path.is_relative_to(sysconfig.get_path("stdlib"))
    return in_library or bool({"site-packages", "dist-packages"} & set(path.parts))


def is_users_own(name: str | None) -> bool:
    """Whether a loaded module is a script, a notebook or a file of the user's."""
    top = (name or "").partition(".")[0]
    path = getattr(sys.modules.get(top), "__file__", None)
    return top == "__main__" or bool(top != "wate_dist" and path and not _is_installed(Path(path)))


def _local_files(name: str) -> dict[str, Path]:
    """The files of a top-level module or package by module name, unless it is installed."""
    try:
        known = name in ("wate_dist", "__main__") or name in _INSTALLED
        spec = None if known else importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return {}
    if spec and spec.origin and _is_installed(Path(spec.origin)):
        _INSTALLED.add(name)
    if spec is None or spec.submodule_search_locations is None:
        path = Path(spec.origin or "") if spec else Path()
        return {name: path} if path.suffix == ".py" and not _is_installed(path) else {}
    files = {}
    for folder in map(Path, spec.submodule_search_locations):
        compiled = (
            p for s in importlib.machinery.EXTENSION_SUFFIXES for p in folder.rglob(f"*{s}")
        )
        if _is_installed(folder) or any(compiled):  # compiled code must be built where it runs
            return {}
        for path in folder.rglob("*.py"):
            parts = (name, *path.relative_to(folder).with_suffix("").parts)
            for depth in range(1, len(parts)):
                files[".".join(parts[:depth])] = folder.joinpath(*parts[1:depth], "__init__.py")
            if parts[-1] != "__init__":
                files[".".join(parts)] = path
    return files


def _imports(source: bytes) -> Iterator[str]:
    """The top-level names that a file imports anywhere, inside its functions too."""
    with suppress(SyntaxError, ValueError):  # a broken file matters only if it is imported
        for node in ast.walk(ast.parse(source)):
            match node:
                case ast.Import(aliases):
                    yield from (alias.name.partition(".")[0] for alias in aliases)
                case ast.ImportFrom(str() as module, _, 0):
                    yield module.partition(".")[0]
                case ast.Call(function, [ast.Constant(str() as module), *_]):
                    if ast.unparse(function).endswith(("import_module", "__import__")):
                        yield module.partition(".")[0]


@functools.lru_cache(maxsize=4096)
def _imported_by(source: bytes) -> list[str]:
    return list(_imports(source))


def _local_modules(starts: Iterable[str]) -> dict[str, _Module]:
    modules, seen, names = {}, {""}, [start.partition(".")[0] for start in starts]
    while names:
        if (name := names.pop()) not in seen:
            seen.add(name)
            for module, path in _local_files(name).items():
                source = path.read_bytes() if path.is_file() else b""
                modules[module] = _Module(str(path), source, path.name == "__init__.py")
                names += _imported_by(source)
    return modules


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.SourceLoader):  # type: ignore[misc]
    """Serves the driver's copies, ahead of any that the worker's own disk has."""

    def __init__(self) -> None:
        self.modules: dict[str, _Module] = {}

    def install(self, modules: dict[str, _Module]) -> None:
        # A long-lived worker may hold an earlier study's versions, and modules that import them.
        if any(self.modules.get(name, own) != own for name, own in modules.items()):
            for name in self.modules:
                sys.modules.pop(name, None)
            self.modules = {}
        for name in modules.keys() - self.modules.keys():
            sys.modules.pop(name, None)
        self.modules |= modules
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        if module := self.modules.get(name):
            folders = [str(Path(module.path).parent)] if module.is_package else None
            return importlib.util.spec_from_file_location(
                name, module.path, loader=self, submodule_search_locations=folders
            )
        return None

    def get_filename(self, name: str) -> str:
        return self.modules[name].path

    def get_data(self, path: str) -> bytes:
        sent = (module.source for module in self.modules.values() if module.path == path)
        source = next(sent, None)
        return Path(path).read_bytes() if source is None else source


_IMPORTER = _Importer()
_CALLS: list[str] = []  # that this worker has served


def forget_modules_before(call: str) -> None:
    """A worker that outlives a call imports the user's modules anew, as a new worker would."""
    if call in _CALLS:
        return
    if _CALLS:
        own = {name for name in list(sys.modules) if "." not in name and is_users_own(name)}
        for name in own - {"__main__", "__mp_main__"}:
            for module in _local_files(name):  # none with compiled code, which loads only once
                sys.modules.pop(module, None)
        importlib.invalidate_caches()
    _CALLS.append(call)


_CACHED: Any = type(functools.cache(len))


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):
    """Notes the modules that a pickle needs. A notebook's function has no file to show them."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, ModuleType):
            self.modules.add(item.__name__)
        elif isinstance(item, CodeType):
            imports = (each for each in dis.get_instructions(item) if each.opname == "IMPORT_NAME")
            self.modules.update(each.argval for each in imports)
        elif callable(item) and isinstance(module := getattr(item, "__module__", None), str):
            self.modules.add(module)
            # It would go by name, and a worker has no script or notebook to find that in.
            if isinstance(item, _CACHED) and module == "__main__":
                return _cached, (item.__wrapped__, item.cache_parameters())
        return super().reducer_override(item)


def _pickle(item: Any, by_value: Iterable[str]) -> tuple[bytes, set[str]]:
    """The modules `by_value` go as they are in memory, with the values that they now hold."""
    with ExitStack() as stack:
        for module in filter(None, map(sys.modules.get, by_value)):
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        pickler = _Pickler(file := io.BytesIO())
        pickler.dump(item)
    return file.getvalue(), pickler.modules


class Shipped:
    """A function or object that works after pickling, in a process that has none of its files."""

    def __init__(self, function: Any, title: str) -> None:
        self._function: Any = function
        self._module = getattr(getattr(function, "func", function), "__module__", None) or ""
        self.title, self._process, self._pickled = title, _PROCESS, b""
        self._modules = _local_modules([self._module])  # now, so later edits change nothing

    def _pack(self, function: Any) -> tuple[bytes, set[str]]:
        own = self._modules.keys() & {self._module}
        with suppress(Exception):  # a module holds a lock, say; so the worker imports it
            reached = _local_modules([self._module, *_pickle(function, own)[1]])
            return _pickle(function, reached)
        with suppress(Exception):
            return _pickle(function, own)
        try:
            return _pickle(function, ())
        except Exception as error:
            raise InputError(
                f"{self.title} cannot be sent to workers ({error}). Open files, locks and "
                "connections inside the function, or set backend=serial."
            ) from error

    def __getstate__(self) -> dict[str, Any]:
        if not self._pickled and self._function is not None:
            self._pickled, needed = self._pack(self._function)
            # By now it may have run, and its imports have found modules that were out of sight.
            self._modules = _local_modules([self._module, *needed]) | self._modules
        return self.__dict__ | {"_function": None}

    def load(self) -> Any:
        """Not done on unpickling, where a missing package would only show as a lost worker."""
        if self._function is None:
            if self._process != _PROCESS:
                _IMPORTER.install(self._modules)
            self._function = cloudpickle.loads(self._pickled)
        return self._function
