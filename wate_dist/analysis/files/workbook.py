"""Excel workbooks."""

import datetime
import io
from typing import Any

import pandas as pd
import pyarrow as pa

from wate_dist.analysis.files import header
from wate_dist.analysis.files.numerals import type_columns
from wate_dist.analysis.files.request import Request


def _column(cells: pd.Series, name: str, request: Request) -> pd.Series:
    """Cells have types of their own, so only the text among them is parsed."""
    cells = cells.reset_index(drop=True)
    is_text = cells.map(lambda cell: isinstance(cell, str)).astype(bool)
    text = pa.chunked_array([cells[is_text].tolist()], pa.string())
    parsed = type_columns({name: text}, request, usual_decimal=".")[name]
    values: list[Any] = cells.tolist()
    for place, value in zip(cells.index[is_text], parsed, strict=True):
        values[place] = None if pd.isna(value) else value
    if all(value is None or isinstance(value, datetime.date) for value in values):
        return pd.to_datetime(pd.Series(values))
    return pd.Series(values, dtype=object)


def read_workbook(data: bytes, request: Request) -> pd.DataFrame:
    sheets = pd.read_excel(io.BytesIO(data), None, header=None, dtype=object, na_filter=False)
    starts = {
        name: header.find_header(sheet.head(header.SEARCHED_ROWS).to_numpy().tolist(), request)
        for name, sheet in sheets.items()
        if len(sheet)
    }
    headers = {name: sheets[name].iloc[start].tolist() for name, start in starts.items()}
    chosen = header.choose_sheet(headers, request)
    body = sheets[chosen].iloc[starts[chosen] + 1 :]
    body = body[body.map(lambda cell: bool(str(cell).strip())).any(axis=1)]
    places = header.positions(headers[chosen], request)
    return pd.DataFrame(
        {name: _column(body.iloc[:, i], name, request) for name, i in places.items()}
    )
