"""Stores shards in the background, under a lease."""

from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from wate_dist.errors import RunError
from wate_dist.store.lease import Lease, LeaseLostError
from wate_dist.store.location import Location
from wate_dist.store.shards import FOLDER, Shard

_THREADS = 8


class ShardWriter:
    """Makes the caller wait only when storage falls behind."""

    def __init__(self, location: Location, lease: Lease, stored: Iterable[Shard]) -> None:
        self._location, self._lease, self._pool = location, lease, ThreadPoolExecutor(_THREADS)
        self._pending: deque[Future[None]] = deque()
        self._known = set(stored)
        lease.undisturbed = lambda: not self._foreign()

    def _foreign(self) -> set[Shard]:
        return set(filter(None, map(Shard.from_name, self._location.names(FOLDER)))) - self._known

    def _store(self, shard: Shard, data: bytes) -> None:
        name = f"{FOLDER}/{shard.name}"
        try:
            self._location.write(name, data, self._lease.check)
        except RunError:
            self._lease.check(asking=False)  # a successor clears away half-written files
            raise
        try:
            self._lease.check(asking=False)
        except LeaseLostError:
            # The write was under way during a pause, and may have landed among a successor's.
            if any(map(shard.overlaps, self._foreign())):
                self._location.remove(name)
            raise

    def write(self, shard: Shard, data: bytes) -> None:
        self._known.add(shard)
        self._pending.append(self._pool.submit(self._store, shard, data))
        while self._pending and (self._pending[0].done() or len(self._pending) > 2 * _THREADS):
            self._pending.popleft().result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, *__: object) -> None:
        try:
            while error is None and self._pending:
                self._pending.popleft().result()
        finally:
            if error is not None or self._pending:
                self._location.hurry()
            self._pool.shutdown()
