"""Excel workbooks."""

import io
from collections import Counter
from typing import Any

import pandas as pd
import pyarrow as pa

from wate_dist.tables.files import header
from wate_dist.tables.files.numerals import Habit, type_columns
from wate_dist.tables.request import Request


def _columns(cells: dict[str, list[Any]], request: Request, notes: list[str]) -> header.Stored:
    """Cells have types of their own, so only the text among them is parsed."""
    places = {
        name: [i for i, cell in enumerate(column) if isinstance(cell, str)]
        for name, column in cells.items()
    }
    texts = {
        name: pa.chunked_array([[cells[name][i] for i in rows]], pa.string())
        for name, rows in places.items()
    }
    # Beside cells that hold fractions, the text "1,2" is something that Excel did not take for one.
    fractions = any(isinstance(c, float) and c % 1 > 0 for own in cells.values() for c in own)
    habit = Habit(".", Counter("." * fractions))
    for name, parsed in type_columns(texts, request, habit, notes).items():
        for i, value in zip(places[name], parsed, strict=True):
            cells[name][i] = None if pd.isna(value) else value
    return {name: pd.Series(column, dtype=object) for name, column in cells.items()}


def read_workbook(data: bytes, request: Request, notes: list[str]) -> header.Stored:
    with pd.ExcelFile(io.BytesIO(data)) as book:

        def cells(sheet: object, rows: int | None) -> pd.DataFrame:
            return pd.read_excel(
                book, sheet, header=None, dtype=object, na_filter=False, nrows=rows
            )

        tops = {
            name: cells(name, header.SEARCHED_ROWS).values.tolist() for name in book.sheet_names
        }
        starts = {name: header.find_header(top, request) for name, top in tops.items() if top}
        headers = {name: tops[name][start] for name, start in starts.items()}
        chosen = header.choose_sheet(headers, request)
        body = cells(chosen, None).iloc[starts[chosen] + 1 :]
    body = body[body.map(lambda cell: bool(str(cell).strip())).any(axis=1)]
    places = header.positions(headers[chosen], request)
    return _columns({name: body.iloc[:, i].tolist() for name, i in places.items()}, request, notes)
