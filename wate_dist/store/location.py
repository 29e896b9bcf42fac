"""A folder or S3 prefix, in which every write is whole or absent."""

import errno
import os
import platform
import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from wate_dist.errors import RunError

T = TypeVar("T")
Guard = Callable[[], None]  # raises to forbid a write
Condition = Callable[[bytes | None], bool]  # of a file's content, or of None if it is absent
_SETTLING_SECONDS = 0.1
_BUSY_PAUSES = (0.01, 0.05, 0.2, 1)


class _NotAllowedError(Exception):
    pass


def unguarded() -> None:
    pass


class Location(ABC):
    """Names are relative, with forward slashes. Faults are raised as RunError."""

    uri: str

    def __str__(self) -> str:
        return self.uri

    @abstractmethod
    def read(self, name: str) -> bytes | None:
        """The content, or None if there is no such file."""

    @abstractmethod
    def write(self, name: str, data: bytes, guard: Guard = unguarded) -> None:
        """`guard` is called at the last moment before the file appears."""

    def write_if(self, name: str, data: bytes, allowed: Condition) -> bool:
        """Write if what the file holds allows it. Returns whether the file now holds `data`."""

        def guard() -> None:
            if not allowed(self.read(name)):
                raise _NotAllowedError

        try:
            self.write(name, data, guard)
        except _NotAllowedError:
            return False
        time.sleep(_SETTLING_SECONDS)  # of two that were allowed together, the later write wins
        return self.read(name) == data

    @abstractmethod
    def names(self, folder: str) -> list[str]:
        """The files directly in a folder, sorted."""

    @abstractmethod
    def remove(self, name: str) -> None: ...

    def hurry(self) -> None:  # noqa: B027
        """Stop waiting out faults, in every thread: the caller is on its way out."""

    def check_writable(self) -> None:
        probe = f".probe-{secrets.token_hex(4)}"
        self.write(probe, b"")
        self.remove(probe)


def _despite_sharing(action: Callable[[], T]) -> T:
    """Windows refuses a file that another thread or a virus scanner has open for a moment."""
    for pause in _BUSY_PAUSES if platform.system() == "Windows" else ():
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


class Folder(Location):
    def __init__(self, path: str) -> None:
        self.uri, self.root = path, Path(path).expanduser().absolute()

    def _attempt(self, verb: str, action: Callable[[], T]) -> T:
        try:
            return _despite_sharing(action)
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            remedy = "Free some space" if full else "Check the path and its permissions"
            raise RunError(
                f"Cannot {verb} output={self}: {error.strerror}. {remedy}, or set another output."
            ) from error

    def read(self, name: str) -> bytes | None:
        path = self.root / name
        return self._attempt("read", lambda: path.read_bytes() if path.is_file() else None)

    def write(self, name: str, data: bytes, guard: Guard = unguarded) -> None:
        path = self.root / name
        temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")

        def replace() -> None:
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with temporary.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                guard()
                temporary.replace(path)
            finally:
                temporary.unlink(missing_ok=True)

        self._attempt("write to", replace)

    def names(self, folder: str) -> list[str]:
        path = self.root / folder
        return self._attempt(
            "read",
            lambda: (
                sorted(e.name for e in os.scandir(path) if e.is_file()) if path.is_dir() else []
            ),
        )

    def remove(self, name: str) -> None:
        self._attempt("write to", lambda: (self.root / name).unlink(missing_ok=True))


class Guarded(Location):
    """A location in which nothing changes unless `guard` has just let it."""

    def __init__(self, inner: Location, guard: Guard) -> None:
        self.uri, self._inner, self._guard = inner.uri, inner, guard

    def read(self, name: str) -> bytes | None:
        return self._inner.read(name)

    def write(self, name: str, data: bytes, guard: Guard = unguarded) -> None:
        def both() -> None:
            self._guard()
            guard()

        self._inner.write(name, data, both)

    def names(self, folder: str) -> list[str]:
        return self._inner.names(folder)

    def remove(self, name: str) -> None:
        self._guard()
        self._inner.remove(name)

    def hurry(self) -> None:
        self._inner.hurry()
