"""One driver at a time for an output, with no lock left to clear by hand.

The holder rewrites a small file every few seconds. A newcomer takes over once the holder's
process is gone or the file stops changing. S3 cannot make this airtight, so shards also carry
their study's fingerprint, and readers never count overlapping ones twice.
"""

import json
import os
import secrets
import socket
import threading
import time
from contextlib import suppress
from typing import Any, Self

import psutil

from wate_dist.errors import RunError
from wate_dist.store.location import Location

NAME = ".lease"
RENEW_SECONDS = 3.0
EXPIRY_SECONDS = 15.0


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


class Lease:
    def __init__(self, location: Location) -> None:
        self._location = location
        self._identity = {"machine": _machine(), "pid": os.getpid(), "token": secrets.token_hex(8)}
        self._stop, self._lost = threading.Event(), threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)

    def _holder(self) -> dict[str, Any] | None:
        try:
            holder = json.loads(self._location.read(NAME) or b"")
        except ValueError:
            return None
        return holder if isinstance(holder, dict) else None

    def _taken(self) -> bool:
        holder = self._holder()
        return holder is not None and holder.get("token") != self._identity["token"]

    def _renew(self) -> None:
        self._location.write(NAME, json.dumps(self._identity | {"time": time.time()}).encode())

    def _keep_renewing(self) -> None:
        while not self._stop.wait(RENEW_SECONDS):
            with suppress(RunError):  # the driver's own writes report storage faults
                if self._taken():
                    self._lost.set()
                    return
                self._renew()

    def _refusal(self) -> RunError:
        holder = self._holder() or {}
        host = str(holder.get("machine", "another host")).partition(" ")[0]
        return RunError(
            f"Another driver (process {holder.get('pid')} on {host}) is writing to "
            f"{self._location}. Wait for it, stop it, or set another output."
        )

    def check(self) -> None:
        if self._lost.is_set():
            raise self._refusal()

    def __enter__(self) -> Self:
        first, deadline = self._holder(), time.monotonic() + EXPIRY_SECONDS
        while first is not None and not _has_exited(first) and time.monotonic() < deadline:
            time.sleep(0.25)
            latest = self._holder()
            if latest is None:
                break
            if latest != first:
                raise self._refusal()
        self._renew()
        time.sleep(0.1)  # of two drivers that start together, the later write wins
        if self._taken():
            raise self._refusal()
        self._renewer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._renewer.join()
        with suppress(RunError):  # left behind, it expires
            if not self._taken():
                self._location.remove(NAME)
