"""Formats whose columns carry their types: Parquet, R, Stata, SAS and SPSS."""

import io
import tempfile
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from wate_dist.analysis.files import header
from wate_dist.analysis.files.request import Request
from wate_dist.errors import missing_extra


def _wanted(frame: pd.DataFrame, request: Request) -> pd.DataFrame:
    places = header.positions(list(frame.columns), request)
    return pd.DataFrame({name: frame.iloc[:, i] for name, i in places.items()}).reset_index(
        drop=True
    )


def _without_partial_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """An age with only 99 labelled "refused" is a number with a stray word, not a category."""
    for name in frame.select_dtypes("category"):
        if not all(isinstance(level, str) for level in frame[name].dropna().unique()):
            frame[name] = frame[name].astype(object)
    return frame


def read_parquet(data: bytes, request: Request) -> pd.DataFrame:
    file = pq.ParquetFile(pa.BufferReader(data))
    names = file.schema_arrow.names
    table = file.read([names[i] for i in set(header.positions(names, request).values())])
    return _wanted(table.to_pandas(ignore_metadata=True), request)


def read_r(data: bytes, request: Request, suffix: str) -> pd.DataFrame:
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about R classes of columns, which read as their base type
        parsed = rdata.parser.parse_data(data, extension=suffix)
        content = rdata.conversion.convert(parsed, default_encoding=request.encoding or "utf-8")
    objects: dict[Any, Any] = content if isinstance(content, dict) else {"data": content}
    frames = {str(name): x for name, x in objects.items() if isinstance(x, pd.DataFrame)}
    chosen = header.choose_sheet({name: list(x.columns) for name, x in frames.items()}, request)
    return _wanted(frames[chosen], request)


def read_stata(data: bytes, request: Request) -> pd.DataFrame:
    with pd.read_stata(io.BytesIO(data), iterator=True) as reader:
        names = list(reader.variable_labels())
        wanted = [names[i] for i in set(header.positions(names, request).values())]
        return _without_partial_labels(_wanted(reader.read(columns=wanted), request))


def read_sas_or_spss(data: bytes, request: Request, suffix: str) -> pd.DataFrame:
    try:
        import pyreadstat
    except ImportError as error:
        raise missing_extra(f"Reading a {suffix} file", "formats") from error
    if suffix == ".xpt" and len(data) % 80:  # the format has no row count to check
        raise ValueError("it ends inside a record")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"data{suffix}")
        path.write_bytes(data)
        frame: Any
        if suffix == ".xpt":  # pandas reads this format's zeros as 5e-79
            frame, _ = pyreadstat.read_xport(str(path), encoding=request.encoding)
        elif suffix == ".sas7bdat":
            frame, _ = pyreadstat.read_sas7bdat(str(path), encoding=request.encoding)
        else:
            frame, _ = pyreadstat.read_sav(
                str(path), encoding=request.encoding, apply_value_formats=True
            )
    return _without_partial_labels(_wanted(frame, request))
