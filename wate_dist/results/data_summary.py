"""Each column as it was read: the defence against a misreading that no rule foresees."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from wate_dist.errors import listing, printable
from wate_dist.results.records import ColumnSummary
from wate_dist.tables import dates

_EXACT_BELOW = 10_000  # whole numbers, such as ages and codes for missing values


def _outwards(value: float, upwards: bool) -> str:
    """To two digits, since an exact measurement could identify a patient."""
    if not math.isfinite(value) or (value % 1 == 0 and abs(value) < _EXACT_BELOW):
        return f"{value:,g}"
    step = 10.0 ** (math.floor(math.log10(abs(value))) - 1)
    return f"{(math.ceil if upwards else math.floor)(value / step) * step:,.12g}"


def _values(summary: ColumnSummary, exact: bool) -> str:
    if isinstance(summary.levels, int):
        return f"{summary.levels:,} different values"
    if summary.levels:
        return listing((f"{level} ({n:,})" for level, n in summary.levels.items()), 12)
    ends = [summary.minimum, summary.maximum]
    if math.isnan(summary.minimum):
        return ""
    if summary.type == "date":
        return " to ".join(day if exact else day[:7] for day in dates.as_text(np.array(ends)))
    if exact:
        return " to ".join(f"{end:,.6g}" for end in ends)
    return f"{_outwards(ends[0], upwards=False)} to {_outwards(ends[1], upwards=True)}"


def summary_frame(columns: Sequence[ColumnSummary], *, exact: bool) -> pd.DataFrame:
    rows = [
        (each.column, each.role, each.type, each.missing, printable(_values(each, exact)))
        for each in columns
    ]
    return pd.DataFrame(rows, columns=["column", "role", "type", "missing", "values"])
