"""Each row's length of follow-up, and the horizons that it allows."""

from collections.abc import Iterator, Sequence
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
from wate_dist.stats import across
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.effects.follow_up import CAUSE, CENSORED
from wate_dist.stats.effects.risk_set import RiskSet
from wate_dist.tables import digit_dates, durations, missing_codes
from wate_dist.tables.coercion import measured
from wate_dist.tables.columns import Dates, Numbers
from wate_dist.tables.expressions.nodes import Constant, walk

# Names that no column of the user's has.
TIME, KIND, ENTRY, START = "\0time", "\0kind", "\0entry", "\0start"


def _about_codes(table: Table, spec: Spec, name: str) -> Iterator[Diagnostic | None]:
    """In the time, and in whatever it is derived from."""
    names = spec.underlying([name])
    trees = (spec.derive[each].tree for each in names if each in spec.derive)
    constants = (
        node.value for tree in trees for node, _ in walk(tree) if isinstance(node, Constant)
    )
    handled = [float(value) for value in constants if isinstance(value, int | float)]
    if not set(names).isdisjoint(spec.numeric):  # what is vouched for is still so once derived
        names = [each for each in names if each not in spec.derive]
    for each in reversed(names):  # the stored ones first, since they hold the codes
        column = table.columns[each]
        if isinstance(column, Numbers) and not column.categorical and each not in spec.numeric:
            values = durations.as_in_file(column)[~np.isin(column.values, handled)]
            yield missing_codes.about_heaps(each, values) if len(values) else None


def _about_times(table: Table, spec: Spec, name: str, time: Floats) -> Iterator[Diagnostic]:
    if name in spec.numeric:
        return
    vouched = any(each in spec.numeric for each in spec.underlying([name]))
    if pattern := digit_dates.pattern_of(time):
        yield digit_dates.about([name], pattern)
    longest = time.max()
    others = time[time < longest]
    if about_codes := next(filter(None, _about_codes(table, spec, name)), None):
        yield about_codes
    elif not vouched and len(np.unique(others)) > 10 and longest > 20 * others.max():
        yield Diagnostic(
            "possible_missing_code",
            f"The longest time in {name!r} is over 20 times any other. If it is a missing code, "
            "list it in na_values. data_summary shows it.",
            name,
        )


def _times(
    table: Table, spec: Spec, survival: Survival, name: str, diagnostics: list[Diagnostic]
) -> Numbers:
    column = measured(table.columns[name], f"the time {name!r}", table.date_format)
    if isinstance(column, Dates) and name == survival.entry:
        raise InputError(
            f"The entry {name!r} holds dates, and must be on the scale of {survival.time!r}. "
            f"Derive it from the date at which {survival.time!r} is 0, as in derive.wait="
            f"'{name} - origin', and set entry=wait. Leave time as it is."
        )
    if isinstance(column, Dates):
        raise InputError(
            f"The time {name!r} holds dates, and must be the length of follow-up. Derive that "
            f"from two dates, as in derive.days='{name} - start', and set time=days."
        )
    time, remedy = column.values, "Correct those rows, or list a missing code in na_values."
    roles.refuse_values(name, "time", time, time < 0, "zero or more", remedy)
    diagnostics += across.clues(len(time), _about_times, table, spec, name, time)
    if survival.in_days and column.origin != "duration":
        diagnostics.append(
            Diagnostic(
                "duration_unit",
                f"The horizons were read in days, and {name!r} is a plain number. If its unit is "
                "not days, the results are for other times. Horizons given as numbers silence "
                "this.",
                name,
            )
        )
    return column


