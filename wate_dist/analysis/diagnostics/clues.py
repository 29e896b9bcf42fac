"""The columns that may show what a row is, whether or not the analysis uses them."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.tables.columns import Factor, as_numbers

_GLANCE = 50  # rows, by which most columns are ruled out


def _parsed(series: pd.Series) -> Floats:
    """NaN where a value is no number."""
    if series.dtype.kind in "iuf":
        return series.to_numpy(float, na_value=np.nan)
    if series.dtype.kind == "m":
        return (series / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
    if series.dtype.kind in "Mb":
        return np.full(len(series), np.nan)
    codes, values = pd.factorize(series)
    texts = pd.Series([str(value).replace(",", ".") for value in values], dtype=object)
    return np.append(pd.to_numeric(texts, errors="coerce").to_numpy(float), np.nan)[codes]


def _has_fractions(values: Floats) -> bool:
    known = values[~np.isnan(values)]  # R's NA would make floor warn
    return bool((known > np.floor(known)).any())


class Clues:
    """In the analysed rows."""

    def __init__(self, table: Table, spec: Spec) -> None:
        self._table, self._others = table, table.others
        self._stored = {k: table.columns[k] for k in table.request.columns}
        self._modelled = spec.stored([spec.treatment, *spec.outcomes, *spec.predictors])

    def _rows_of(self, series: pd.Series, count: int | None = None) -> pd.Series:
        rows = self._table.rows
        if len(rows) != len(series):
            return series.iloc[rows[:count]]
        return series.iloc[:count] if count else series

    def _glance(self, series: pd.Series) -> Floats:
        if series.dtype in (np.float64, np.int64):
            return series.to_numpy()[self._table.rows[:_GLANCE]].astype(float)
        return _parsed(self._rows_of(series, _GLANCE))

    def groupings(self) -> Iterator[tuple[str, Ints]]:
        """Columns of text or whole numbers, numbered as their values appear; -1 where blank."""
        for name, column in self._stored.items():
            if name in self._modelled:
                continue
            values = as_numbers(column)
            if not _has_fractions(values[:_GLANCE]):
                yield name, pd.factorize(values)[0]
        for name, series in self._others.items():
            with suppress(TypeError, ValueError, NotImplementedError):
                if _has_fractions(self._glance(series)):
                    continue
                codes, values = pd.factorize(self._rows_of(series))
                if values.dtype.kind in "OU":
                    codes[np.isin(codes, np.flatnonzero(values.isin(["", "NA", "."])))] = -1
                yield name, codes

    def as_stored(self, name: str) -> pd.Series:
        """An unused column."""
        return self._rows_of(self._others[name])

    def numbers(self, name: str) -> Floats:
        return _parsed(self.as_stored(name))

    def numbers_up_to(self, limits: Floats) -> Iterator[tuple[str, Floats]]:
        """The columns that lie between 0 and these limits in every row."""

        def fits(values: Floats) -> bool:
            inside = (values >= 0) & (values <= limits[: len(values)] * (1 + 1e-6))
            return bool(inside.any() and (inside | np.isnan(values)).all())

        for name, column in self._stored.items():
            if not isinstance(column, Factor) and fits(column.values):
                yield name, column.values
        for name, series in self._others.items():
            with suppress(TypeError, ValueError, NotImplementedError):
                if fits(self._glance(series)):
                    values = _parsed(self._rows_of(series))
                    if fits(values):
                        yield name, values
