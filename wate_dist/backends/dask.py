"""Which Dask a call uses: Slurm jobs, the scheduler at an address, or a cluster of its own."""

import logging
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from typing import Any

from wate_dist.backends.dask_client import DaskBackend, connect
from wate_dist.backends.multiprocessing import prepare_worker
from wate_dist.backends.protocol import BackendSettings, Job
from wate_dist.backends.slurm import cluster as slurm
from wate_dist.backends.traces import no_traces, quiet_loggers, undone_by
from wate_dist.errors import missing_extra

try:
    with no_traces(importing="distributed"):
        import dask
        import distributed
except ImportError as error:
    raise missing_extra("backend=dask", "dask") from error


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Dask's workers would each run the user's script again, unless it has a main guard."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def _embedded(settings: BackendSettings) -> Iterator[Any]:
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        dask.config.set({"temporary-directory": scratch}),
        _script_hidden(),
        distributed.LocalCluster(
            n_workers=settings.local_workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            memory_limit=0,
        ) as cluster,
        connect(cluster) as client,
    ):
        client.run(prepare_worker)
        yield client


def _started(stack: ExitStack, settings: BackendSettings, job: Job) -> DaskBackend:
    if settings.slurm_jobs:
        return stack.enter_context(slurm.start(settings, job))
    if settings.is_local:
        client = stack.enter_context(_embedded(settings))
        return DaskBackend(client, settings, job, "an embedded Dask")
    client = stack.enter_context(connect(settings.address))
    return DaskBackend(client, settings, job, f"the Dask cluster at {settings.address}")


@contextmanager
def start(settings: BackendSettings, job: Job) -> Iterator[DaskBackend]:
    with (
        quiet_loggers("distributed", "distributed.client", "tornado"),
        ExitStack() as tidying,
        ExitStack() as stack,
    ):
        with undone_by(tidying):
            backend = _started(stack, settings, job)
        yield backend
