"""Counts a back end's workers, tells the user of them, and gives up when there are none."""

import time

from wate_dist.backends.protocol import Backend, BackendSettings, Queueing, Spread
from wate_dist.errors import RunError, counted
from wate_dist.notices import say

_LINE_SECONDS = 10
_EMBEDDED_SECONDS = 60  # nothing will bring an embedded cluster's workers back


class Census:
    def __init__(self, backend: Backend, settings: BackendSettings) -> None:
        self._backend, self._limit = backend, settings.no_workers_timeout
        self._spread = backend if backend.elastic and isinstance(backend, Spread) else None
        self._queueing = backend if isinstance(backend, Queueing) else None
        if not (self._limit or backend.elastic):
            self._limit = _EMBEDDED_SECONDS
        self.cores = 0
        self._had_cores_at = time.monotonic()
        self._told, self._told_at = "", -float("inf")

    def why_no_workers(self) -> str:
        if self._queueing:
            return self._queueing.queue_in_words()
        return "Check its autoscaler and quotas."

    def take(self, tasks: int) -> None:
        """`tasks` are unfinished, and a back end that has a queue sizes itself to them."""
        if self._queueing:
            self._queueing.expect(tasks)
        self.cores, now = self._backend.cores(), time.monotonic()
        if now - self._told_at > _LINE_SECONDS:
            self.tell()
        if self.cores:
            self._had_cores_at = now
        elif self._limit and now - self._had_cores_at > self._limit:
            raise RunError(
                f"There were no workers in {self._backend.place} for "
                f"backend.no_workers_timeout={self._limit:g} seconds. {self.why_no_workers()}"
            )

    def tell(self) -> None:
        """Say the cluster's size, if it has changed. A run on the head alone should not pass."""
        if self._spread is None:
            return
        size = "no workers"
        if self.cores:
            size = f"{counted(self.cores, 'core')} on {counted(self._spread.hosts(), 'host')}"
        if size != self._told:
            say(f"The cluster has {size}.")
            self._told, self._told_at = size, time.monotonic()
