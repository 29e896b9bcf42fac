"""Tasks run on Ray. The job goes into the object store once."""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from wate_dist.backends.protocol import BackendSettings, Job
from wate_dist.backends.ray_embedded import EMBEDDED
from wate_dist.backends.ray_session import Session, open_session
from wate_dist.errors import RunError


def _run(job: Job, item: Any, surroundings: tuple[str, dict[str, str]] | None) -> Any:
    if surroundings:  # embedded workers outlive a call, and must follow the driver
        os.chdir(surroundings[0])
        os.environ.update(surroundings[1])
    return job.run(item)


class RayBackend:
    shares_fate = False

    def __init__(self, session: Session, settings: BackendSettings, job: Job) -> None:
        self._session, self._settings, self._ray = session, settings, session.ray
        self.place, self.elastic = session.place, session.elastic
        self._job = self._ray.put(job)
        self._surroundings = None if self.elastic else EMBEDDED.surroundings()
        self._task = self._ray.remote(num_cpus=1, max_retries=0)(_run)  # the scheduler retries
        self._running: dict[Future[Any], Any] = {}
        self._cores, self._closed = self._count(), threading.Event()
        # In the background, since every call to Ray blocks once its head is gone.
        self._counter = threading.Thread(target=self._keep_counting, daemon=True)
        self._counter.start()

    def _count(self) -> int:
        return int(self._ray.cluster_resources().get("CPU", 0))

    def _keep_counting(self) -> None:
        while not self._closed.wait(2) and not self._session.head.lost:
            with suppress(Exception):
                self._cores = self._count()

    def submit(self, item: Any) -> Future[Any]:
        reference = self._task.remote(self._job, item, self._surroundings)
        future = reference.future()
        self._running[future] = reference
        future.add_done_callback(self._running.pop)
        return future

    def cores(self) -> int:
        if self._session.head.lost:
            raise RunError(f"The head of {self.place} no longer answers. Start it again.")
        return self._cores

    def capacity(self) -> int:
        return self._settings.window(self._cores, self.elastic)

    def close(self) -> None:
        self._closed.set()
        if not self._session.head.lost:
            self._counter.join(5)
            for reference in list(self._running.values()):
                self._ray.cancel(reference, force=not self.elastic)


@contextmanager
def start(settings: BackendSettings, job: Job) -> Iterator[RayBackend]:
    with open_session(settings) as session:
        backend = RayBackend(session, settings, job)
        try:
            yield backend
        finally:
            backend.close()
