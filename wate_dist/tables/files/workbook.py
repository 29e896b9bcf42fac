"""Excel workbooks."""

import io
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import pandas as pd
import pyarrow as pa

from wate_dist.errors import Diagnostic, missing_extra
from wate_dist.tables.files import header
from wate_dist.tables.files.numerals import Habit, type_columns
from wate_dist.tables.request import Request, other_positions

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
Sheets = dict[str, Callable[[], Iterator[Sequence[Any]]]]  # each gives its rows anew


def _columns(
    cells: dict[str, list[Any]], request: Request, diagnostics: list[Diagnostic]
) -> header.Columns:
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
    for name, parsed in type_columns(texts, request, habit, diagnostics).items():
        for i, value in zip(places[name], parsed, strict=True):
            cells[name][i] = None if pd.isna(value) else value
    return {name: pd.Series(column, dtype=object) for name, column in cells.items()}


def _new_sheets(data: bytes) -> Sheets:
    """Row by row. pandas builds the whole rectangle, which one stray cell can make vast."""
    import openpyxl
    from openpyxl.cell.cell import ERROR_CODES

    def rows(sheet: Any) -> Iterator[Sequence[Any]]:
        sheet.reset_dimensions()
        for row in sheet.iter_rows(values_only=True):
            yield [math.nan if cell in ERROR_CODES else cell for cell in row]

    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=True, keep_links=False
    )
    return {sheet.title: partial(rows, sheet) for sheet in book.worksheets}


def _old_sheets(data: bytes) -> Sheets:
    try:
        import xlrd
    except ImportError as error:
        raise missing_extra("Reading an .xls file", "formats") from error

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            with suppress(OverflowError):
                moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
                return moment.time() if 0 <= cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return math.nan if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(sheet: Any) -> Iterator[Sequence[Any]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    book = xlrd.open_workbook(file_contents=data, ragged_rows=True, logfile=io.StringIO())
    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


def read_workbook(data: bytes, request: Request, diagnostics: list[Diagnostic]) -> header.Stored:
    sheets = (_old_sheets if data.startswith(OLD_EXCEL) else _new_sheets)(data)
    tops = {
        name: [
            ["" if cell is None else cell for cell in row]
            for row in islice(rows(), header.SEARCHED_ROWS)
        ]
        for name, rows in sheets.items()
    }
    starts = {name: header.find_header(top, request) for name, top in tops.items() if top}
    chosen = header.choose_sheet({name: tops[name][i] for name, i in starts.items()}, request)
    names = tops[chosen][starts[chosen]]
    places = header.positions(names, request)
    width = max(i + 1 for i, name in enumerate(names) if str(name).strip())
    unused = other_positions(names, places.values(), rows=0)  # every cell is parsed in any case
    cells: dict[int, list[Any]] = {i: [] for i in (*places.values(), *unused.values())}
    for row in islice(sheets[chosen](), starts[chosen] + 1, None):
        if any(cell is not None and str(cell).strip() for cell in row[:width]):
            for i, column in cells.items():
                column.append(row[i] if i < len(row) else None)
    wanted = {name: list(cells[i]) for name, i in places.items()}
    others = {name: pd.Series(cells[i], dtype=object) for name, i in unused.items()}
    return header.Stored(_columns(wanted, request, diagnostics), others=others)
