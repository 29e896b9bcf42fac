"""Parquet files."""

from contextlib import suppress
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from wate_dist.tables.files import header
from wate_dist.tables.files.archives import Allowance
from wate_dist.tables.request import Request, other_positions

_BATCH = 4096  # rows, so that a column of long texts meets its limit early


def _others(file: pq.ParquetFile, used: list[int], allowance: Allowance) -> dict[str, pd.Series]:
    schema, others = file.schema_arrow, {}
    for name, i in other_positions(schema.names, used, file.metadata.num_rows).items():
        if pa.types.is_nested(schema.types[i]):
            continue
        with suppress(pa.ArrowException, OSError, ValueError, KeyError):
            batches, size = [], 0
            for batch in file.iter_batches(_BATCH, columns=[schema.names[i]]):
                allowance.check(size := size + batch.nbytes)
                batches.append(batch.column(0))
            others[name] = pa.chunked_array(batches).to_pandas(date_as_object=False)
    return others


def _column(file: pq.ParquetFile, name: str) -> pd.Series:
    """Copied out of Arrow's memory, which is not given back when a column is let go."""
    stored = file.read([name])[name]
    series = stored.to_pandas(date_as_object=False, integer_object_nulls=True)
    return series.copy() if series.dtype.kind in "iuf" else series


def read_parquet(data: BinaryIO, request: Request, allowance: Allowance) -> header.Stored:
    # In nanoseconds, Spark's timestamps would wrap round after the year 2262.
    file = pq.ParquetFile(data, coerce_int96_timestamp_unit="us")
    names = file.schema_arrow.names
    places = header.positions(names, request)
    allowance.check(8 * file.metadata.num_rows * len(places))
    columns: header.Columns = {name: _column(file, names[i]) for name, i in places.items()}
    others = _others(file, list(places.values()), allowance)
    pa.default_memory_pool().release_unused()
    return header.Stored(columns, others=others)
