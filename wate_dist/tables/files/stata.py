"""Stata files."""

import io
import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from wate_dist.tables import dates, labels
from wate_dist.tables.columns import Dates
from wate_dist.tables.files import header
from wate_dist.tables.request import Request, other_positions

_MONTHS_A_PERIOD = {"m": 1, "q": 3, "h": 6}


def _dates(series: pd.Series, unit: str) -> Dates:
    """Stata counts from 1960. A week, month, quarter or half-year becomes its first day."""
    counts = series.to_numpy(float, na_value=np.nan)
    if unit in "dcC":
        per_day = 1 if unit == "d" else 1000 * dates.SECONDS_A_DAY
        return dates.from_count(counts, "1960-01-01", per_day)
    months = counts // 52 * 12 if unit == "w" else counts * _MONTHS_A_PERIOD[unit]
    start = dates.from_numpy(np.datetime64("1960-01") + months.astype("m8[M]"))
    return Dates(start.values + 7 * (counts % 52) * (unit == "w"))


def _others(data: bytes, names: list[str], places: dict[str, int]) -> dict[str, pd.Series]:
    with suppress(Exception), warnings.catch_warnings(action="ignore"):  # none may block the file
        if wanted := [names[i] for i in places.values()]:
            raw = {"convert_categoricals": False, "convert_dates": False}
            frame = pd.read_stata(io.BytesIO(data), columns=wanted, **raw)
            return {name: frame[names[i]] for name, i in places.items()}
    return {}


def read_stata(data: bytes, request: Request) -> header.Stored:
    with pd.read_stata(io.BytesIO(data), iterator=True) as reader:
        names = list(reader.variable_labels())
        # pandas has no public way to tell which format and which set of labels a column has.
        formats, label_sets = list(reader._fmtlist), list(reader._lbllist)
        places = header.positions(names, request)
        titles = {name: reader.variable_labels()[names[i]] for name, i in places.items()}
        wanted = [names[i] for i in set(places.values())]
        frame = reader.read(columns=wanted, convert_categoricals=False, convert_dates=False)
        value_labels = reader.value_labels()
    columns: header.Columns = {}
    for name, i in places.items():
        if unit := re.match(r"%-?(?:t([dcCwmqh])|d)", formats[i]):
            columns[name] = _dates(frame[names[i]], unit[1] or "d")
        else:
            own = value_labels.get(label_sets[i], {})
            columns[name] = labels.attach(frame[names[i]], own, name)
    others = _others(data, names, other_positions(names, places.values(), len(frame)))
    return header.Stored(columns, titles, others)
