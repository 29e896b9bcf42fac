"""Starting, joining and leaving Ray, so that an embedded cluster touches no other host."""

import logging
import os
import secrets
import signal
import site
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wate_dist.backends.protocol import BackendSettings
from wate_dist.backends.ray_head import Head, why_unreachable
from wate_dist.backends.reaper import reaping
from wate_dist.errors import InputError, RunError, counted

_NO_REPORTS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # else `uv run` uploads the working folder
}


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {key: os.environ.get(key) for key in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for key, value in before.items():
            if value is None:
                os.environ.pop(key, None)
            else:
                os.environ[key] = value


def _import_ray() -> Any:
    with _environment(_NO_REPORTS):
        import ray

    return ray


def private_environment(scratch: Path) -> dict[str, str]:
    """Variables that keep Ray's processes on loopback, with `scratch` as their home."""
    # A head asks cloud metadata addresses where it runs, unless this file is in its home.
    (scratch / "ray_bootstrap_config.yaml").write_text("{}")
    return _NO_REPORTS | {
        "HOME": str(scratch),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite its name, the switch for loopback
        "RAY_worker_niceness": "0",  # at Ray's 15, other programs on a shared machine starve it
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        # Packages and compiled kernels under the real home must still be found.
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),
    }


def _init(ray: Any, **options: Any) -> None:
    handler = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)  # Ray replaces it


def _private_switches(ray: Any) -> tuple[Any, Any]:
    """Ray has no public way to stay on loopback. Without these, it is not started at all."""
    try:
        constants, tokens = ray._private.ray_constants, ray._raylet.AuthenticationTokenLoader
        reporter = Path(ray.__file__).parent / "dashboard/modules/usage_stats/usage_stats_head.py"
        intact = (
            isinstance(constants.ENABLE_RAY_CLUSTER, bool)
            and callable(tokens.instance().reset_cache)
            and "~/ray_bootstrap_config.yaml" in reporter.read_text(encoding="utf-8")
        )
    except (AttributeError, OSError):
        intact = False
    if not intact:
        raise RunError(
            f"Ray {ray.__version__} lacks the switches that keep an embedded cluster from "
            "contacting other hosts. Install ray==2.61.*, or set backend=multiprocessing."
        )
    return constants, tokens.instance()


@contextmanager
def _embedded(ray: Any, workers: int) -> Iterator[None]:
    # Ray's socket paths may have about 100 bytes, so a long TMPDIR will not do.
    parent = None if len(tempfile.gettempdir()) < 20 else "/tmp"
    constants, tokens = _private_switches(ray)
    with (
        tempfile.TemporaryDirectory(prefix="wd", dir=parent, ignore_cleanup_errors=True) as scratch,
        reaping(scratch),
    ):
        # Ray read this switch when it was imported, which may have been before we ran.
        clustered, constants.ENABLE_RAY_CLUSTER = constants.ENABLE_RAY_CLUSTER, False
        environment = private_environment(Path(scratch))
        home = {"HOME": environment.pop("HOME")}
        try:
            with _environment(environment):
                tokens.reset_cache()
                try:
                    with _environment(home):  # the driver needs its own again, for ~/.aws
                        _init(
                            ray,
                            address="local",
                            num_cpus=workers,
                            num_gpus=0,
                            include_dashboard=False,
                            _temp_dir=scratch,
                        )
                    yield
                finally:
                    ray.shutdown()
        finally:
            constants.ENABLE_RAY_CLUSTER = clustered
            tokens.reset_cache()


@contextmanager
def _joined(ray: Any, address: str, origin: str) -> Iterator[None]:
    # Ray itself would retry for minutes.
    if address != "auto" and (reason := why_unreachable(address)):
        raise InputError(
            f"No Ray cluster answers at {origin}={address} ({reason}). Give the head's HOST:PORT, "
            "or `auto` on one of its nodes. backend.address=local starts an embedded Ray."
        )
    try:
        with _environment(_NO_REPORTS):
            _init(ray, address=address)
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
    ray = _import_ray()
    origin = "backend.address" if settings.address else "RAY_ADDRESS"
    address = str(settings.address or os.environ.get(origin) or "local")
    with ExitStack() as stack:
        if ray.is_initialized():
            origin = "the session that was already open"
        elif address == "local":
            origin = ""
            stack.enter_context(_embedded(ray, settings.local_workers))
        else:
            stack.enter_context(_joined(ray, address, origin))
        # Through Ray Client, the head's own address may be out of reach.
        client = ray.util.client.ray.is_connected()
        found = address if client else ray.get_runtime_context().gcs_address
        place = f"the Ray cluster at {found} (from {origin})"
        if not origin:
            place = f"an embedded Ray with {counted(settings.local_workers, 'worker')}"
        head = stack.enter_context(Head(None if client else found))
        yield Session(ray, head, place, elastic=bool(origin))
