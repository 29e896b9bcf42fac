"""Each row's length of follow-up, and the horizons that it allows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wate_dist.analysis.data import roles
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.outcomes.base import Stages
from wate_dist.analysis.outcomes.time_to_event.events import EventColumn
from wate_dist.analysis.outcomes.time_to_event.settings import Survival
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError
from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.follow_up import known_until
from wate_dist.tables import digit_dates, durations, missing_codes
from wate_dist.tables.coercion import measured
from wate_dist.tables.columns import Dates, Numbers
from wate_dist.tables.expressions.nodes import Constant, walk

TIME, KIND = "\0time", "\0kind"  # names that no column of the user's has


def _about_codes(table: Table, spec: Spec, name: str) -> Iterator[Diagnostic | None]:
    """In the time, and in whatever it is derived from."""
    names = spec.underlying([name])
    trees = (spec.derive[each].tree for each in names if each in spec.derive)
    constants = (
        node.value for tree in trees for node, _ in walk(tree) if isinstance(node, Constant)
    )
    handled = [float(value) for value in constants if isinstance(value, int | float)]
    for each in names:
        column = table.columns[each]
        if isinstance(column, Numbers) and not column.categorical and each not in spec.numeric:
            values = durations.as_in_file(column)[~np.isin(column.values, handled)]
            yield missing_codes.caution_about_heaps(each, values) if len(values) else None


def _about_times(table: Table, spec: Spec, name: str, time: Floats) -> Iterator[Diagnostic]:
    if name in spec.numeric:
        return
    vouched = any(each in spec.numeric for each in spec.underlying([name]))
    if pattern := digit_dates.pattern_of(time):
        yield digit_dates.caution([name], pattern)
    longest = time.max()
    others = time[time < longest]
    if about_codes := next(filter(None, _about_codes(table, spec, name)), None):
        yield about_codes
    elif not vouched and len(np.unique(others)) > 10 and longest > 20 * others.max():
        yield Diagnostic(
            "possible_missing_code",
            f"The longest time in {name!r}, {longest:.15g}, is over 20 times any other. If it "
            "is a missing code, list it in na_values.",
            name,
        )


def _times(table: Table, spec: Spec, survival: Survival, notes: list[Diagnostic]) -> Floats:
    name = survival.time
    column = measured(table.columns[name], f"the time {name!r}", table.date_format)
    if isinstance(column, Dates):
        raise InputError(
            f"The time {name!r} holds dates, and must be the length of follow-up. Derive that "
            f"from two dates, as in derive.days='{name} - start', and set time=days."
        )
    time, remedy = column.values, "Correct those rows, or list a missing code in na_values."
    roles.refuse_values(name, "time", time, time < 0, "zero or more", remedy)
    notes += _about_times(table, spec, name, time)
    if survival.in_days and column.origin != "duration":
        notes.append(
            Diagnostic(
                "duration_unit",
                f"The horizons were read in days, and {name!r} is a plain number. If its unit is "
                "not days, the results are for other times. Horizons given as numbers silence "
                "this.",
                name,
            )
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
    tables: Stages, spec: Spec, survival: Survival, notes: list[Diagnostic]
) -> Table:
    """Settled once, so that a subgroup that lacks a value reads the others in the same way."""
    table, blanks = tables.complete, int(tables.in_subset.columns[survival.event].missing.sum())
    time = _times(table, spec, survival, notes)
    kinds, meaning = EventColumn(table, tables.whole, survival).kinds(blanks, notes)
    columns = table.columns | {TIME: Numbers(time), KIND: Numbers(kinds)}
    return replace(table, columns=columns, outcome_meaning=meaning)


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
