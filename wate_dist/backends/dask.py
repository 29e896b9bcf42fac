"""Tasks run on Dask. The job is scattered once, and again only if every copy is lost."""

import logging
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from typing import Any

from wate_dist.backends.dask_slurm import LOGS, slurm_cluster
from wate_dist.backends.heap import collect_garbage_seldom
from wate_dist.backends.protocol import BackendSettings, Job
from wate_dist.errors import RunError, counted, missing_extra

try:
    import dask
    import distributed
except ImportError as error:
    raise missing_extra("backend=dask", "dask") from error


def _run(job: Job, item: Any) -> Any:
    return job.run(item)


def _wait_for_worker() -> None:
    """A pending task, which makes an adaptive cluster start its first worker."""


def _prepare_own_worker() -> None:
    collect_garbage_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the driver's to handle


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Dask's workers would each run the user's script again, unless it has a main guard."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


class DaskBackend:
    shares_fate = True  # a worker takes its copy of the job with it

    def __init__(self, client: Any, settings: BackendSettings, job: Job) -> None:
        self._client, self._settings, self._job = client, settings, job
        self.elastic, self.place = True, f"the Dask cluster at {settings.address}"
        if settings.slurm_jobs:
            jobs = counted(settings.slurm_jobs, "Slurm job")
            self.place = f"a Dask cluster of up to {jobs} (their logs are in {LOGS}/)"
        elif settings.address is None:
            self.elastic, self.place = False, "an embedded Dask"
        self._scattered: Any = None
        self._demand: Any = None
        # Dask drops a task once its own future is unreferenced.
        self._running: dict[Future[Any], Any] = {}
        self._cores = self._hosts = 0
        self._counted_at = -float("inf")

    def _lost(self) -> RunError:
        return RunError(f"The scheduler of {self.place} no longer answers. Start it again.")

    def submit(self, item: Any) -> Future[Any]:
        future: Future[Any] = Future()
        if self._scattered is None or self._scattered.status != "finished":
            try:
                self._scattered = self._client.scatter(self._job, hash=False, timeout=10)
            except TimeoutError as error:  # the last worker has just left
                future.set_exception(error)
                self._counted_at = -float("inf")
                return future
            except OSError as error:
                raise self._lost() from error

        def relay(task: Any) -> None:
            self._running.pop(future, None)
            try:
                future.set_result(task.result())
            except CancelledError:
                future.set_exception(ChildProcessError("The worker that ran it has died."))
            except RunError as error:
                future.set_exception(error)
            except BaseException as error:  # a cancellation too
                future.set_exception(RuntimeError(f"{type(error).__name__}: {error}"))

        task = self._client.submit(_run, self._scattered, item, pure=False)
        self._running[future] = task
        task.add_done_callback(relay)
        return future

    def cancel(self, future: Future[Any]) -> None:
        if (task := self._running.pop(future, None)) is not None:
            task.release()

    def hosts(self) -> int:
        return self._hosts

    def cores(self) -> int:
        if time.monotonic() - self._counted_at > 2:
            try:
                threads = self._client.nthreads()
            except Exception as error:
                raise self._lost() from error
            self._cores = sum(threads.values())
            self._hosts = len({address.rpartition(":")[0] for address in threads})
            self._counted_at = time.monotonic()
            if not self._cores and (self._demand is None or self._demand.done()):
                self._demand = self._client.submit(_wait_for_worker, pure=False)
        return self._cores

    def capacity(self) -> int:
        # The job cannot be scattered until there is a worker.
        return self.cores() and self._settings.window(self._cores, self.elastic)


@contextmanager
def start(settings: BackendSettings, job: Job) -> Iterator[DaskBackend]:
    with ExitStack() as stack:
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)  # its faults reach the user as ours, in a line
        target: Any = settings.address
        if settings.slurm_jobs:
            options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
            quiet = {"scheduler_options": options, "silence_logs": logging.CRITICAL}
            target = stack.enter_context(slurm_cluster(settings, quiet))
        elif target is None:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            stack.enter_context(dask.config.set({"temporary-directory": scratch}))
            stack.enter_context(_script_hidden())
            cluster = distributed.LocalCluster(
                n_workers=settings.local_workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                memory_limit=0,
            )
            target = stack.enter_context(cluster)
        try:
            client = stack.enter_context(
                distributed.Client(target, set_as_default=False, timeout=10)
            )
        except (OSError, ValueError) as error:
            raise RunError(
                f"No Dask scheduler answers at backend.address={target} ({error}). "
                "Give its address as tcp://HOST:PORT."
            ) from error
        if settings.address is None and not settings.slurm_jobs:
            client.run(_prepare_own_worker)
        yield DaskBackend(client, settings, job)
