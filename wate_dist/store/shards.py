"""Parquet shards: each holds every row of a range of one scenario's replicates."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from wate_dist.errors import RunError
from wate_dist.store.location import Location
from wate_dist.store.manifest import AXES, Manifest

FOLDER, SET_ASIDE = "replicates", "set_aside"
_STAMP = "wate_dist.shard"
_THREADS = 8


@dataclass(frozen=True, order=True)
class Shard:
    scenario: str
    start: int
    stop: int  # exclusive

    def __len__(self) -> int:
        return self.stop - self.start

    def __str__(self) -> str:
        return f"{self.scenario} replicates {self.start}-{self.stop - 1}"

    @property
    def name(self) -> str:
        return f"{self.scenario}-{self.start:07d}-{self.stop - 1:07d}.parquet"

    @classmethod
    def from_name(cls, name: str) -> Self | None:
        parts = re.fullmatch(r"(.+)-(\d+)-(\d+)\.parquet", name)
        if parts is None or int(parts[3]) < int(parts[2]):
            return None
        shard = cls(parts[1], int(parts[2]), int(parts[3]) + 1)
        return shard if shard.name == name else None


def labels(codes: NDArray[Any], names: Sequence[str]) -> pa.Array:
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32).ravel(), list(names))


def to_table(shard: Shard, manifest: Manifest, values: Mapping[str, Any]) -> pa.Table:
    """Put the key columns before `values`, which run by replicate and then by `manifest.axes`."""
    replicate, *codes = np.indices((len(shard), *manifest.shape), np.int32)
    columns = {"scenario": labels(np.zeros_like(replicate), [shard.scenario])}
    for (column, names), code in zip(manifest.axes.items(), codes, strict=True):
        columns[column] = labels(code, names)
    columns["replicate"] = replicate.ravel() + np.int64(shard.start)
    return pa.table(columns | dict(values))


def encode(shard: Shard, manifest: Manifest, values: Mapping[str, Any]) -> bytes:
    table, sink = to_table(shard, manifest, values), pa.BufferOutputStream()
    # Without the Arrow schema, labels read back as plain strings and not as categories.
    with pq.ParquetWriter(
        sink,
        table.schema,
        compression="zstd",
        use_dictionary=[name for name in table.column_names if name != "se"],
        store_schema=False,
        write_page_checksum=True,
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_STAMP: f"{manifest.fingerprint} {shard.name}"})
    return sink.getvalue().to_pybytes()


def decode(data: bytes | None, shard: Shard, manifest: Manifest) -> pa.Table | None:
    """The shard's rows; None if the file is damaged or belongs to another study."""
    try:
        file = pq.ParquetFile(
            pa.BufferReader(data or b""),
            page_checksum_verification=True,
            read_dictionary=["scenario", *AXES, "status", "caveat"],
        )
        stamp = (file.metadata.metadata or {}).get(_STAMP.encode())
        table = file.read(use_threads=False)
    except (pa.ArrowException, OSError, ValueError, KeyError):
        return None
    whole = table.num_rows == len(shard) * manifest.n_cells
    return table if whole and stamp == f"{manifest.fingerprint} {shard.name}".encode() else None


def inventory(location: Location, manifest: Manifest) -> tuple[list[Shard], list[str]]:
    """Shards that do not overlap, in order; and the names of all other visible files."""
    names = [name for name in location.names(FOLDER) if not name.startswith((".", "_"))]
    chosen: list[Shard] = []
    for shard in sorted(filter(None, map(Shard.from_name, names))):
        overlaps = (
            chosen and chosen[-1].scenario == shard.scenario and chosen[-1].stop > shard.start
        )
        if shard.scenario in manifest.scenarios and not overlaps:
            chosen.append(shard)
    return chosen, sorted(set(names) - {shard.name for shard in chosen})


def read_shards(
    location: Location, manifest: Manifest, shards: Iterable[Shard]
) -> Iterator[tuple[Shard, pa.Table | None]]:
    """Decode each shard in order, fetching a few ahead."""
    ahead: deque[tuple[Shard, Future[bytes | None]]] = deque()

    def oldest() -> tuple[Shard, pa.Table | None]:
        shard, data = ahead.popleft()
        return shard, decode(data.result(), shard, manifest)

    with ThreadPoolExecutor(_THREADS) as pool:
        for shard in shards:
            ahead.append((shard, pool.submit(location.read, f"{FOLDER}/{shard.name}")))
            if len(ahead) > _THREADS:
                yield oldest()
        while ahead:
            yield oldest()


def repair(location: Location, manifest: Manifest) -> tuple[list[Shard], list[str]]:
    """Move unusable files to SET_ASIDE. Returns the sound shards, and the names moved."""
    for name in location.names(FOLDER):
        if name.startswith(".") and name.endswith(".tmp"):  # a killed driver's last write
            location.remove(f"{FOLDER}/{name}")
    candidates, unusable = inventory(location, manifest)
    sound = []
    for shard, table in read_shards(location, manifest, candidates):
        if table is None:
            unusable.append(shard.name)
        else:
            sound.append(shard)
    for name in unusable:
        location.write(f"{SET_ASIDE}/{name}", location.read(f"{FOLDER}/{name}") or b"")
        location.remove(f"{FOLDER}/{name}")
    return sound, unusable


class ShardWriter:
    """Writes in the background, and makes the caller wait only when storage falls behind."""

    def __init__(self, location: Location) -> None:
        self._location, self._pool = location, ThreadPoolExecutor(_THREADS)
        self._pending: deque[Future[None]] = deque()

    def write(self, shard: Shard, data: bytes) -> None:
        self._pending.append(
            self._pool.submit(self._location.write, f"{FOLDER}/{shard.name}", data)
        )
        while self._pending and (self._pending[0].done() or len(self._pending) > 2 * _THREADS):
            self._pending.popleft().result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, *__: object) -> None:
        self._pool.shutdown(cancel_futures=isinstance(error, RunError))
        if error is None:
            for write in self._pending:
                write.result()
