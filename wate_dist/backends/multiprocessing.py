"""Tasks run in processes on this machine.

Each worker is a pool of one, so a crash fails only the task that the worker held. loky starts
fresh interpreters (s3fs does not survive a fork) without running the user's script again.
"""

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import psutil
from loky import BrokenProcessPool, ProcessPoolExecutor

from wate_dist.backends.process import collect_garbage_seldom
from wate_dist.backends.protocol import BackendSettings, Job

_job: Job  # in a worker


def _exit_with(driver: int) -> None:
    # Not by os.getppid(), which on Windows names a launcher, and never changes.
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(driver)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)


def prepare_worker() -> None:
    """For a process that the driver has started on its own machine."""
    collect_garbage_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the driver's to handle


def _prepare(pickled_job: bytes, driver: int) -> None:
    global _job
    prepare_worker()
    threading.Thread(target=_exit_with, args=(driver,), daemon=True).start()
    _job = cloudpickle.loads(pickled_job)


def _run(item: Any) -> Any:
    return _job.run(item)


class ProcessBackend:
    shares_fate = False

    def __init__(self, workers: int, job: Job) -> None:
        self.place, self.elastic = f"{workers} worker process{'es' * (workers > 1)}", False
        self._pickled_job = cloudpickle.dumps(job)
        # loky replaces a worker that has grown by 300 MB, which it takes for a leak.
        self._variables = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"} if job.keeps_memory else None
        self._pools = [self._new_pool() for _ in range(workers)]
        self._tasks: list[Future[Any] | None] = [None] * workers

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(
            1, initializer=_prepare, initargs=(self._pickled_job, os.getpid()), env=self._variables
        )

    def submit(self, item: Any) -> Future[Any]:
        idle = next(i for i, task in enumerate(self._tasks) if task is None or task.done())
        try:
            future = self._pools[idle].submit(_run, item)
        except BrokenProcessPool:
            self._pools[idle] = self._new_pool()
            future = self._pools[idle].submit(_run, item)
        self._tasks[idle] = future
        return future

    def cancel(self, future: Future[Any]) -> None:
        place = self._tasks.index(future)
        self._pools[place].shutdown(kill_workers=True)
        self._pools[place], self._tasks[place] = self._new_pool(), None

    def cores(self) -> int:
        return len(self._pools)

    capacity = cores

    def close(self) -> None:
        for pool, task in zip(self._pools, self._tasks, strict=True):
            pool.shutdown(kill_workers=task is not None and not task.done())


@contextmanager
def start(settings: BackendSettings, job: Job) -> Iterator[ProcessBackend]:
    backend = ProcessBackend(settings.local_workers, job)
    try:
        yield backend
    finally:
        backend.close()
