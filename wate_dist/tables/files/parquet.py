"""Parquet files."""

import pyarrow as pa
import pyarrow.parquet as pq

from wate_dist.tables.files import header
from wate_dist.tables.files.archives import Allowance
from wate_dist.tables.request import Request


def read_parquet(data: bytes, request: Request, allowance: Allowance) -> header.Stored:
    # In nanoseconds, Spark's timestamps would wrap round after the year 2262.
    file = pq.ParquetFile(pa.BufferReader(data), coerce_int96_timestamp_unit="us")
    names = file.schema_arrow.names
    places = header.positions(names, request)
    allowance.check(8 * file.metadata.num_rows * len(places))
    table = file.read([names[i] for i in set(places.values())])
    columns: header.Columns = {
        name: table[names[i]].to_pandas(date_as_object=False, integer_object_nulls=True)
        for name, i in places.items()
    }
    return header.Stored(columns, names)
