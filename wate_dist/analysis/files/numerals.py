"""Columns of text from a file, turned into numbers where that is beyond doubt."""

from collections.abc import Mapping
from contextlib import suppress

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wate_dist.analysis.files.request import Request
from wate_dist.errors import InputError

_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}'\N{RIGHT SINGLE QUOTATION MARK}"
_THOUSANDS = {".": "," + _SPACES, ",": "." + _SPACES}


def _fits(values: pa.ChunkedArray, decimal: str) -> bool:
    """Whether every value is a number under this decimal mark, with or without thousands marks."""
    whole = rf"(\d+|[1-9]\d{{0,2}}([{_THOUSANDS[decimal]}]\d{{3}})+)"
    pattern = rf"(?i)^[-+]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[-+]?\d+)?|inf)$"
    return bool(pc.all(pc.match_substring_regex(values, pattern)).as_py())


def _convert(values: pa.ChunkedArray, decimal: str) -> pa.ChunkedArray:
    with suppress(pa.ArrowInvalid):
        if decimal == ".":
            return values.cast(pa.float64())
    bare = pc.replace_substring_regex(values, rf"^\+|[{_THOUSANDS[decimal]}]", "")
    return pc.replace_substring(bare, ",", ".").cast(pa.float64())


def _clean(values: pa.ChunkedArray, request: Request) -> pa.ChunkedArray:
    values = pc.utf8_trim_whitespace(values)
    missing = pc.is_in(pc.utf8_lower(values), pa.array(sorted(request.na_values)))
    return pc.if_else(missing, None, pc.replace_substring(values, "\N{MINUS SIGN}", "-"))


def type_columns(
    columns: Mapping[str, pa.ChunkedArray], request: Request, usual_decimal: str | None
) -> pd.DataFrame:
    """Blank the missing values and parse the numbers. Other columns stay text.

    "1,234" and "1.234" fit both decimal marks. They follow the `decimal` setting, else the
    file's other columns, else `usual_decimal` if that is the mark they have; else they are refused.
    """
    cleaned = {name: _clean(values, request) for name, values in columns.items()}
    candidates = request.decimal or ".,"
    marks = {
        name: [mark for mark in candidates if _fits(values, mark)]
        for name, values in cleaned.items()
        if name not in request.labels
    }
    proven = {fitting[0] for fitting in marks.values() if len(fitting) == 1}
    for name, fitting in marks.items():
        values = cleaned[name]
        if len(fitting) == 2 and len(
            doubtful := values.filter(pc.match_substring_regex(values, "[.,]"))
        ):
            example = doubtful[0].as_py()
            if usual_decimal and usual_decimal in example and "," not in proven:
                fitting = [usual_decimal]
            elif len(proven) == 1:
                fitting = list(proven)
            else:
                raise InputError(
                    f"In column {name!r}, {example!r} could have a decimal mark or a thousands "
                    "mark. Say which mark is the decimal one, with decimal=. or decimal=,"
                )
        if fitting:
            cleaned[name] = _convert(values, fitting[0])
    return pa.table(cleaned).to_pandas()
