"""A folder or S3 prefix, in which every write is whole or absent."""

import errno
import os
import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from wate_dist.errors import InputError, RunError

T = TypeVar("T")
OUTAGE_SECONDS = 120


class Location(ABC):
    """Names are relative, with forward slashes. Faults are raised as RunError."""

    uri: str

    def __str__(self) -> str:
        return self.uri

    @abstractmethod
    def read(self, name: str) -> bytes | None:
        """The content, or None if there is no such file."""

    @abstractmethod
    def write(self, name: str, data: bytes) -> None: ...

    @abstractmethod
    def names(self, folder: str) -> list[str]:
        """The files directly in a folder, sorted."""

    @abstractmethod
    def remove(self, name: str) -> None: ...

    def check_writable(self) -> None:
        probe = f".probe-{secrets.token_hex(4)}"
        self.write(probe, b"")
        self.remove(probe)


class Folder(Location):
    def __init__(self, path: str) -> None:
        self.uri, self._root = path, Path(path).expanduser().absolute()

    def _attempt(self, verb: str, action: Callable[[], T]) -> T:
        try:
            return action()
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            remedy = "Free some space" if full else "Check the path and its permissions"
            raise RunError(
                f"Cannot {verb} output={self}: {error.strerror}. {remedy}, or set another output."
            ) from error

    def read(self, name: str) -> bytes | None:
        path = self._root / name
        return self._attempt("read", lambda: path.read_bytes() if path.is_file() else None)

    def write(self, name: str, data: bytes) -> None:
        path = self._root / name
        temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")

        def replace() -> None:
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with temporary.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                temporary.replace(path)
            finally:
                temporary.unlink(missing_ok=True)

        self._attempt("write to", replace)

    def names(self, folder: str) -> list[str]:
        path = self._root / folder
        return self._attempt(
            "read",
            lambda: (
                sorted(e.name for e in os.scandir(path) if e.is_file()) if path.is_dir() else []
            ),
        )

    def remove(self, name: str) -> None:
        self._attempt("write to", lambda: (self._root / name).unlink(missing_ok=True))


class Bucket(Location):
    def __init__(self, uri: str) -> None:
        import s3fs

        self.uri, self._root = uri.rstrip("/"), uri.removeprefix("s3://").strip("/")
        self._fs = s3fs.S3FileSystem(
            use_listings_cache=False,
            skip_instance_cache=True,
            config_kwargs={"retries": {"max_attempts": 1}, "max_pool_connections": 32},
        )
        # A fault at first contact is a mistake in the settings. A later one may pass.
        self._patience = 0
        bucket, _, prefix = self._root.partition("/")
        self._attempt(
            lambda: self._fs.call_s3(
                "list_objects_v2", Bucket=bucket, Prefix=f"{prefix}/", MaxKeys=1
            )
        )
        self._patience = OUTAGE_SECONDS

    def _attempt(self, action: Callable[[], T]) -> T:
        deadline, pause = time.monotonic() + self._patience, 0.25
        while True:
            try:
                return action()
            except Exception as error:
                denied = isinstance(error, PermissionError) or "Credential" in type(error).__name__
                if denied or time.monotonic() >= deadline:
                    remedy = "Check the network, the bucket's name and AWS_ENDPOINT_URL."
                    if denied:
                        remedy = "Check the AWS credentials, and that they may use this prefix."
                    elif isinstance(error, FileNotFoundError):
                        remedy = "Create the bucket, or correct its name."
                    cause = str(error).rstrip(".")
                    raise RunError(f"Cannot use output={self}: {cause}. {remedy}") from error
            time.sleep(pause)
            pause = min(2 * pause, 4)

    def _unless_absent(self, action: Callable[[str], Any], name: str) -> Any:
        def attempt() -> Any:
            with suppress(FileNotFoundError):
                return action(f"{self._root}/{name}")
            return None

        return self._attempt(attempt)

    def read(self, name: str) -> bytes | None:
        return self._unless_absent(self._fs.cat_file, name)

    def write(self, name: str, data: bytes) -> None:
        self._attempt(lambda: self._fs.pipe_file(f"{self._root}/{name}", data))

    def names(self, folder: str) -> list[str]:
        entries = self._unless_absent(lambda path: self._fs.ls(path, detail=True), folder) or []
        return sorted(e["name"].rpartition("/")[2] for e in entries if e["type"] == "file")

    def remove(self, name: str) -> None:
        self._unless_absent(self._fs.rm_file, name)


def open_location(uri: str) -> Location:
    if uri.startswith("s3://"):
        return Bucket(uri)
    if "://" in uri.removeprefix("file://") or not uri.strip():
        raise InputError(f"output must be a folder or an s3:// URI, not {uri!r}.")
    return Folder(uri.removeprefix("file://"))
