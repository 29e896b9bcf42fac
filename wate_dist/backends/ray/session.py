"""Which Ray a call uses, and how it joins and leaves a cluster."""

import importlib.util
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from wate_dist.backends.protocol import BackendSettings
from wate_dist.backends.ray.embedded import (
    EMBEDDED,
    NO_REPORTS,
    CannotEmbedError,
    check_system,
    import_ray,
    init,
)
from wate_dist.backends.ray.head import Head, why_unreachable
from wate_dist.backends.traces import environment, quiet_loggers
from wate_dist.errors import InputError, RunError, counted
from wate_dist.notices import say

# With Ray's own values, a node that vanishes holds the driver's tasks for five minutes or more.
_KEEPALIVE = {
    "RAY_grpc_client_keepalive_time_ms": "60000",
    "RAY_grpc_client_keepalive_timeout_ms": "20000",
}
_NODE_SECONDS = 5  # for a node that is just starting


def _is_on_a_node() -> bool:
    # A container may share the socket of a node whose processes it cannot see.
    home = Path(os.environ.get("RAY_TMPDIR") or os.environ.get("TMPDIR") or "/tmp", "ray")
    names = (process.info["name"] or "" for process in psutil.process_iter(["name"]))
    return any(name.startswith("raylet") for name in names) or (
        (home / "ray_current_cluster").exists()
    )


def _require_node(address: str, origin: str) -> None:
    deadline = time.monotonic() + _NODE_SECONDS
    while not _is_on_a_node():
        if time.monotonic() > deadline:
            raise InputError(
                f"The head at {origin}={address} answers, but this machine is not one of its "
                "nodes. Run the driver on a node. From a login node or a laptop, set "
                f"backend.address=ray://{address.rpartition(':')[0]}:10001."
            )
        time.sleep(0.5)


def _connect(ray: Any, address: str) -> None:
    """Ray Client starts a server on the head for each driver, and now and then that fails."""
    try:
        init(ray, address=address)
    except ConnectionAbortedError:
        say("Ray Client's server did not start. Trying once more.")
        ray.shutdown()
        init(ray, address=address)


@contextmanager
def _joined(ray: Any, address: str, origin: str) -> Iterator[None]:
    # Ray itself would retry for minutes.
    if address != "auto" and (reason := why_unreachable(address)):
        raise InputError(
            f"No Ray cluster answers at {origin}={address} ({reason}). Give the head's HOST:PORT, "
            "or `auto` on one of its nodes. backend.address=local starts an embedded Ray."
        )
    if address != "auto" and "://" not in address:
        _require_node(address, origin)
    keepalive = {key: os.environ.get(key, value) for key, value in _KEEPALIVE.items()}
    try:
        with environment(NO_REPORTS | keepalive):
            _connect(ray, address)
    except Exception as error:
        raise RunError(
            f"Could not join the Ray cluster at {origin}={address}: "
            f"{str(error).strip().partition(chr(10))[0]} Check that it runs this Ray and Python "
            "version, and that RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH holds its token."
        ) from error
    try:
        yield
    finally:
        ray.shutdown()


def _ray_for(address: str, origin: str) -> Any:
    if address == "local" and sys.modules.get("ray") is None:
        check_system()  # before an import that would take a second
    if importlib.util.find_spec("ray") is not None:
        return import_ray()
    if address == "local":
        raise CannotEmbedError("Ray is not installed.")
    raise InputError(f"{origin}={address} needs Ray. Install the version that the cluster has.")


@dataclass(frozen=True)
class Session:
    ray: Any  # the module, connected
    head: Head
    place: str
    elastic: bool


@contextmanager
def open_session(settings: BackendSettings) -> Iterator[Session]:
    """The caller's own session, else backend.address, else RAY_ADDRESS, else an embedded Ray."""
    origin = "backend.address" if settings.address else "RAY_ADDRESS"
    address = str(settings.address or os.environ.get(origin) or "local")
    ray = _ray_for(address, origin)
    with ExitStack() as stack:
        workers = settings.local_workers
        if ray.is_initialized() and not EMBEDDED.is_open(ray):
            origin = "the session that was already open"
        elif address == "local":
            check_system()
            origin = ""
            workers = stack.enter_context(EMBEDDED.use(ray, workers))
        else:
            EMBEDDED.close()
            stack.enter_context(_joined(ray, address, origin))
        stack.enter_context(quiet_loggers("ray"))
        # Through Ray Client, the head's own address may be out of reach.
        client = ray.util.client.ray.is_connected()
        found = address if client else ray.get_runtime_context().gcs_address
        place = f"the Ray cluster at {found} (from {origin})"
        if not origin:
            place = f"an embedded Ray with {counted(workers, 'worker')}"
        head = stack.enter_context(Head(None if client else found))
        yield Session(ray, head, place, elastic=bool(origin))
