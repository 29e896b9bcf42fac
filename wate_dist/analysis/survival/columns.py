"""Each row's length of follow-up, and the horizons that it allows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wate_dist.analysis import roles
from wate_dist.analysis.arms import Arms
from wate_dist.analysis.options import Options
from wate_dist.analysis.survival.events import EventColumn
from wate_dist.analysis.survival.options import Survival
from wate_dist.analysis.table import Table
from wate_dist.errors import InputError
from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.follow_up import known_until
from wate_dist.tables import digit_dates, durations, missing_codes
from wate_dist.tables.coercion import measured
from wate_dist.tables.columns import Dates, Numbers
from wate_dist.tables.expressions.nodes import Constant, walk

TIME, KIND = "\0time", "\0kind"  # names that no column of the user's has


def _about_codes(table: Table, options: Options, name: str) -> Iterator[str | None]:
    """In the time, and in whatever it is derived from."""
    names = options.underlying([name])
    trees = (options.derive[each].tree for each in names if each in options.derive)
    constants = (
        node.value for tree in trees for node, _ in walk(tree) if isinstance(node, Constant)
    )
    handled = [float(value) for value in constants if isinstance(value, int | float)]
    for each in names:
        column = table.columns[each]
        if isinstance(column, Numbers) and not column.categorical and each not in options.numeric:
            values = durations.as_in_file(column)[~np.isin(column.values, handled)]
            yield missing_codes.caution_about_heaps(each, values) if len(values) else None


def _about_times(table: Table, options: Options, name: str, time: Floats) -> Iterator[str]:
    if name in options.numeric:
        return
    vouched = any(each in options.numeric for each in options.underlying([name]))
    if pattern := digit_dates.pattern_of(time):
        yield digit_dates.caution([name], pattern)
    longest = time.max()
    others = time[time < longest]
    if about_codes := next(filter(None, _about_codes(table, options, name)), None):
        yield about_codes
    elif not vouched and len(np.unique(others)) > 10 and longest > 20 * others.max():
        yield (
            f"The longest time in {name!r}, {longest:.15g}, is over 20 times any other. If it "
            "is a missing code, list it in na_values."
        )


def _times(table: Table, options: Options, survival: Survival, notes: list[str]) -> Floats:
    name = survival.time
    column = measured(table.columns[name], f"the time {name!r}", table.date_format)
    if isinstance(column, Dates):
        raise InputError(
            f"The time {name!r} holds dates, and must be the length of follow-up. Derive that "
            f"from two dates, as in derive.days='{name} - start', and set time=days."
        )
    time, remedy = column.values, "Correct those rows, or list a missing code in na_values."
    roles.refuse_values(name, "time", time, time < 0, "zero or more", remedy)
    notes += _about_times(table, options, name, time)
    if survival.in_days and column.origin != "duration":
        notes.append(
            f"The horizons were read in days, and {name!r} is a plain number. If its unit is not "
            "days, the results are for other times. Horizons given as numbers silence this."
        )
    # Arithmetic leaves times that should be tied, or at a horizon, a few last digits apart.
    distinct, places = np.unique(time, return_inverse=True)
    last = np.diff(distinct, append=np.inf) > 1e-11 * distinct
    distinct = distinct[last][np.searchsorted(np.flatnonzero(last), np.arange(len(last)))]
    rounding = 2e-7 if column.origin == "single" else 1e-11
    for horizon in survival.horizons:
        distinct[np.abs(distinct - horizon) <= rounding * horizon] = horizon
    return distinct[places]


def with_follow_up(
    table: Table, whole: Table, blank_events: int, options: Options, notes: list[str]
) -> Table:
    """Settled once, so that a subgroup that lacks a value reads the others in the same way."""
    assert options.survival
    time = _times(table, options, options.survival, notes)
    kinds, meaning = EventColumn(table, whole, options.survival).kinds(blank_events, notes)
    columns = table.columns | {TIME: Numbers(time), KIND: Numbers(kinds)}
    return replace(table, columns=columns, event_meaning=meaning)


def follow_up_of(table: Table) -> tuple[Floats, Floats]:
    return table.numbers(TIME), table.numbers(KIND)


def check_horizons(table: Table, survival: Survival, arms: Arms) -> None:
    time, kind = follow_up_of(table)
    for arm, name in enumerate(arms.names):
        last = known_until(time[arms.of_rows == arm], kind[arms.of_rows == arm])
        if late := [horizon for horizon in survival.horizons if horizon > last]:
            raise InputError(
                f"The horizon {late[0]:.15g} is past the {name} arm's last follow-up, at "
                f"{last:.15g}. Choose earlier horizons, in the unit of {survival.time!r}."
            )
