"""One driver at a time for an output, with no lock left to clear by hand.

The holder rewrites a small file every few seconds. A newcomer takes over once the holder's
process is gone or the file stops changing. So the holder checks before each write: the lease is
lost if the file is missing or another's. After a gap in renewal it is lost too, unless it can be
claimed anew and no other driver's shard has appeared. On S3, claims are conditional writes.
"""

import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

import psutil

from wate_dist.errors import RunError
from wate_dist.store.location import Location

NAME = ".lease"
RENEW_SECONDS = 3.0
GAP_SECONDS = 10.0
EXPIRY_SECONDS = 15.0


class LeaseLostError(RunError):
    pass


def _machine() -> str:
    """Names the space in which process ids mean something: containers can share a host name."""
    try:
        namespace = os.readlink("/proc/self/ns/pid")  # noqa: PTH115
    except OSError:
        namespace = ""
    return f"{socket.gethostname()} {namespace}"


def _has_exited(holder: dict[str, Any]) -> bool:
    if holder.get("machine") != _machine():
        return False
    try:
        return psutil.Process(holder["pid"]).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def _parsed(content: bytes | None) -> dict[str, Any] | None:
    try:
        holder = json.loads(content or b"")
    except ValueError:
        return None
    return holder if isinstance(holder, dict) else None


class Lease:
    def __init__(self, location: Location) -> None:
        self._location = location
        self._identity = {"machine": _machine(), "pid": os.getpid(), "token": secrets.token_hex(8)}
        self._stop, self._lock = threading.Event(), threading.Lock()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)
        self._renewed = time.time(), time.monotonic()
        self._lapsed = self._lost = False
        # Whether the output holds nothing but what this driver found or wrote.
        self.undisturbed: Callable[[], bool] = lambda: False

    def _holder(self) -> dict[str, Any] | None:
        return _parsed(self._location.read(NAME))

    def _names_us(self, holder: dict[str, Any] | None) -> bool:
        return (holder or {}).get("token") == self._identity["token"]

    def _is_ours(self) -> bool:
        return self._names_us(self._holder())

    def _note_gap(self) -> None:
        # Both clocks, since the monotonic one stands still while a laptop sleeps.
        wall, steady = self._renewed
        if max(time.time() - wall, time.monotonic() - steady) > GAP_SECONDS:
            self._lapsed = True

    def _renew(self, *replaceable: dict[str, Any] | None) -> bool:
        """Write over our own file, or over one of `replaceable`. Returns whether it is ours."""

        def allowed(content: bytes | None) -> bool:
            holder = _parsed(content)
            return self._names_us(holder) or holder in replaceable

        started = time.time(), time.monotonic()
        content = json.dumps(self._identity | {"time": started[0]}).encode()
        # Another thread of ours may have renewed it in between.
        if held := self._location.write_if(NAME, content, allowed) or self._is_ours():
            self._note_gap()
            self._renewed = started
        return held

    def _keep_renewing(self) -> None:
        while not self._stop.wait(RENEW_SECONDS) and not self._lost:
            with suppress(RunError):  # the driver's own writes report storage faults
                self._require(self._renew())

    def _refusal(self) -> RunError:
        holder = self._holder() or {}
        host = str(holder.get("machine", "another host")).partition(" ")[0]
        return RunError(
            f"Another driver (process {holder.get('pid')} on {host}) is writing to "
            f"{self._location}. Wait for it, stop it, or set another output."
        )

    def _require(self, held: bool) -> None:
        if not held:
            self._lost = True
        if self._lost:
            raise LeaseLostError(
                f"This driver has lost its hold on {self._location}: another took over while it "
                "was paused or cut off. It has stopped, so that no replicate is stored twice."
            )

    def _require_ours(self) -> None:
        self._require(not self._lost and self._is_ours())

    def check(self, asking: bool = True) -> None:
        """Raise unless the lease is held. Without `asking`, storage is read only after a gap."""
        if asking:
            self._require_ours()
        with self._lock:
            self._note_gap()
            if self._lapsed:
                # Our own token proves nothing now: a renewal may have landed after a successor.
                self._require(self._renew() and self.undisturbed())
                self._lapsed = False
            self._require(True)

    def __enter__(self) -> Self:
        first, deadline = self._holder(), time.monotonic() + EXPIRY_SECONDS
        while first is not None and not _has_exited(first) and time.monotonic() < deadline:
            time.sleep(0.25)
            latest = self._holder()
            if latest is None:
                break
            if latest != first:
                raise self._refusal()
        self._renewed = time.time(), time.monotonic()
        if not self._renew(None, first):
            raise self._refusal()
        self._renewer.start()
        return self

    def __exit__(self, _: object, error: BaseException | None, *__: object) -> None:
        self._stop.set()
        if error is not None:
            self._location.hurry()
        self._renewer.join()
        with suppress(RunError):  # left behind, it expires
            if self._is_ours():
                self._location.remove(NAME)