def _tied(columns: list[Numbers], marks: list[float]) -> Floats:
    """Arithmetic leaves times that should be tied, or at a horizon, a few last digits apart."""
    own, places = np.unique([column.values for column in columns], return_inverse=True)
    distinct = across.distinct(own)
    numbers = np.searchsorted(distinct, own)
    last = np.diff(distinct, append=np.inf) > 1e-11 * distinct
    distinct = distinct[last][np.searchsorted(np.flatnonzero(last), np.arange(len(last)))]
    rounding = 2e-7 if any(column.origin == "single" for column in columns) else 1e-11
    for mark in marks:
        distinct[np.abs(distinct - mark) <= rounding * mark] = mark
    return distinct[numbers][places].reshape(len(columns), len(columns[0].values))


def with_follow_up(
    tables: Stages, spec: Spec, survival: Survival, diagnostics: list[Diagnostic]
) -> Table:
    """Settled once, so that a subgroup that lacks a value reads the others in the same way."""
    table, blanks = tables.complete, across.count(tables.in_subset.columns[survival.event].missing)
    names = filter(None, [survival.time, survival.entry])
    read = [_times(table, spec, survival, name, diagnostics) for name in names]
    time, *entry = _tied(read, [*survival.horizons, survival.start or 0, survival.end or 0])
    endings = EventColumn(table, tables.whole, survival).endings(blanks, diagnostics)
    columns = table.columns | {TIME: Numbers(time), KIND: Numbers(endings.kinds)}
    if survival.has_entry:
        columns[ENTRY] = Numbers(entry[0] if entry else np.zeros(len(time)))
    return replace(
        table,
        columns=columns,
        outcome_meaning=endings.meaning,
        outcome_event=" or ".join(endings.causes),
        competing_events=endings.competing,
    )


def up_to_the_end(table: Table, survival: Survival) -> Table:
    """An event at the very end still counts."""
    if (end := survival.end) is None:
        return table
    if survival.has_entry:
        table = table.keep(table.numbers(ENTRY) < end, "entering after the end")
    time, kind, *_ = follow_up_of(table)
    kind = np.where(time > end, CENSORED, kind)
    if not across.some(kind == CAUSE, True):
        raise InputError(
            f"Nobody has the event by the end, {end:.15g}. Give end in the unit of "
            f"{survival.time!r}."
        )
    ended = {TIME: Numbers(np.minimum(time, end)), KIND: Numbers(kind)}
    return replace(table, columns=table.columns | ended)


def follow_up_of(table: Table) -> list[Floats]:
    """The times, how they ended, and any times of entry."""
    return [table.numbers(name) for name in (TIME, KIND, ENTRY) if name in table.columns]


def start_of(table: Table) -> float:
    return float(table.numbers(START)[0]) if START in table.columns else 0


def risk_set_of(values: Sequence[Floats], start: float) -> tuple[RiskSet, Ints]:
    """Of rows in any order. Also returns the order that it has."""
    order = np.argsort(values[0])
    time, kind, *entry = (own[order] for own in values)
    return RiskSet(time, kind != CENSORED, next(iter(entry), None), start), order


def check_horizons(table: Table, survival: Survival, arms: Arms) -> None:
    values, start = follow_up_of(table), start_of(table)
    risk_sets = [
        risk_set_of([own[arms.of_rows == arm] for own in values], start)[0]
        for arm in range(len(arms.names))
    ]
    ends = across.each(lambda own: own.known_until, risk_sets)
    for name, risk_set, last in zip(arms.names, risk_sets, ends, strict=True):
        if len(risk_set.breaks) and survival.last_horizon > last:
            later = max(own.entered_after_breaks(survival.last_horizon) for own in risk_sets)
            raise InputError(
                f"The {name} arm has nobody left at risk just after {risk_set.breaks[0]:.15g}, "
                "though others enter later, so its curve is unknown from there. Set a later start, "
                f"of at least {later:.15g}."
            )
        if late := [horizon for horizon in survival.horizons if horizon > last]:
            raise InputError(
                f"The horizon {late[0]:.15g} is past the {name} arm's last follow-up, at "
                f"{last:.15g}. Choose earlier horizons, in the unit of {survival.time!r}."
            )
