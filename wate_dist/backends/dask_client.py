"""Tasks on a Dask scheduler. The job is scattered once, and again only if every copy is lost."""

import time
from concurrent.futures import CancelledError, Future
from typing import Any

from wate_dist.backends.protocol import BackendSettings, Job, NoWorkerError
from wate_dist.errors import RunError


def _run(job: Job, item: Any) -> Any:
    return job.run(item)


def _wait_for_worker() -> None:
    """A pending task, which makes an adaptive cluster start its first worker."""


def connect(target: Any) -> Any:
    """A client of a cluster object, or of the scheduler at an address."""
    import distributed

    try:
        return distributed.Client(target, set_as_default=False, timeout=10)
    except (OSError, ValueError) as error:
        raise RunError(
            f"No Dask scheduler answers at backend.address={target} ({error}). "
            "Give its address as tcp://HOST:PORT."
        ) from error


class DaskBackend:
    shares_fate = True  # a worker takes its copy of the job with it

    def __init__(self, client: Any, settings: BackendSettings, job: Job, place: str) -> None:
        self._client, self._settings, self._job = client, settings, job
        self.place, self.elastic = place, not settings.is_local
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
            except TimeoutError:  # the last worker has just left
                future.set_exception(NoWorkerError())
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
