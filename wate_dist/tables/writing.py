"""Tables for spreadsheets, in which a user's labels stay text."""

import io
import re
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"(?!-\d+(\.\d+)?\Z)\s*[-+=@]")  # a negative number is none
_MARK = "\N{ZERO WIDTH NO-BREAK SPACE}".encode()


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def to_csv(table: pd.DataFrame) -> bytes:
    """CSV in which no label can be taken for a formula."""
    safe, sink = table.rename(columns=_inert), io.BytesIO()
    for place, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biuf":
            safe.isetitem(place, table.iloc[:, place].map(_inert).array)
    safe.to_csv(sink, index=False)
    data = sink.getvalue()
    # Without the mark, Excel reads other characters than ASCII in a legacy code page.
    return data if data.isascii() else _MARK + data
