"""Tables for spreadsheets, in which a user's labels stay text."""

import re
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"(?!-\d+(\.\d+)?\Z)\s*[-+=@]")  # a negative number is none


def to_csv(table: pd.DataFrame) -> bytes:
    """CSV in which no label can be taken for a formula."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    text = table.map(inert).rename(columns=inert).to_csv(index=False)
    # Without the mark, Excel reads other characters than ASCII in a legacy code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
