"""A row for each person in each period, from the tables that people have."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from wate_dist import checks
from wate_dist.errors import InputError, unknown
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.tables.coercion import measured
from wate_dist.tables.columns import Dates
from wate_dist.tables.series import read_series

_TIME, _PERSON = "\0time", "\0person"


def _frame(table: Any, key: str, columns: Sequence[str | None]) -> pd.DataFrame:
    frame = table.to_pandas() if hasattr(table, "to_pandas") else table
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{key} must be a pandas, polars or pyarrow table. Read the file first.")
    for name in (name for name in columns if name is not None and name not in frame):
        raise unknown(f"column of {key}", name, map(str, frame.columns))
    return frame.reset_index(drop=True)


class _Clock:
    """Reads times, which must be all dates or all numbers. Dates count in days."""

    def __init__(self) -> None:
        self._are_dates: dict[bool, str] = {}

    def __call__(self, series: pd.Series) -> Floats:
        column = measured(
            read_series(series, str(series.name), []), f"column {series.name!r}", None
        )
        if not column.missing.all():
            self._are_dates[isinstance(column, Dates)] = str(series.name)
        if len(self._are_dates) > 1:
            raise InputError(
                f"{self._are_dates[True]!r} holds dates, but {self._are_dates[False]!r} numbers. "
                "Give one kind."
            )
        return (
            column.clock if isinstance(column, Dates) else column.values
        )  # whole days in summer too


def _refuse(ids: pd.Series, rows: Bools, finding: str, remedy: str) -> None:
    if rows.any():
        raise InputError(
            f"{finding}, first for {ids.name} {ids[np.asarray(rows)].iloc[0]}. {remedy}"
        )


def _from_wide(data: pd.DataFrame, id: str, varying: Sequence[str]) -> pd.DataFrame:
    _refuse(
        data[id],
        data[id].duplicated().to_numpy(),
        "A wide table has two rows for one person",
        "Keep one.",
    )
    by_period: dict[int, dict[str, str]] = {}
    for stub in varying:
        found = {
            name: own
            for name in data
            if (own := re.fullmatch(rf"{re.escape(stub)}[._]?(\d+)", str(name)))
        }
        if not found:
            raise InputError(
                f"No column is {stub!r} and a number, such as {stub}_1. Check varying."
            )
        for name, match in found.items():
            by_period.setdefault(int(match[1]), {})[name] = stub
    fixed = data.drop(columns=[name for own in by_period.values() for name in own])
    parts = [
        fixed.join(data[list(own)].rename(columns=own)).assign(period=k)
        for k, own in sorted(by_period.items())
    ]
    table = pd.concat(parts).sort_index(kind="stable")
    has_values = table[list(varying)].notna().any(axis=1)
    return table[has_values[::-1].groupby(level=0).cummax()[::-1]].reset_index(drop=True)


def _latest(periods: pd.DataFrame, rows: pd.DataFrame, within: float | None = None) -> pd.DataFrame:
    """For each period, its person's last row from no later than its start."""
    left = periods[[_PERSON, _TIME]].reset_index().sort_values(_TIME, kind="stable")
    rows = rows.dropna(subset=_TIME).sort_values(_TIME, kind="stable")
    merged = pd.merge_asof(left, rows, on=_TIME, by=_PERSON, tolerance=within)
    return (
        merged.set_index("index")
        .sort_index()
        .drop(columns=[_PERSON, _TIME])
        .set_axis(periods.index)
    )


def _intervals(
    data: pd.DataFrame, id: str, start: Floats, stop: Floats, event: str
) -> pd.DataFrame:
    """In order, and checked."""
    rows = data.assign(**{_PERSON: pd.factorize(data[id])[0], _TIME: start, "\0stop": stop})
    _refuse(
        data[id],
        ~(stop > start),
        "A stop is missing, or no later than its start",
        "Correct it, or leave that row out.",
    )
    _refuse(
        data[id],
        (rows[_PERSON] < 0).to_numpy() | data[event].isna().to_numpy(),
        "The id or the event is missing",
        "Fill it in.",
    )
    rows = rows.sort_values([_PERSON, _TIME], ignore_index=True)
    earlier = rows.groupby(_PERSON)["\0stop"].shift()
    breaks = (earlier.notna() & ~np.isclose(earlier, rows[_TIME], rtol=1e-12)).to_numpy()
    _refuse(
        rows[id],
        breaks,
        "A row does not start where the one before it stops",
        "Close the gap or the overlap.",
    )
    is_last = ~rows[_PERSON].duplicated(keep="last").to_numpy()
    if rows[event].dtype.kind not in "biuf":
        raise InputError(f"The event {event!r} must be a number, with 0 for none. Recode it.")
    _refuse(
        rows[id],
        ~is_last & (rows[event] != 0).to_numpy(),
        "There is a row after an event",
        "Only first events are analysed, so drop it.",
    )
    return rows


def _periods(rows: pd.DataFrame, event: str, length: float, study_end: Floats) -> pd.DataFrame:
    """One that the study's end cuts short is left out, even with an event, to avoid a bias."""
    people = rows.groupby(_PERSON)
    zero, last = people[_TIME].first().to_numpy(), rows.drop_duplicates(_PERSON, keep="last")
    span, ending = np.round((last["\0stop"].to_numpy() - zero) / length, 9), last[event].to_numpy()
    final = np.where(ending != 0, np.ceil(span) - 1, np.floor(span))
    possible = np.floor(np.round((study_end[last.index] - zero) / length, 9))
    counts = np.fmin(final + 1, possible).clip(0).astype(np.int64)
    persons = np.repeat(np.arange(len(counts)), counts)
    period = np.arange(len(persons)) - (counts.cumsum() - counts)[persons]
    is_final = period == final[persons]
    own = {_PERSON: persons, _TIME: zero[persons] + period * length, "period": period}
    own |= {"lost": 1 * (is_final & (ending[persons] == 0)), event: ending[persons] * is_final}
    return pd.DataFrame(own)


