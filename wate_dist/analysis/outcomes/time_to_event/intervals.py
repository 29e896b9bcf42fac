"""(start, stop] rows become one row for each patient.

Otherwise the score model would count the long-lived several times.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.outcomes.base import Stages
from wate_dist.analysis.outcomes.time_to_event.columns import ENTRY, KIND, TIME
from wate_dist.analysis.outcomes.time_to_event.settings import Survival
from wate_dist.analysis.outcomes.time_to_event.unnamed_entry import are_intervals
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.effects.follow_up import CENSORED
from wate_dist.tables.columns import as_numbers
from wate_dist.tables.expressions.nodes import as_typed

_CHANGES = (
    "A treatment that changes over time needs other methods, such as a marginal structural model."
)


def _remedy(spec: Spec) -> str:
    one_row = "give one row for each patient, from entry to the end of follow-up"
    if spec.cluster:
        return (
            f"The rows of one {spec.cluster!r} overlap in time, as in a site or in stacked trials, "
            f"so they cannot be joined by it. Keep that cluster, and {one_row} (in each trial)."
        )
    return (
        "Name the column that identifies patients as cluster. If you need cluster for sites, "
        f"{one_row}."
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
        f"{spec.cluster!r}, whose rows are joined into one. Weights that change over time are not "
        "supported, and no one of them can stand for the rest. Use a weighted Cox model or "
        "Kaplan-Meier curve for (start, stop] rows, as R's survival has."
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
        f"{len(partly):,} patients of {spec.cluster!r} lack a value in only some of their rows. "
        "Dropping those rows would cut their follow-up short, and dropping the patients would "
        f"choose them by how it went. {remedy}"
    )


def _check_constant(table: Table, spec: Spec, links: _Links) -> None:
    of_patient = [name for name in spec.roles if name not in spec.outcomes]
    for name in dict.fromkeys([*of_patient, *spec.predictors]):
        values = as_numbers(table.columns[name])
        if np.array_equal(values[links.earlier], values[links.later], equal_nan=True):
            continue
        if name == spec.treatment:
            raise InputError(
                f"The treatment {name!r} changes within some patients of {spec.cluster!r}. Weights "
                f"from one propensity score cannot adjust for that. {_CHANGES}"
            )
        if name == spec.sample_weights:
            raise _changing_weights(spec)
        raise InputError(
            f"{name!r} changes within some patients of {spec.cluster!r}, but each needs one "
            "propensity score. Give its value at entry in all of a patient's rows."
        )


def _patients_left_out(tables: Stages, name: str) -> dict[str, int]:
    """`excluded` in patients, and not in rows. Each stage's go under its last reason."""
    found = {}
    for before, after in ((tables.whole, tables.in_subset), (tables.in_subset, tables.complete)):
        reasons = [reason for reason in after.excluded if reason not in before.excluded]
        counts = [len(np.unique(as_numbers(each.columns[name]))) for each in (before, after)]
        if reasons and counts[0] > counts[1]:
            found[reasons[-1]] = counts[0] - counts[1]
    return found


def _join(table: Table, spec: Spec, links: _Links) -> Table:
    _check_constant(table, spec, links)
    if broken := int((~links.follows | (table.numbers(KIND)[links.earlier] != CENSORED)).sum()):
        raise InputError(
            f"The rows of {spec.cluster!r} seem to be a patient's intervals, but {broken:,} follow "
            "a gap, an overlap or an event. Keep each patient's unbroken follow-up up to the first "
            "event."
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
    ids = as_numbers(chosen.columns[spec.cluster]) if spec.cluster else np.arange(len(time))
    if not (spec.cluster and _links(entry, time, ids)):
        if are_intervals(entry, time, chosen, spec):
            raise InputError(
                "The rows seem to be (start, stop] intervals: one often begins where the row "
                f"before it ended. {_remedy(spec)} {_CHANGES}"
            )
        return table
    _check_whole(tables, spec, survival, ids)
    ids = as_numbers(table.columns[spec.cluster])
    if links := _links(table.numbers(ENTRY), table.numbers(TIME), ids):
        table = _join(table, spec, links)
    excluded = _patients_left_out(tables, spec.cluster)
    if no_time := len(np.unique(as_numbers(tables.complete.columns[spec.cluster]))) - len(
        table.rows
    ):
        excluded["with no time at risk"] = no_time
    return replace(table, excluded=excluded)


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
