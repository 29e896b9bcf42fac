"""Saves seconds when an embedded Ray starts. `ray.init` has no option for any of this.

Each shortcut replaces a private name, and is skipped in a version of Ray that lacks it.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

_UNUSED_SERVICES = ("start_api_server", "start_monitor", "start_log_monitor")
_REGISTRATION_SECONDS = 10  # after that, Ray's own wait takes over


def _skipped(original: Callable[..., None]) -> Callable[..., None]:
    return lambda *_, **__: None


def _as_if_missing(original: Callable[[], ImportError | None]) -> Callable[[], ImportError]:
    """Without the dashboard's packages, a node starts a minimal agent that gathers no metrics."""
    return lambda: ImportError("An embedded Ray has no dashboard.")


def _until_registered(original: Callable[[Any], None]) -> Callable[[Any], None]:
    """Ray looks for its new node only once a second."""

    def start(node: Any) -> None:
        original(node)
        deadline = time.monotonic() + _REGISTRATION_SECONDS
        with suppress(Exception):  # if the node has failed, Ray goes on to say so
            while time.monotonic() < deadline and not node.get_gcs_client().get_all_node_info(1):
                time.sleep(0.02)

    return start


@contextmanager
def starting_quickly(ray: Any) -> Iterator[None]:
    node = ray._private.node.Node
    shortcuts: list[tuple[Any, str, Callable[[Any], Any]]] = [
        *((node, name, _skipped) for name in _UNUSED_SERVICES),
        (node, "start_ray_processes", _until_registered),
        (ray._private.utils, "get_dashboard_dependency_error", _as_if_missing),
    ]
    with ExitStack() as stack:
        for owner, name, replacement in shortcuts:
            if original := vars(owner).get(name):
                setattr(owner, name, replacement(original))
                stack.callback(setattr, owner, name, original)
        yield
