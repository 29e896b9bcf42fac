"""Starting, joining and leaving Ray, so that an embedded cluster touches no other host."""

import logging
import os
import secrets
import signal
import site
import socket
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import InputError, RunError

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


@contextmanager
def _embedded(ray: Any, workers: int) -> Iterator[None]:
    # Ray's socket paths may have about 100 bytes, so a long TMPDIR will not do.
    parent = None if len(tempfile.gettempdir()) < 20 else "/tmp"
    constants, tokens = ray._private.ray_constants, ray._raylet.AuthenticationTokenLoader.instance()
    with tempfile.TemporaryDirectory(
        prefix="wd", dir=parent, ignore_cleanup_errors=True
    ) as scratch:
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


def _check_reachable(address: str) -> None:
    """Fail at once where Ray would retry for minutes."""
    try:
        target = urlsplit(address if "://" in address else f"//{address}")
        if target.port is None:
            raise ValueError("it has no port")
        socket.create_connection((target.hostname, target.port), timeout=10).close()
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Ray cluster answers at backend.address={address} ({error}). "
            "Give the head's HOST:PORT, or `auto` on one of the cluster's nodes."
        ) from error


@contextmanager
def _joined(ray: Any, address: str) -> Iterator[None]:
    if address != "auto":
        _check_reachable(address)
    try:
        with _environment(_NO_REPORTS):
            _init(ray, address=address)
    except Exception as error:
        raise RunError(
            f"Could not join the Ray cluster at backend.address={address}: "
            f"{str(error).strip().partition(chr(10))[0]} Check that it runs this Ray and Python "
            "version, and that RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH holds its token."
        ) from error
    try:
        yield
    finally:
        ray.shutdown()


@contextmanager
def session(settings: BackendSettings) -> Iterator[Any]:
    """The `ray` module, connected. A connection that the caller made is used, and left open."""
    ray = _import_ray()
    if ray.is_initialized():
        yield ray
    elif settings.address in (None, "local"):
        with _embedded(ray, settings.local_workers):
            yield ray
    else:
        with _joined(ray, str(settings.address)):
            yield ray
