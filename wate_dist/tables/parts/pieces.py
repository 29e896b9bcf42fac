"""The smallest things that can be read alone: row groups of Parquet files, and a frame's blocks."""

import os
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any
from urllib.parse import unquote

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from wate_dist.errors import InputError

MOST_ROWS = 1_100_000  # of a piece, so that pyarrow's usual row groups stay whole
_THREADS = 16  # that wait for the files' footers
_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}
_NO_VALUE = ("__HIVE_DEFAULT_PARTITION__", "NULL", "")
_SUFFIXES = (".parquet", ".parq", ".pq")


@dataclass(frozen=True)
class Piece:
    name: str  # for messages
    rows: int
    schema: pa.Schema
    read: Callable[[list[str]], pa.Table]  # these columns
    is_of_lone_file: bool = False  # which is the whole table


def damaged(name: str, error: Exception) -> InputError:
    cause = str(error).strip().partition("\n")[0].rstrip(".")
    return InputError(
        f"Cannot read {name} ({type(error).__name__}: {cause}). There is no result while a part "
        "cannot be read. Mend it; or, if it is some other file, name the parts with a pattern such "
        "as folder/*.parquet."
    )


def _slices(rows: int) -> Iterator[tuple[int, int]]:
    """The start and the length of each."""
    size = -(-rows // -(-rows // MOST_ROWS)) if rows else 1
    return ((start, min(size, rows - start)) for start in range(0, max(rows, 1), size))


@dataclass(frozen=True)
class _File:
    filesystem: Any
    path: str
    keys: dict[str, pa.Scalar]  # the columns that Hive's folder names give

    def open(self) -> pq.ParquetFile:
        # In nanoseconds, Spark's timestamps would wrap round after the year 2262.
        return pq.ParquetFile(
            self.path,
            filesystem=self.filesystem,
            pre_buffer=self.filesystem.type_name != "local",
            page_checksum_verification=True,
            coerce_int96_timestamp_unit="us",
        )

    def read(self, group: int, start: int, rows: int, columns: list[str]) -> pa.Table:
        with self.open() as file:
            stored = [name for name in columns if name in file.schema_arrow.names]
            if rows == file.metadata.row_group(group).num_rows:
                table = file.read_row_group(group, stored, use_threads=False)
            else:
                table = pa.Table.from_batches(_batches(file, group, stored, start, start + rows))
        found = {k: table[k] if k in stored else pa.repeat(self.keys[k], rows) for k in columns}
        return pa.table(found)

    def pieces(self, root: str) -> list[Piece]:
        name = self.path.removeprefix(root).lstrip("/") or self.path.rpartition("/")[2]
        try:
            with self.open() as file:
                schema, groups = file.schema_arrow, file.metadata
        except (pa.ArrowException, OSError) as error:
            raise damaged(name, error) from error
        for key in (key for key in self.keys if key not in schema.names):
            schema = schema.append(pa.field(key, self.keys[key].type))
        return [
            Piece(
                f"{name}, row group {g + 1}" if groups.num_row_groups > 1 else name,
                rows,
                schema,
                partial(self.read, g, start, rows),
                self.path == root,
            )
            for g in range(groups.num_row_groups)
            for start, rows in _slices(groups.row_group(g).num_rows)
        ]


def _batches(
    file: pq.ParquetFile, group: int, columns: list[str], start: int, stop: int
) -> Iterator[pa.RecordBatch]:
    """A row group can be decoded only from its start."""
    passed = 0
    for batch in file.iter_batches(row_groups=[group], columns=columns, use_threads=False):
        if passed + len(batch) > start:
            skipped = max(start - passed, 0)
            yield batch.slice(skipped, stop - passed - skipped)
        if (passed := passed + len(batch)) >= stop:
            return


def _of_files(files: list[_File], root: str) -> list[Piece]:
    with ThreadPoolExecutor(_THREADS) as threads:
        return [
            piece for own in threads.map(lambda file: file.pieces(root), files) for piece in own
        ]


def _of_dataset(dataset: Any) -> list[Piece]:
    import pyarrow.dataset as ds

    def file(fragment: Any) -> _File:
        keys = ds.get_partition_keys(fragment.partition_expression)
        typed = {k: pa.scalar(value, dataset.schema.field(k).type) for k, value in keys.items()}
        return _File(dataset.filesystem, fragment.path, typed)

    return _of_files(list(map(file, dataset.get_fragments())), "")


def _hive_keys(path: str) -> dict[str, pa.Scalar]:
    """As text, like a CSV file's values. pyarrow would read the codes 0420 and 420 as one."""
    pairs = (map(unquote, step.split("=", 1)) for step in path.split("/")[:-1] if "=" in step)
    return {key: pa.scalar(None if text in _NO_VALUE else text, pa.string()) for key, text in pairs}


def _is_hidden(path: str) -> bool:
    """Such as Spark's _SUCCESS and _temporary, checksums, and the marks of folders on S3."""
    steps = path.split("/")
    is_private = any(step.startswith(("_", ".")) and "=" not in step for step in steps)
    return is_private or path.endswith(("/", "_$folder$"))


def _check_no_log(uri: str, filesystem: Any, root: str) -> None:
    """Such a table's log lies above any folders of partitions, and above Iceberg's `data`."""
    while True:
        for mark, kind in _LOGS.items():
            if (filesystem.glob if "*" in mark else filesystem.exists)(f"{root}/{mark}"):
                raise InputError(
                    f"data={uri} is in a table of {kind}, whose folder keeps deleted and replaced "
                    "rows too. Export the current ones as plain Parquet."
                )
        root, _, last = root.rpartition("/")
        if not root or not ("=" in last or last == "data"):
            return


def _of_path(uri: str, is_parquet: bool) -> list[Piece] | None:
    if "://" in uri and not uri.startswith(("s3://", "file://")):
        return None
    # Reading ahead would fetch the columns that nobody named.
    options = {"default_cache_type": "none", "use_listings_cache": False}
    filesystem, root = fsspec.core.url_to_fs(uri, **options if uri.startswith("s3://") else {})
    try:
        kind = filesystem.info(root)["type"]
    except Exception:  # which the reader of single files will explain
        kind = "pattern" if re.search(r"[*?\[]", root) else "file"
    arrows = (
        fs.PyFileSystem(fs.FSSpecHandler(filesystem))
        if uri.startswith("s3://")
        else fs.LocalFileSystem()
    )
    if kind == "file":
        if is_parquet or root.lower().endswith(_SUFFIXES):
            with suppress(InputError):  # it may be of another format, whatever its name
                return _File(arrows, root, {}).pieces(root)
        return None
    if kind == "pattern":
        matches = filesystem.glob(root, detail=True)
        root = re.split(r"[*?\[]", root)[0].rpartition("/")[0]
        paths = [path for path, info in matches.items() if info["type"] == "file"]
        paths += [
            p for k, info in matches.items() if info["type"] != "file" for p in filesystem.find(k)
        ]
    else:
        paths = filesystem.find(root)
    _check_no_log(uri, filesystem, root)
    if not (paths := sorted({path for path in paths if not _is_hidden(path.removeprefix(root))})):
        raise InputError(f"data={uri} has no files. Check the path.")
    return _of_files([_File(arrows, path, _hive_keys(path)) for path in paths], root)


def _dask_block(block: Any, columns: list[str]) -> pa.Table:
    return pa.Table.from_pandas(
        block.compute(scheduler="synchronous")[columns], preserve_index=False
    )


def _of_dask(frame: Any, columns: Callable[[list[str]], list[str]]) -> list[Piece]:
    """Dask reads only the columns that are selected before its plan is fixed."""
    header, frame = frame.columns.tolist(), frame[columns(frame.columns.tolist())]
    sizes = frame.map_partitions(len).compute().tolist()
    some = frame.partitions[next((i for i, size in enumerate(sizes) if size), 0)].head(1000)
    types = pa.Schema.from_pandas(some, preserve_index=False)
    schema = pa.schema([types.field(k) if k in types.names else (k, pa.null()) for k in header])
    return [
        Piece(f"partition {i}", rows, schema, partial(_dask_block, block))
        for i, (rows, block) in enumerate(zip(sizes, frame.to_delayed(), strict=True))
    ]


def _polars_slice(frame: Any, start: int, rows: int, columns: list[str]) -> pa.Table:
    return frame.select(columns).slice(start, rows).collect().to_arrow()


def _of_polars(frame: Any) -> list[Piece]:
    import polars

    size, schema = (
        frame.select(polars.len()).collect().item(),
        frame.clear().collect().to_arrow().schema,
    )
    # Slices of a frame whose order changes from one reading to the next would repeat some rows.
    is_ordered = not re.search(r"\b(JOIN|AGGREGATE|UNIQUE|SORT BY)\b", frame.explain())
    return [
        Piece(
            f"rows {start + 1:,} to {start + rows:,}",
            rows,
            schema,
            partial(_polars_slice, frame, start, rows),
        )
        for start, rows in (_slices(size) if is_ordered else [(0, size)])
    ]


def _of_ray(dataset: Any) -> list[Piece]:
    from wate_dist.backends.ray.data import blocks_of

    return [Piece(f"block {i}", *own) for i, own in enumerate(blocks_of(dataset))]


def pieces_of(
    data: Any, is_parquet: bool, columns: Callable[[list[str]], list[str]]
) -> list[Piece] | None:
    """None for a table in memory, or a file of another format. `columns` picks from a header."""
    if isinstance(data, str | os.PathLike):
        return _of_path(os.fspath(data), is_parquet)
    package, kind = type(data).__module__.partition(".")[0], type(data).__name__
    if (
        package == "pyarrow"
        and kind == "FileSystemDataset"
        and data.format.default_extname == "parquet"
    ):
        with suppress(ValueError):  # one that is filtered does not give its fragments
            return _of_dataset(data)
    if package in ("dask", "dask_expr") and kind == "DataFrame":
        return _of_dask(data, columns)
    if package == "polars" and kind == "LazyFrame":
        return _of_polars(data)
    return _of_ray(data) if package == "ray" and kind.endswith("Dataset") else None
