"""Each row's time, and how its follow-up ended. What a value means is never guessed."""

import re
from dataclasses import replace

import numpy as np

from wate_dist.analysis import roles
from wate_dist.analysis.arms import Arms
from wate_dist.analysis.survival.options import Survival
from wate_dist.analysis.table import Table
from wate_dist.errors import InputError, counted, listing, unknown
from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.follow_up import CAUSE, CENSORED, COMPETING
from wate_dist.tables.categories import MANY_LEVELS, categories
from wate_dist.tables.coercion import measured
from wate_dist.tables.columns import Dates, Factor, Numbers
from wate_dist.tables.text import as_number, tidy

TIME, KIND = "\0time", "\0kind"  # names that no column of the user's has
_NO_EVENT = re.compile(r"(?i)(?<![a-z])(cens(or|$|[\W_])|cnsr|alive|living|survive|survivor|free)")


def _times(table: Table, survival: Survival, notes: list[str]) -> Floats:
    name = survival.time
    column = measured(table.columns[name], f"the time {name!r}", table.date_format)
    if isinstance(column, Dates):
        raise InputError(
            f"The time {name!r} holds dates, and must be the length of follow-up. Derive that "
            f"from two dates, as in derive.days='{name} - start', and set time=days."
        )
    time, remedy = column.values, "Correct those rows, or list a missing code in na_values."
    roles.refuse_values(name, "time", time, time < 0, "zero or more", remedy)
    # Arithmetic leaves times that should be tied, or at a horizon, a few last digits apart.
    distinct, places = np.unique(time, return_inverse=True)
    if len(distinct) > 10 and distinct[-1] > 20 * distinct[-2]:
        notes.append(
            f"The longest time in {name!r}, {distinct[-1]:.15g}, is over 20 times any other. If it "
            "is a missing code, list it in na_values."
        )
    if survival.in_days and column.origin != "duration":
        notes.append(
            f"The horizons were read in days, and {name!r} is a plain number. If its unit is not "
            "days, the results are for other times. Horizons given as numbers silence this."
        )
    last = np.diff(distinct, append=np.inf) > 1e-11 * distinct
    distinct = distinct[last][np.searchsorted(np.flatnonzero(last), np.arange(len(last)))]
    rounding = 2e-7 if column.origin == "single" else 1e-11
    for horizon in survival.horizons:
        distinct[np.abs(distinct - horizon) <= rounding * horizon] = horizon
    return distinct[places]


def _values(factor: Factor, levels: list[int] | range) -> str:
    return listing(
        (f"{factor.levels[i]!r} in {counted(factor.counts[i], 'row')}" for i in levels), 6
    )


def _named(factor: Factor, given: tuple[object, ...], key: str, name: str) -> list[int]:
    for value in given:
        nobody_censored = key == "censored" and as_number(tidy(value)) == 0
        if not factor.find(value) and not (nobody_censored and factor.numbers()):
            raise unknown(f"{key} value (column {name!r})", value, factor.levels)
    return sorted({level for value in given for level in factor.find(value)})


def _censored_levels(factor: Factor, survival: Survival, notes: list[str]) -> list[int]:
    name, every = survival.event, range(len(factor.levels))
    if survival.censored:
        return _named(factor, survival.censored, "censored", name)
    if not (zero := factor.find(0)) and factor.find(1) != list(every):
        raise InputError(
            f"The event {name!r} has {_values(factor, every)}. Say which value means that there "
            "was no event, with censored=."
            + " In R's 1/2 coding that is censored=1."
            * bool(factor.find(1) and factor.find(2))
        )
    others = [factor.levels[i] for i in every if i not in zero]
    if any(_NO_EVENT.search(text) for text in (name, *others)):
        notes.append(
            f"In {name!r}, 0 was taken to mean censored, but its name or labels suggest a flag in "
            "which 0 is the event. If so, set censored=1. If not, censored=0 silences this."
        )
    return zero


def _kinds(table: Table, survival: Survival, notes: list[str]) -> tuple[Floats, str]:
    name, factor = survival.event, categories(table.columns[survival.event])
    if len(factor.levels) > MANY_LEVELS:
        raise InputError(
            f"The event {name!r} has {len(factor.levels):,} different values. It must say how "
            "follow-up ended, as 0/1 does. Check that time and event are not swapped."
        )
    censored = _censored_levels(factor, survival, notes)
    events = [i for i in range(len(factor.levels)) if i not in censored]
    if not events:
        raise InputError(
            f"All rows are censored in {name!r}{table.after_exclusions}. Check censored."
        )
    causes = _named(factor, survival.cause, "cause", name) or events
    if not survival.cause and len(events) > 1:
        raise InputError(
            f"The event {name!r} has several kinds: {_values(factor, events)}. Name the one of "
            "interest as cause, and the others compete with it. A list joins kinds, in cause or "
            "in censored."
        )
    if both := set(causes) & set(censored):
        raise InputError(f"{factor.levels[min(both)]!r} is both cause and censored. Change one.")
    groups = {
        CAUSE: (causes, "is the event"),
        COMPETING: ([i for i in events if i not in causes], "competes with it"),
        CENSORED: (censored, "means censored"),
    }
    kinds, told = np.zeros(len(factor.levels)), []
    for kind, (levels, words) in groups.items():
        kinds[levels] = kind
        told += [f"{' or '.join(factor.levels[i] for i in levels)} {words}"] * bool(levels)
    return kinds[factor.codes], ", and ".join(filter(None, [", ".join(told[:-1]), told[-1]]))


def with_follow_up(table: Table, survival: Survival, notes: list[str]) -> Table:
    """Settled once, so that a subgroup that lacks a value reads the others in the same way."""
    time, (kinds, meaning) = _times(table, survival, notes), _kinds(table, survival, notes)
    columns = table.columns | {TIME: Numbers(time), KIND: Numbers(kinds)}
    return replace(table, columns=columns, event_meaning=meaning)


def follow_up_of(table: Table) -> tuple[Floats, Floats]:
    return table.numbers(TIME), table.numbers(KIND)


def check_horizons(table: Table, survival: Survival, arms: Arms) -> None:
    for arm, name in enumerate(arms.names):
        last = table.numbers(TIME)[arms.of_rows == arm].max()
        if late := [horizon for horizon in survival.horizons if horizon > last]:
            raise InputError(
                f"The horizon {late[0]:.15g} is past the {name} arm's last follow-up, at "
                f"{last:.15g}. Choose earlier horizons, in the unit of {survival.time!r}."
            )
