"""Tasks run in the calling process."""

from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from wate_dist.backends.protocol import BackendSettings, Job


@dataclass
class SerialBackend:
    job: Job
    place = "this process"
    elastic = shares_fate = False

    def submit(self, item: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(self.job.run(item))
        except Exception as error:
            future.set_exception(error)
        return future

    def cores(self) -> int:
        return 1

    capacity = cores


@contextmanager
def start(settings: BackendSettings, job: Job) -> Iterator[SerialBackend]:
    yield SerialBackend(job)
