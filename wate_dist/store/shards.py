"""Parquet shards: each holds every row of a range of one scenario's replicates."""

import json
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from wate_dist.errors import RunError
from wate_dist.store.location import Folder, Location
from wate_dist.store.manifest import AXES, Manifest

FOLDER, SET_ASIDE = "replicates", "set_aside"
_STAMP = "wate_dist.shard"
_NOTES = "wate_dist.notes"
LIMITS = ["ci_low", "ci_high"]  # the columns that format 1 lacks
_THREADS = 8


@dataclass(frozen=True, order=True)
class Shard:
    scenario: str
    start: int
    stop: int  # exclusive

    def __len__(self) -> int:
        return self.stop - self.start

    def __str__(self) -> str:
        which = f"s {self.start}-{self.stop - 1}" if len(self) > 1 else f" {self.start}"
        return f"{self.scenario} replicate{which}"

    @property
    def name(self) -> str:
        return f"{self.scenario}-{self.start:07d}-{self.stop - 1:07d}.parquet"

    def overlaps(self, other: "Shard") -> bool:
        return (
            self.scenario == other.scenario and self.start < other.stop and other.start < self.stop
        )

    def singly(self) -> list["Shard"]:
        return [Shard(self.scenario, i, i + 1) for i in range(self.start, self.stop)]

    @classmethod
    def from_name(cls, name: str) -> Self | None:
        parts = re.fullmatch(r"(.+)-(\d+)-(\d+)\.parquet", name)
        if parts is None or int(parts[3]) < int(parts[2]):
            return None
        shard = cls(parts[1], int(parts[2]), int(parts[3]) + 1)
        return shard if shard.name == name else None


class Remark(NamedTuple):
    """An error or a warning in one replicate."""

    replicate: int
    effect: str
    analysis: str  # empty for the generator
    kind: Literal["error", "warning"]
    message: str
    code: str = ""  # of a WateWarning


@dataclass(frozen=True)
class Notes:
    """What a shard holds beside its rows, since it may differ between machines."""

    remarks: list[Remark] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)  # in all, by analysis

    @classmethod
    def of(cls, table: pa.Table) -> Self:
        stored = json.loads((table.schema.metadata or {}).get(_NOTES.encode(), "{}"))
        remarks = stored.get("remarks", ())
        coded = zip(remarks, stored.get("codes", [""] * len(remarks)), strict=True)
        return cls(
            [Remark(*each)._replace(code=code) for each, code in coded], stored.get("seconds", {})
        )

    def to_json(self) -> str:
        """The codes have their own key, so that version 0.2 still reads the remarks."""
        remarks, codes = [each[:-1] for each in self.remarks], [each.code for each in self.remarks]
        return json.dumps({"remarks": remarks, "codes": codes, "seconds": self.seconds})


def labels(codes: NDArray[Any], names: Sequence[str]) -> pa.Array:
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32).ravel(), list(names))


def grid_table(shard: Shard, manifest: Manifest, values: Mapping[str, Any]) -> pa.Table:
    """Put the key columns before `values`, which run by replicate and then by `manifest.axes`."""
    replicate, *codes = np.indices((len(shard), *manifest.shape), np.int32)
    columns = {"scenario": labels(np.zeros_like(replicate), [shard.scenario])}
    for (column, names), code in zip(manifest.axes.items(), codes, strict=True):
        columns[column] = labels(code, names)
    columns["replicate"] = replicate.ravel() + np.int64(shard.start)
    table = pa.table(columns | dict(values))
    # All the files of a study must have the same columns, to be read as one table.
    return table.drop_columns(LIMITS) if manifest.format_version == 1 else table


def _stamp(shard: Shard, manifest: Manifest) -> str:
    return f"{manifest.fingerprint(shard.scenario)} {shard.name}"


