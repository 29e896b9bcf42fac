"""A Ray of our own, which touches no other host, and is kept until the process ends."""

import atexit
import functools
import logging
import os
import platform
import secrets
import signal
import site
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from wate_dist.backends.ray.cleanup import cleaned_up_if_killed
from wate_dist.backends.ray.head import why_unreachable
from wate_dist.backends.traces import environment, no_traces

_UNUSED_SERVICES = ("start_api_server", "start_monitor", "start_log_monitor")
_REGISTRATION_SECONDS = 10  # after that, Ray's own wait takes over
NO_REPORTS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # else `uv run` uploads the working folder
}
# The oldest and newest series that `make lab-ray` has shown to stay on loopback.
EMBEDDABLE = ((2, 52), (2, 61))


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
    """Saves seconds, for which `ray.init` has no option.

    Each shortcut replaces a private name, and is skipped in a version of Ray that lacks it.
    """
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


class CannotEmbedError(Exception):
    """A Ray of our own could not be kept from contacting other hosts. The message says why."""


def import_ray() -> Any:
    with no_traces(importing="ray"), environment(NO_REPORTS):
        import ray

    return ray


def private_environment(scratch: Path) -> dict[str, str]:
    """Variables that keep Ray's processes on loopback, with `scratch` as their home."""
    # A head asks cloud metadata addresses where it runs, unless this file is in its home.
    (scratch / "ray_bootstrap_config.yaml").write_text("{}")
    return NO_REPORTS | {
        "HOME": str(scratch),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite its name, the switch for loopback
        "RAY_worker_niceness": "0",  # at Ray's 15, other programs on a shared machine starve it
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        # Packages and compiled kernels under the real home must still be found.
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),
    }


def init(ray: Any, **options: Any) -> None:
    handler = signal.getsignal(signal.SIGTERM)
    try:
        with no_traces():
            ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)  # Ray replaces it


def check_system() -> None:
    if platform.system() != "Linux":
        raise CannotEmbedError("An embedded Ray is known to stay on loopback only on Linux.")


def _private_switches(ray: Any) -> tuple[Any, Any]:
    """Ray has no public way to stay on loopback. Without these, it is not started at all."""
    series = tuple(int(part) for part in ray.__version__.split(".")[:2])
    try:
        constants, tokens = ray._private.ray_constants, ray._raylet.AuthenticationTokenLoader
        reporter = Path(ray.__file__).parent / "dashboard/modules/usage_stats/usage_stats_head.py"
        intact = (
            isinstance(constants.ENABLE_RAY_CLUSTER, bool)
            and callable(tokens.instance().reset_cache)
            and callable(ray._raylet.Config.initialize)
            and "~/ray_bootstrap_config.yaml" in reporter.read_text(encoding="utf-8")
        )
    except (AttributeError, OSError):
        intact = False
    if not (intact and EMBEDDABLE[0] <= series <= EMBEDDABLE[1]):
        raise CannotEmbedError(
            f"An embedded Ray {ray.__version__} is not known to stay on loopback, behind a token."
        )
    return constants, tokens.instance()


def _read_settings_again(ray: Any, tokens: Any) -> None:
    """From the environment. Ray reads them once, which may have been before we set ours."""
    ray._raylet.Config.initialize("")
    tokens.reset_cache()


@contextmanager
def _started(ray: Any, workers: int) -> Iterator[dict[str, str]]:
    """Yields the variables that must be set while this Ray is used."""
    # Ray's socket paths may have about 100 bytes, so a long TMPDIR will not do.
    parent = None if len(tempfile.gettempdir()) < 20 else "/tmp"
    constants, tokens = _private_switches(ray)
    with ExitStack() as stack:
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="wd", dir=parent, ignore_cleanup_errors=True)
        )
        stack.enter_context(cleaned_up_if_killed(scratch))
        stack.callback(_read_settings_again, ray, tokens)
        # Ray read this switch when it was imported, which may have been before we ran.
        stack.callback(setattr, constants, "ENABLE_RAY_CLUSTER", constants.ENABLE_RAY_CLUSTER)
        constants.ENABLE_RAY_CLUSTER = False
        variables = private_environment(Path(scratch))
        stack.callback(ray.shutdown)
        with environment(variables), starting_quickly(ray):
            _read_settings_again(ray, tokens)
            init(
                ray,
                address="local",
                num_cpus=workers,
                num_gpus=0,
                include_dashboard=False,
                _temp_dir=scratch,
            )
        yield {key: value for key, value in variables.items() if key.startswith("RAY_")}


class _Embedded:
    """Starting Ray takes seconds, so the calls of one process share it."""

    def __init__(self) -> None:
        self._stack, self._in_use, self._lock = ExitStack(), ExitStack(), threading.RLock()
        self._users = self._workers = self._process = 0
        self._address, self._variables = "", dict[str, str]()
        self._kept = False

    def is_open(self, ray: Any) -> bool:
        """Whether the open session, if there is one, is this one."""
        started = bool(self._address) and ray.is_initialized()
        return started and ray.get_runtime_context().gcs_address == self._address

    def close(self) -> None:
        with self._lock:
            if os.getpid() == self._process:  # a forked child must leave it to its parent
                self._address, self._workers = "", 0
                self._stack.close()

    def _start(self, ray: Any, workers: int) -> None:
        self.close()
        self._process = os.getpid()
        self._variables = self._stack.enter_context(_started(ray, workers))
        self._address, self._workers = ray.get_runtime_context().gcs_address, workers
        original = ray.init

        @functools.wraps(original)
        def give_way(*arguments: Any, **options: Any) -> Any:
            """A process has one session, so the user's own would be refused."""
            self.close()
            return original(*arguments, **options)

        ray.init = give_way
        self._stack.callback(setattr, ray, "init", original)
        atexit.register(self.close)
        self._stack.callback(atexit.unregister, self.close)

    @contextmanager
    def use(self, ray: Any, workers: int) -> Iterator[int]:
        """Yields its number of workers, which another thread may have chosen."""
        with self._lock:
            fits = self._workers == workers and self.is_open(ray)
            if not self._users and not (fits and why_unreachable(self._address) is None):
                self._start(ray, workers)
                # Ray's processes die with the thread that started them.
                self._kept = threading.current_thread() is threading.main_thread()
            if not self._users:
                self._in_use.enter_context(environment(self._variables))
            self._users += 1
        try:
            yield self._workers
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    if not self._kept or why_unreachable(self._address):
                        self.close()
                    self._in_use.close()


EMBEDDED = _Embedded()
