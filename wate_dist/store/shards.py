"""Parquet shards: each holds a range of one scenario's replicates, for one analysis or for all."""

import json
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from wate_dist.errors import RunError
from wate_dist.store.location import Folder, Location
from wate_dist.store.manifest import AXES, WHOLE, Manifest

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
    parts: tuple[str, ...] = (WHOLE,)  # of `Manifest.parts`. A task may have several, a file one

    def __len__(self) -> int:
        return self.stop - self.start

    def __str__(self) -> str:
        which = f"s {self.start}-{self.stop - 1}" if len(self) > 1 else f" {self.start}"
        return f"{self.scenario} replicate{which}"

    @property
    def name(self) -> str:
        (part,) = self.parts
        tag = f".{part}" if part else ""
        return f"{self.scenario}-{self.start:07d}-{self.stop - 1:07d}{tag}.parquet"

    def overlaps(self, other: "Shard") -> bool:
        is_alike = (self.scenario, self.parts) == (other.scenario, other.parts)
        return is_alike and self.start < other.stop and other.start < self.stop

    def singly(self) -> list["Shard"]:
        return [replace(self, start=i, stop=i + 1) for i in range(self.start, self.stop)]

    @classmethod
    def from_name(cls, name: str) -> Self | None:
        parts = re.fullmatch(r"(.+)-(\d+)-(\d+)(?:\.(\w+))?\.parquet", name)
        if parts is None or int(parts[3]) < int(parts[2]):
            return None
        shard = cls(parts[1], int(parts[2]), int(parts[3]) + 1, (parts[4] or WHOLE,))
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
    as_returned: bool = True  # up to version 0.3, some of an analysis's figures were replaced

    @classmethod
    def of(cls, table: pa.Table) -> Self:
        stored = json.loads((table.schema.metadata or {}).get(_NOTES.encode(), "{}"))
        remarks = stored.get("remarks", ())
        coded = zip(remarks, stored.get("codes", [""] * len(remarks)), strict=True)
        return cls(
            [Remark(*each)._replace(code=code) for each, code in coded],
            stored.get("seconds", {}),
            stored.get("as_returned", False),
        )

    def of_analysis(self, name: str) -> Self:
        """The generator's remarks are kept with every analysis."""
        remarks = [each for each in self.remarks if each.analysis in (name, "")]
        return replace(self, remarks=remarks, seconds={name: self.seconds.get(name, 0.0)})

    def to_json(self) -> str:
        """The codes have their own key, so that version 0.2 still reads the remarks."""
        remarks, codes = [each[:-1] for each in self.remarks], [each.code for each in self.remarks]
        return json.dumps(vars(self) | {"remarks": remarks, "codes": codes})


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


def _encode(shard: Shard, manifest: Manifest, table: pa.Table, notes: Notes) -> bytes:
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


def encode(shard: Shard, manifest: Manifest, table: pa.Table, notes: Notes) -> dict[Shard, bytes]:
    """A file for each of the shard's parts."""
    if not manifest.parts:
        return {shard: _encode(shard, manifest, table, notes)}
    files = {}
    for name in manifest.analyses_in(shard.parts):
        own = replace(shard, parts=(manifest.parts[name],))
        rows = table.filter(pc.equal(table["specification"], name))
        of_others = [k for k in rows.column_names if k != "p_value" and _is_empty(rows[k])]
        files[own] = _encode(own, manifest, rows.drop_columns(of_others), notes.of_analysis(name))
    return files


def _is_empty(column: pa.ChunkedArray) -> bool:
    return bool(column.null_count == len(column))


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
    chosen, reached = [], dict[tuple[str, str], int]()
    scenarios, parts = set(manifest.scenarios), set(manifest.parts.values()) or {WHOLE}
    for shard in sorted(filter(None, map(Shard.from_name, names))):
        scenario, part = key = shard.scenario, shard.parts[0]
        if scenario in scenarios and part in parts and shard.start >= reached.get(key, 0):
            chosen.append(shard)
            reached[key] = shard.stop
    return chosen, sorted(set(names) - {shard.name for shard in chosen})


def current(manifest: Manifest, shards: Iterable[Shard]) -> list[Shard]:
    parts = set(manifest.current_parts)
    return [shard for shard in shards if shard.parts[0] in parts]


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
    """Those in which a generator or an analysis of the user's failed."""

    def has_failures(table: pa.Table) -> bool:
        if manifest.is_grid:
            return any(each.kind == "error" for each in Notes.of(table).remarks)
        return bool(pc.any(pc.not_equal(table["status"], "ok")).as_py())

    tables = read_shards(location, manifest, shards)
    return [shard for shard, table in tables if table is not None and has_failures(table)]


def stored_apart(location: Location, manifest: Manifest, stored: list[Shard]) -> Manifest:
    """Upgrade a study of format 2 or 3, whose files hold every analysis, to format 4.

    Saving the manifest is the one step that decides which files count, so a kill loses nothing.
    """
    upgraded = manifest.with_new_parts(manifest.configuration["analyses"])
    for shard, table in read_shards(location, manifest, stored):
        if table is not None:
            whole = replace(shard, parts=upgraded.current_parts)
            rows, notes = table.replace_schema_metadata(), Notes.of(table)
            for part, data in encode(whole, upgraded, rows, notes).items():
                location.write(f"{FOLDER}/{part.name}", data)
    upgraded.save(location)
    set_aside(location, [shard.name for shard in stored])
    return upgraded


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
