"""Tasks run on Ray. The job goes into the object store once."""

import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from wate_dist.backends.protocol import BackendSettings, Job
from wate_dist.backends.ray_session import session


def _run(job: Job, item: Any) -> Any:
    return job.run(item)


class RayBackend:
    def __init__(self, ray: Any, settings: BackendSettings, job: Job) -> None:
        self._ray, self._settings = ray, settings
        self._job = ray.put(job)
        self._task = ray.remote(num_cpus=1)(_run)
        self._running: dict[Future[Any], Any] = {}
        self._cores, self._counted_at = 0, -float("inf")

    def submit(self, item: Any) -> Future[Any]:
        reference = self._task.remote(self._job, item)
        future = reference.future()
        self._running[future] = reference
        future.add_done_callback(self._running.pop)
        return future

    def capacity(self) -> int:
        if time.monotonic() - self._counted_at > 2:
            self._cores = int(self._ray.cluster_resources().get("CPU", 0))
            self._counted_at = time.monotonic()
        return self._settings.window(self._cores)

    def cancel(self) -> None:
        for reference in list(self._running.values()):
            self._ray.cancel(reference)


@contextmanager
def start(settings: BackendSettings, job: Job) -> Iterator[RayBackend]:
    with session(settings) as ray:
        backend = RayBackend(ray, settings, job)
        try:
            yield backend
        finally:
            backend.cancel()
