"""A pandas series becomes a column of the type that it declares."""

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from wate_dist.errors import Diagnostic, InputError
from wate_dist.tables import dates
from wate_dist.tables.categories import to_factor
from wate_dist.tables.columns import Column, Numbers

_NUMERIC_OBJECTS = ("floating", "integer", "mixed-integer-float", "decimal")


def read_series(series: pd.Series, name: str, diagnostics: list[Diagnostic]) -> Column:
    """Text stays text here, even where it spells numbers or dates."""
    if series.dtype in (np.float64, np.int64):
        return Numbers(np.asarray(series.to_numpy(), float))
    if isinstance(series.dtype, pd.CategoricalDtype) or "dictionary" in str(series.dtype):
        return to_factor(series, name, diagnostics)
    if types.is_complex_dtype(series):
        raise InputError(f"Column {name!r} holds complex numbers. Give real ones.")
    held = types.infer_dtype(series) if series.dtype == object else ""
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if series.dtype.kind == "M":
        moments = pa.array(series)
        days = dates.from_numpy(moments.to_numpy(zero_copy_only=False))
        return dates.in_zone(days, series.dt.tz) if getattr(moments.type, "tz", None) else days
    if series.dtype.kind == "m" or held == "timedelta":
        spans = pd.to_timedelta(series) / pd.Timedelta(days=1)
        return Numbers(spans.to_numpy(float, na_value=np.nan), origin="duration")
    if held in _NUMERIC_OBJECTS or series.dtype.kind == "b" or types.is_numeric_dtype(series):
        single = series.dtype.kind == "f" and getattr(series.dtype, "itemsize", 8) == 4
        values = series.to_numpy(float, na_value=np.nan)
        return Numbers(values, origin="single" if single else "double")
    return to_factor(series, name, diagnostics)