def person_periods(
    data: Any,
    id: str,
    *,
    start: str | None = None,
    stop: str | None = None,
    event: str | None = None,
    length: float = 1,
    study_end: Any = None,
    treatment: str | None = None,
    stopped: str | None = None,
    prescriptions: Any = None,
    measurements: Any = None,
    measured_at: str | None = None,
    carry_forward: bool = False,
    varying: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Make the table that `estimate_sustained` and `estimate_msm` take.

    Each period has the values that held at its start, and never a later one. Times are all dates,
    which count in days, or all numbers.

    Args:
        data: A row for each person; or (start, stop] rows; or, with `varying`, a wide table.
        id: The column that says whose row this is, in every table.
        start, stop: The columns with the times at which a row begins and ends.
        event: The column that is 0, unless the row ends with an event.
        length: That of a period.
        study_end: A time or a column. Periods that end later are left out. Without it, everybody
            with no event ends as lost.
        treatment: The column that `stopped` changes, or that `prescriptions` makes.
        stopped: A column with the time from which the treatment is 0, or a blank.
        prescriptions: A table with `id`, `start` and `stop`. The treatment is 1 in a period whose
            start one of them covers.
        measurements: A table with `id`, `measured_at`, and the values that were measured.
        measured_at: Its column of times.
        carry_forward: Whether a measurement lasts until the next. If not, it serves only the first
            period that starts at or after it.
        varying: For a wide table, the names that have a column for each period, as bp has in bp_1
            and bp_2.

    Returns:
        A data frame with `period`, from 0 on, and `lost`, which is 1 in the period in which
        follow-up ended with no event. A wide table's periods keep their numbers, and it gets no
        `lost`.

    Examples:
        >>> import pandas as pd
        >>> from wate_dist import person_periods
        >>> people = pd.DataFrame({"id": [1], "t0": 0, "t1": 75, "died": 1, "a": 1, "quit": 40})
        >>> table = person_periods(
        ...     people, "id", start="t0", stop="t1", event="died", length=30,
        ...     treatment="a", stopped="quit",
        ... )
        >>> table[["period", "a", "died"]].values.tolist()
        [[0, 1, 0], [1, 1, 0], [2, 0, 1]]
    """
    data = _frame(data, "data", [id, start, stop, event, stopped, stopped and treatment])
    for name in {"period", *(() if varying else ["lost"])}.intersection(data):
        raise InputError(
            f"data has a column {name!r}, which the result needs for its own. Rename it."
        )
    if varying:
        table = _from_wide(data, id, checks.as_list(varying))
        return (
            table.assign(**table.groupby(id)[checks.as_list(varying)].ffill())
            if carry_forward
            else table
        )
    if start is None or stop is None or event is None:
        raise InputError("Give the columns start, stop and event; or, for a wide table, varying.")
    if (stopped or prescriptions is not None) and treatment is None:
        raise InputError("stopped and prescriptions need treatment, the name of their column.")
    clock, length = _Clock(), checks.number("length", length, above=0)
    rows = _intervals(data, id, clock(data[start]), clock(data[stop]), event)
    is_column = isinstance(study_end, str) and study_end in rows
    ends = clock(
        rows[study_end]
        if is_column
        else pd.Series([np.nan if study_end is None else study_end] * len(rows), name="study_end")
    )
    periods = _periods(rows, event, length, ends)
    table = _latest(periods, rows.drop(columns=[event, "\0stop", start, stop]))
    if stopped:
        table[treatment] = table[treatment].mask(clock(table.pop(stopped)) <= periods[_TIME], 0)
    people = pd.Index(rows[id].unique())

    def of_people(other: pd.DataFrame, key: str, time: str) -> pd.DataFrame:
        if len(other) and (people.get_indexer(other[id]) < 0).all():
            raise InputError(
                f"No {id} of {key} is in data. Give the ids one type and one spelling."
            )
        _refuse(
            other[id],
            np.isnan(times := clock(other[time])),
            f"In {key}, {time!r} is missing",
            "Fill it in.",
        )
        return pd.DataFrame({_PERSON: people.get_indexer(other[id]), _TIME: times})

    if prescriptions is not None:
        given = _frame(prescriptions, "prescriptions", [id, start, stop])
        own = of_people(given, "prescriptions", start).assign(
            until=of_people(given, "prescriptions", stop)[_TIME]
        )
        own = own.sort_values(_TIME, kind="stable")
        own["until"] = own.groupby(_PERSON)[
            "until"
        ].cummax()  # a short one may lie within a long one
        table[treatment] = 1 * (_latest(periods, own)["until"] > periods[_TIME])
    if measurements is not None:
        given = _frame(measurements, "measurements", [id, measured_at or "measured_at"])
        own = of_people(given, "measurements", measured_at or "measured_at")
        for name in given.columns.drop([id, measured_at or "measured_at"]):
            if name in table:
                raise InputError(f"Both data and measurements have a column {name!r}. Rename one.")
            known = own.assign(value=given[name])[given[name].notna()]
            table[name] = _latest(periods, known, None if carry_forward else length * (1 - 1e-9))[
                "value"
            ]
    table.insert(table.columns.get_loc(id) + 1, "period", periods["period"])
    return table.assign(lost=periods["lost"], **{event: periods[event]})
