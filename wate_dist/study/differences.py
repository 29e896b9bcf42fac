"""How the rows of some replicates differ from the same ones, computed again."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from wate_dist.stats.status import Status
from wate_dist.store import shards
from wate_dist.store.manifest import AXES
from wate_dist.study.analyses.cells import FIGURES
from wate_dist.study.results import DISCARDED

ROUNDING = 1e-5  # relative; between processors, results differ by about 1e-8
USUAL = (*FIGURES, "p_value")
_IS_OLD = "\0is_old"  # a name that no analysis returns


class Difference(NamedTuple):
    replicate: int
    analysis: str
    text: str
    is_mended: bool = False  # it failed, and no longer does in that way


def frame_of(tables: Iterable[pa.Table]) -> pd.DataFrame:
    """Rows of version 0.3 are marked, since it replaced some figures and kept no further ones."""
    marked = [
        own.append_column(_IS_OLD, pa.repeat(not shards.Notes.of(own).as_returned, len(own)))
        for own in tables
    ]
    return pa.concat_tables(marked, promote_options="default").to_pandas()


def _by_cell(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.astype(dict.fromkeys([*AXES, "status"], str))
    return rows.set_index([*AXES, "replicate"], drop=False)


def _at(row: pd.Series, text: str, is_mended: bool = False) -> Difference:
    return Difference(int(row["replicate"]), row["specification"], text, is_mended)


class Comparison:
    def __init__(self, stored: pd.DataFrame, again: list[pa.Table], is_grid: bool) -> None:
        """Of the grid, `stored` has only the cells that are fit to be compared."""
        fresh = _by_cell(frame_of(again))
        stored = _by_cell(stored[stored["replicate"].isin(fresh["replicate"])])
        self._errors = [
            r for own in again for r in shards.Notes.of(own).remarks if r.kind == "error"
        ]
        self._worked = stored[stored["estimand"] != ""]
        shared = stored.index.intersection(fresh.index)
        self._unmatched = pd.concat(
            [stored.drop(shared), fresh.head(0) if is_grid else fresh.drop(shared)]
        )
        self._before, self._after = stored.loc[shared], fresh.loc[shared]
        self._is_old = self._before[_IS_OLD] & (not is_grid)

    def of_failures(self, retrying: bool) -> Iterator[Difference]:
        """Calls and rows that now fail, or no longer do. The latter is the point of `retrying`."""
        calls = set(zip(self._worked["replicate"], self._worked["specification"], strict=True))
        for error in self._errors:
            for replicate, analysis in sorted(calls):
                if replicate == error.replicate and error.analysis in (analysis, ""):
                    yield Difference(int(replicate), analysis, error.message.rstrip("."))
        for _, row in self._unmatched.iterrows():
            if (row["replicate"], row["specification"]) in calls:
                yield _at(row, "it now gives other rows")
            elif not retrying:
                yield _at(row, "it failed, and now works", is_mended=True)
        before, after = self._before["status"], self._after["status"]
        is_corrected = self._is_old & before.isin(DISCARDED)
        for cell, row in self._before[(before != after) & ~is_corrected].iterrows():
            if not ((failed := row["status"] != Status.OK.label) and retrying):
                yield _at(row, f"its status was {row['status']}, and is now {after[cell]}", failed)

    @property
    def _has_old_interval(self) -> pd.Series:
        before, after = self._both("ci_low")
        return self._is_old & before.notna() & after.isna()

    def of_older_rules(self) -> list[str]:
        """The analyses for which version 0.3 stored something else than they returned."""
        was_discarded = self._is_old & self._before["status"].isin(DISCARDED)
        is_ok = self._after["status"] == Status.OK.label
        return list(
            self._before["specification"][is_ok & (was_discarded | self._has_old_interval)].unique()
        )

    def _both(self, column: str) -> tuple[pd.Series, pd.Series]:
        lacking = pd.Series(np.nan, self._before.index)
        return self._before.get(column, lacking), self._after.get(column, lacking)

    def _differs(self, column: str) -> pd.Series:
        before, after = self._both(column)
        is_compared = (self._before["status"] == Status.OK.label) & (
            self._after["status"] == Status.OK.label
        )
        if column == "scale":
            return is_compared & ~self._is_old & before.notna() & (before != after)
        if column in shards.LIMITS:
            is_compared &= ~self._has_old_interval
        elif column not in USUAL:
            is_compared &= ~self._is_old
        size = 10 * before.abs()  # a small P value magnifies the rounding of its estimate
        if column in FIGURES:
            size = self._before["se"].fillna(self._both("ci_high")[0] - self._both("ci_low")[0])
            size = size.where(np.isfinite(size), before.abs())
        allowed = ROUNDING * size + 1e-9 * before.abs()
        is_close = np.isfinite(before) & ((after - before).abs() <= allowed)
        return is_compared & ~(is_close | (after == before) | before.isna() & after.isna())

    def further_columns(self) -> list[str]:
        """Those of the analysis's own that differ."""
        numeric = (name for own in (self._before, self._after) for name in own.select_dtypes(float))
        return [k for k in dict.fromkeys(numeric) if k not in USUAL and self._differs(k).any()]

    def of_figures(self, columns: Collection[str] = (*USUAL, "scale")) -> list[Difference]:
        found = []
        for column in columns:
            for cell, row in (
                self._before[self._differs(column)].drop_duplicates("specification").iterrows()
            ):
                was, now = (
                    own[cell] if column == "scale" else f"{own[cell]:.6g}"
                    for own in self._both(column)
                )
                what = f"the {column} of {row['estimand']} by {row['method']}"
                found.append(_at(row, f"{what} was {was}, and is now {now}"))
        return found
