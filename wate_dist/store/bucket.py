"""An S3 prefix. Outages are waited out, aloud, and never against the user's Ctrl-C."""

import asyncio
import functools
import secrets
import threading
import time
from collections.abc import Callable, Coroutine
from concurrent import futures
from contextlib import suppress
from typing import Any

import s3fs
from botocore.exceptions import ParamValidationError

from wate_dist.errors import RunError
from wate_dist.notices import duration, say, say_once
from wate_dist.store.location import Condition, Guard, Location, unguarded

OUTAGE_SECONDS = 120
_HURRIED_SECONDS = 3
_FIRST_NOTICE_SECONDS, _NOTICE_SECONDS = 5, 30
_OUTRUN = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey")
_UNSUPPORTED = ("NotImplemented", "InvalidRequest", "InvalidArgument")
_ETAG_FORMS = ('"{}"', "{}")  # the standard's, and the only one that Ceph matches
_NO_CHECKSUMS = ("MissingContentLength", "XAmzContentSHA256Mismatch")
Request = Callable[[], Coroutine[Any, Any, Any]]


class Bucket(Location):
    def __init__(self, uri: str) -> None:
        self.uri, self._root = uri.rstrip("/"), uri.removeprefix("s3://").strip("/")
        self._fs = s3fs.S3FileSystem(
            use_listings_cache=False,
            skip_instance_cache=True,
            config_kwargs={"retries": {"max_attempts": 1}, "max_pool_connections": 32},
        )
        self._hurried, self._given_up, self._next_notice = threading.Event(), False, 0.0
        # A fault at first contact is a mistake in the settings. A later one may pass.
        self._patience = 0
        bucket, _, prefix = self._root.partition("/")
        self._attempt(
            lambda: self._fs._call_s3(
                "list_objects_v2", Bucket=bucket, Prefix=f"{prefix}/", MaxKeys=1
            )
        )
        self._patience = OUTAGE_SECONDS
        self._fs.retries = 1  # from here on they are ours, and each asks the guard anew

    def hurry(self) -> None:
        self._hurried.set()

    def _notify(self, start: float) -> None:
        now = time.monotonic()
        if now - start >= _FIRST_NOTICE_SECONDS and now >= self._next_notice:
            self._next_notice = now + _NOTICE_SECONDS
            limit = f", for up to {duration(self._patience)}" if self._patience else ""
            say(f"{self} has not answered for {duration(now - start)}. Retrying{limit}.")

    def _await(self, request: Request, start: float) -> Any:
        """Through s3fs's asynchronous interface, since its blocking one cannot be called off."""
        future, sent = asyncio.run_coroutine_threadsafe(request(), self._fs.loop), time.monotonic()
        try:
            while not futures.wait([future], 0.2).done:
                self._notify(start)
                if self._hurried.is_set() and time.monotonic() - sent > _HURRIED_SECONDS:
                    raise TimeoutError("it does not answer")
            return future.result()
        finally:
            future.cancel()

    def _fault(self, error: Exception) -> RunError:
        remedy = "Check the network, the bucket's name and AWS_ENDPOINT_URL."
        if _is_denial(error):
            remedy = "Check the AWS credentials, and that they may use this prefix."
        elif isinstance(error, FileNotFoundError):
            remedy = "Create the bucket, or correct its name."
        elif _code(error) in _NO_CHECKSUMS:
            remedy = "An older server needs AWS_REQUEST_CHECKSUM_CALCULATION=when_required."
        return RunError(f"Cannot use output={self}: {str(error).rstrip('.')}. {remedy}")

    def _attempt(self, request: Request, guard: Guard = unguarded) -> Any:
        start, pause = time.monotonic(), 0.25
        while not self._given_up:
            guard()
            try:
                return self._await(request, start)
            except Exception as error:
                self._given_up = self._hurried.is_set()
                is_lasting = _is_denial(error) or _code(error) in _NO_CHECKSUMS
                if is_lasting or time.monotonic() - start >= self._patience:
                    raise self._fault(error) from error
            self._notify(start)
            self._hurried.wait(pause)
            pause = min(2 * pause, 4)
        raise self._fault(TimeoutError("it does not answer"))

    def _unless_absent(self, action: Callable[[str], Any], name: str) -> Any:
        async def request() -> Any:
            with suppress(FileNotFoundError):
                return await action(f"{self._root}/{name}".rstrip("/"))
            return None

        return self._attempt(request)

    def read(self, name: str) -> bytes | None:
        return self._unless_absent(self._fs._cat_file, name)

    def write(self, name: str, data: bytes, guard: Guard = unguarded) -> None:
        self._attempt(lambda: self._fs._pipe_file(f"{self._root}/{name}", data), guard)

    async def _call(self, action: str, name: str, **options: Any) -> Any:
        bucket, key, _ = self._fs.split_path(f"{self._root}/{name}")
        return await self._fs._call_s3(action, Bucket=bucket, Key=key, **options)

    async def _put(self, name: str, data: bytes, **condition: str) -> bool:
        """Returns whether the server took it."""
        try:
            await self._call("put_object", name, Body=data, **condition)
        except ParamValidationError:  # this botocore knows no conditions
            return False
        except OSError as error:
            if _code(error) in _OUTRUN + _UNSUPPORTED:
                return False
            raise
        return True

    async def _try_conditions(self, probe: str) -> str | None:
        etag = (await self._call("put_object", probe, Body=b""))["ETag"].strip('"')
        if await self._put(probe, b"", IfNoneMatch="*"):
            return None
        for form in _ETAG_FORMS:
            if await self._put(probe, b"", IfMatch=form.format(etag)):
                is_ignored = await self._put(probe, b"", IfMatch=form.format("0" * len(etag)))
                return None if is_ignored else form
        return None

    @functools.cached_property
    def _etag_form(self) -> str | None:
        """How this server takes an ETag in a condition. None if it refuses or ignores those."""
        probe = f".probe-{secrets.token_hex(4)}"
        form = self._attempt(lambda: self._try_conditions(probe))
        self.remove(probe)
        if form is None:
            say_once(
                f"The server of {self} has no conditional writes. A second driver is still refused "
                "while this one runs, but two that start in the same second may both write. "
                "The next run would set their overlapping shards aside."
            )
        return form

    async def _put_if(self, name: str, data: bytes, allowed: Condition, form: str) -> bool:
        try:
            found = await self._call("get_object", name)
        except FileNotFoundError:
            return allowed(None) and await self._put(name, data, IfNoneMatch="*")
        etag = form.format(found["ETag"].strip('"'))
        return allowed(await found["Body"].read()) and await self._put(name, data, IfMatch=etag)

    def write_if(self, name: str, data: bytes, allowed: Condition) -> bool:
        if (form := self._etag_form) is None:
            return super().write_if(name, data, allowed)
        written = self._attempt(lambda: self._put_if(name, data, allowed, form))
        return written or self.read(name) == data  # an earlier try of this write may have landed

    def names(self, folder: str) -> list[str]:
        entries = self._unless_absent(lambda path: self._fs._ls(path, detail=True), folder) or []
        return sorted(e["name"].rpartition("/")[2] for e in entries if e["type"] == "file")

    def remove(self, name: str) -> None:
        self._unless_absent(self._fs._rm_file, name)


def _is_denial(error: Exception) -> bool:
    return isinstance(error, PermissionError) or "Credential" in type(error).__name__


def _code(error: Exception) -> str | None:
    """The server's own name for the fault, which s3fs has turned into an OSError."""
    return getattr(error.__cause__, "response", {}).get("Error", {}).get("Code")
