"""Which Ray a call uses, and how it joins and leaves a cluster."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from wate_dist.backends.protocol import BackendSettings
from wate_dist.backends.ray_embedded import EMBEDDED, NO_REPORTS, environment, import_ray, init
from wate_dist.backends.ray_head import Head, why_unreachable
from wate_dist.errors import InputError, RunError, counted


@contextmanager
def _joined(ray: Any, address: str, origin: str) -> Iterator[None]:
    # Ray itself would retry for minutes.
    if address != "auto" and (reason := why_unreachable(address)):
        raise InputError(
            f"No Ray cluster answers at {origin}={address} ({reason}). Give the head's HOST:PORT, "
            "or `auto` on one of its nodes. backend.address=local starts an embedded Ray."
        )
    try:
        with environment(NO_REPORTS):
            init(ray, address=address)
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


@dataclass(frozen=True)
class Session:
    ray: Any  # the module, connected
    head: Head
    place: str
    elastic: bool


@contextmanager
def open_session(settings: BackendSettings) -> Iterator[Session]:
    """The caller's own session, else backend.address, else RAY_ADDRESS, else an embedded Ray."""
    ray = import_ray()
    origin = "backend.address" if settings.address else "RAY_ADDRESS"
    address = str(settings.address or os.environ.get(origin) or "local")
    with ExitStack() as stack:
        workers = settings.local_workers
        if ray.is_initialized() and not EMBEDDED.is_open(ray):
            origin = "the session that was already open"
        elif address == "local":
            origin = ""
            workers = stack.enter_context(EMBEDDED.use(ray, workers))
        else:
            EMBEDDED.close()
            stack.enter_context(_joined(ray, address, origin))
        # Through Ray Client, the head's own address may be out of reach.
        client = ray.util.client.ray.is_connected()
        found = address if client else ray.get_runtime_context().gcs_address
        place = f"the Ray cluster at {found} (from {origin})"
        if not origin:
            place = f"an embedded Ray with {counted(workers, 'worker')}"
        head = stack.enter_context(Head(None if client else found))
        yield Session(ray, head, place, elastic=bool(origin))
