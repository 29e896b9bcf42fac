"""Late entry, and (start, stop] rows, which become one row for each patient.

Otherwise the score model would count the long-lived several times.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wate_dist.analysis.data.arms import read_arms
from wate_dist.analysis.data.roles import check_ids, counted_by_patient
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.outcomes.base import Stages
from wate_dist.analysis.outcomes.time_to_event.columns import ENTRY, KIND, START, TIME
from wate_dist.analysis.outcomes.time_to_event.settings import Survival
from wate_dist.analysis.outcomes.time_to_event.unnamed_entry import are_intervals
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, counted
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.effects.follow_up import CENSORED
from wate_dist.tables.columns import Numbers, as_numbers
from wate_dist.tables.expressions.nodes import as_typed

_CHANGES = (
    "Make a row for each period with person_periods, and use estimate_sustained or estimate_msm."
)
EXCLUSIONS = {
    "with no time at risk": "whose follow-up ended as they entered",
    "ending by the start": "whose follow-up had ended by the start",
    "entering after the end": "who entered after the end of follow-up",
}


def _id_of(spec: Spec) -> str | None:
    """Version 0.3 had no `id`, and took the patients from `cluster`."""
    return spec.id or spec.cluster


def _remedy(spec: Spec) -> str:
    if not spec.id:
        return "Name the column that identifies patients as id."
    return (
        f"The rows of one {spec.id!r} overlap in time, as in stacked trials, so they cannot be "
        "joined by it. Give one row for each patient in each trial, from entry to the end of "
        "follow-up. If the ids start again in each site, derive one that does not."
    )


class _Links(NamedTuple):
    """Each pair of successive rows with one id."""

    earlier: Ints
    later: Ints
    follows: Bools  # the later begins where the earlier ended


def _links(entry: Floats, time: Floats, ids: Floats | Ints) -> _Links | None:
    """None unless the ids seem to be patients', and not, say, hospitals'."""
    order = np.lexsort([entry, ids])
    same = np.diff(ids[order]) == 0
    earlier, later = order[:-1][same], order[1:][same]
    follows = np.isclose(entry[later], time[earlier], rtol=1e-9, atol=0)
    overlaps = ((entry[later] < time[earlier]) & ~follows).any()
    if not same.any() or (overlaps and follows.mean() <= 0.5):
        return None
    return _Links(earlier, later, follows)


def _changing_weights(spec: Spec) -> InputError:
    return InputError(
        f"The sample weight {spec.sample_weights!r} changes within some patients of "
        f"{_id_of(spec)!r}, whose rows are joined into one. Weights that change over time are not "
        "supported, and no one of them can stand for the rest. If they are for adherence or "
        "for loss, estimate_sustained fits such weights, and its intervals allow for that."
    )


def _check_whole(tables: Stages, spec: Spec, survival: Survival, ids: Floats | Ints) -> None:
    """Every patient must have kept all their rows, or none."""
    chosen = tables.in_subset
    kept = np.isin(chosen.rows, tables.complete.rows)
    if not len(partly := np.intersect1d(ids[kept], ids[~kept])):
        return
    lost = ~kept & np.isin(ids, partly)
    if spec.sample_weights and (chosen.numbers(spec.sample_weights)[lost] == 0).any():
        raise _changing_weights(spec)
    remedy = "Repeat each patient's values at entry in all their rows."
    if chosen.columns[survival.event].missing[lost].any():
        event = as_typed(survival.event)
        remedy = (
            f"If a blank means no event, derive the event as ifelse(is.na({event}), 0, {event})."
        )
    elif chosen.columns[survival.time].missing[lost].any():
        remedy = "Give an open interval the time of that patient's last follow-up."
    raise InputError(
        f"For {counted(len(partly), 'patient')} of {_id_of(spec)!r}, only some of the rows lack a "
        "value. Dropping those rows would cut their follow-up short, and dropping the patients "
        f"would choose them by how it went. {remedy}"
    )


def _check_constant(table: Table, spec: Spec, links: _Links) -> None:
    of_patient = [name for name in spec.roles if name not in spec.outcomes]
    for name in dict.fromkeys([*of_patient, *spec.predictors]):
        values = as_numbers(table.columns[name])
        if np.array_equal(values[links.earlier], values[links.later], equal_nan=True):
            continue
        if name == spec.treatment:
            raise InputError(
                f"The treatment {name!r} changes within some patients of {_id_of(spec)!r}. Weights "
                f"from one propensity score cannot adjust for that. {_CHANGES}"
            )
        if name == spec.sample_weights:
            raise _changing_weights(spec)
        raise InputError(
            f"{name!r} changes within some patients of {_id_of(spec)!r}, but each needs one "
            "propensity score. Give its value at entry in all of a patient's rows."
        )


def _join(table: Table, spec: Spec, links: _Links) -> Table:
    _check_constant(table, spec, links)
    if broken := int((~links.follows | (table.numbers(KIND)[links.earlier] != CENSORED)).sum()):
        raise InputError(
            f"The rows of {_id_of(spec)!r} seem to be a patient's intervals, but a gap, an "
            f"overlap or an event comes before {broken:,} of them. Keep each patient's unbroken "
            "follow-up up to the first event."
        )
    first, is_last = np.arange(len(table.rows)), np.ones(len(table.rows), bool)
    for earlier, later in zip(links.earlier, links.later, strict=True):
        first[later] = first[earlier]
    is_last[links.earlier] = False
    at_entry = {name: table.columns[name][first] for name in (ENTRY, *spec.balance_covariates)}
    return replace(table, columns=table.columns | at_entry).keep(is_last, "joined")


def one_row_each(table: Table, tables: Stages, spec: Spec, survival: Survival) -> Table:
    """Intervals are recognized before any row is dropped, since that could hide them."""
    if survival.entry is None:
        return table
    chosen = tables.in_subset
    entry, time = chosen.numbers(survival.entry), chosen.numbers(survival.time)
    name = _id_of(spec)
    ids = as_numbers(chosen.columns[name]) if name else np.arange(len(time))
    if not (name and _links(entry, time, ids)):
        if are_intervals(entry, time, chosen, spec):
            raise InputError(
                "The rows seem to be (start, stop] intervals: one often begins where the row "
                f"before it ended. {_remedy(spec)} {_CHANGES}"
            )
        return table
    check_ids(chosen, name)
    _check_whole(tables, spec, survival, ids)
    ids = as_numbers(table.columns[name])
    if links := _links(table.numbers(ENTRY), table.numbers(TIME), ids):
        table = _join(table, spec, links)
    return counted_by_patient(table, tables.whole, name)


def about_unjoined(table: Table, spec: Spec, clues: Clues) -> Iterator[Diagnostic]:
    """Intervals in any order, whose patients some other column identifies."""
    entry, time = table.numbers(ENTRY), table.numbers(TIME)
    for name, ids in clues.groupings():
        links = _links(entry, time, np.where(ids < 0, np.nan, ids))
        if links and links.follows.sum() >= 5 and links.follows.mean() > 0.5:
            yield Diagnostic(
                "start_stop_rows",
                f"The rows seem to be (start, stop] intervals of the patients in {name!r}. Each "
                f"row was counted as a patient, so the effects are wrong. {_remedy(spec)}",
            )
            return


def _about_entering(table: Table, spec: Spec, entry: Floats, start: float) -> Diagnostic:
    arms = read_arms(table, spec)
    own = [entry[arms.of_rows == arm] for arm in range(len(arms.labels))]
    at_once = [np.mean(each == entry.min()) for each in own]
    waiting = int(np.argmin(at_once))
    if np.ptp(at_once) > 0.5 and own[waiting].max() > start:
        return Diagnostic(
            "immortal_time",
            f"Most of the {arms.names[int(np.argmax(at_once))]} arm enter at once, but most of the "
            f"{arms.names[waiting]} arm later. If they enter when their treatment begins, their "
            "wait is immortal time that belongs to the other arm, and the effects are biased. For "
            "a landmark analysis, leave entry out, set start to a time by which most have begun, "
            "and derive the treatment as having begun by then. Or use estimate_sustained, with "
            "grace or eligible.",
        )
    return Diagnostic(
        "survivors_only",
        "The weights were fitted among those who lived to enter. That is sound if the treatment "
        "begins at entry, and all arms enter by the same rule. If it began earlier and affects "
        "survival, the effects can be biased.",
    )


def from_the_start(
    table: Table, tables: Stages, spec: Spec, survival: Survival, diagnostics: list[Diagnostic]
) -> Table:
    """The patients who are at risk at some time after the start, with their entry raised to it."""
    entry, time = table.numbers(ENTRY), table.numbers(TIME)
    if (late := entry > time).any():
        raise InputError(
            f"The entry {survival.entry!r} is after the time {survival.time!r} in "
            f"{counted(int(late.sum()), 'row')}. Both must be on one scale, such as age: time is "
            "when follow-up ended, and not how long it lasted."
        )
    table = one_row_each(table.keep(entry < time, "with no time at risk"), tables, spec, survival)
    start = table.numbers(ENTRY).min() if survival.start is None else survival.start
    if early := [horizon for horizon in survival.horizons if horizon <= start]:
        raise InputError(
            f"The horizon {early[0]:.15g} is not after the start, {start:.15g}. Horizons are on "
            f"the scale of {survival.time!r}, and not counted from the start."
        )
    table = table.keep(table.numbers(TIME) > start, "ending by the start")
    entry = table.numbers(ENTRY)
    if max(entry.max(), start) > 0:
        diagnostics.append(_about_entering(table, spec, entry, start))
    raised = {ENTRY: Numbers(np.maximum(entry, start)), START: Numbers(np.full(len(entry), start))}
    return replace(table, columns=table.columns | raised)