def encode(shard: Shard, manifest: Manifest, table: pa.Table, notes: Notes) -> bytes:
    sink = pa.BufferOutputStream()
    # Without the Arrow schema, labels read back as plain strings and not as categories.
    with pq.ParquetWriter(
        sink,
        table.schema,
        compression="zstd",
        use_dictionary=[name for name in table.column_names if name not in ("se", *LIMITS)],
        store_schema=False,
        write_page_checksum=True,
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_STAMP: _stamp(shard, manifest)})
        if notes.remarks or notes.seconds:
            writer.add_key_value_metadata({_NOTES: notes.to_json()})
    return sink.getvalue().to_pybytes()


def decode(data: bytes | None, shard: Shard, manifest: Manifest) -> pa.Table | None:
    """The shard's rows; None if the file is damaged or belongs to another study."""
    try:
        file = pq.ParquetFile(
            pa.BufferReader(data or b""),
            page_checksum_verification=True,
            read_dictionary=["scenario", *AXES, "status", "caveat"] * manifest.is_grid,
        )
        stamp = (file.metadata.metadata or {}).get(_STAMP.encode())
        table = file.read(use_threads=False).replace_schema_metadata(file.metadata.metadata)
        Notes.of(table)
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
        return None
    whole = (
        table.num_rows == len(shard) * manifest.n_cells
        if manifest.is_grid
        else table.num_rows >= len(shard)
    ) and (LIMITS[0] in table.column_names) == (manifest.format_version > 1)
    return table if whole and stamp == _stamp(shard, manifest).encode() else None


def inventory(location: Location, manifest: Manifest) -> tuple[list[Shard], list[str]]:
    """Shards that do not overlap, in order; and the names of all other visible files."""
    names = [name for name in location.names(FOLDER) if not name.startswith((".", "_"))]
    chosen: list[Shard] = []
    known = set(manifest.scenarios)
    for shard in sorted(filter(None, map(Shard.from_name, names))):
        if shard.scenario in known and not (chosen and chosen[-1].overlaps(shard)):
            chosen.append(shard)
    return chosen, sorted(set(names) - {shard.name for shard in chosen})


def by_scenario(shards: Iterable[Shard]) -> dict[str, list[Shard]]:
    found: dict[str, list[Shard]] = {}
    for shard in shards:
        found.setdefault(shard.scenario, []).append(shard)
    return found


def read_shards(
    location: Location, manifest: Manifest, shards: Iterable[Shard]
) -> Iterator[tuple[Shard, pa.Table | None]]:
    """Decode each shard in order, fetching a few ahead."""
    ahead: deque[tuple[Shard, Future[bytes | None]]] = deque()

    def oldest() -> tuple[Shard, pa.Table | None]:
        shard, data = ahead.popleft()
        return shard, decode(data.result(), shard, manifest)

    if isinstance(location, Folder):  # threads would cost more than they save
        for shard in shards:
            yield shard, decode(location.read(f"{FOLDER}/{shard.name}"), shard, manifest)
        return
    with ThreadPoolExecutor(_THREADS) as pool:
        try:
            for shard in shards:
                ahead.append((shard, pool.submit(location.read, f"{FOLDER}/{shard.name}")))
                if len(ahead) > _THREADS:
                    yield oldest()
            while ahead:
                yield oldest()
        except (KeyboardInterrupt, RunError):
            location.hurry()
            raise


def set_aside(location: Location, names: Iterable[str]) -> None:
    for name in names:
        location.write(f"{SET_ASIDE}/{name}", location.read(f"{FOLDER}/{name}") or b"")
        location.remove(f"{FOLDER}/{name}")


def with_failures(location: Location, manifest: Manifest, shards: Iterable[Shard]) -> list[Shard]:
    """Those in which a generator or an analysis failed."""
    return [
        shard
        for shard, table in read_shards(location, manifest, shards)
        if table is not None and any(each.kind == "error" for each in Notes.of(table).remarks)
    ]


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
    set_aside(location, unusable)
    return sound, unusable
