"""Late entry: when each patient comes under observation, and where the curves start."""

from dataclasses import replace

import numpy as np

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.outcomes.time_to_event.columns import ENTRY, KIND, START, TIME
from wate_dist.analysis.outcomes.time_to_event.settings import Survival
from wate_dist.analysis.outcomes.time_to_event.unnamed_entry import continues
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, counted
from wate_dist.stats.arrays import Ints
from wate_dist.stats.effects.follow_up import CENSORED
from wate_dist.tables.columns import Numbers, as_numbers

EXCLUSIONS = {
    "with no time at risk": "whose follow-up ended as they entered",
    "ending by the start": "whose follow-up had ended by the start",
}
_CHANGES = (
    "A treatment that changes over time needs other methods, such as a marginal structural model."
)


def _check_constant(table: Table, spec: Spec, earlier: Ints, later: Ints) -> None:
    for name in dict.fromkeys([spec.treatment, *spec.predictors, *filter(None, [spec.by])]):
        values = as_numbers(table.columns[name])
        if np.array_equal(values[earlier], values[later], equal_nan=True):
            continue
        if name == spec.treatment:
            raise InputError(
                f"The treatment {name!r} changes within some patients of {spec.cluster!r}. Weights "
                f"from one propensity score cannot adjust for that. {_CHANGES}"
            )
        raise InputError(
            f"{name!r} changes within some patients of {spec.cluster!r}, but each needs one "
            "propensity score. Give its value at entry in all of a patient's rows."
        )


def _joined(table: Table, spec: Spec) -> Table:
    """One row for each patient, or the score model would count the long-lived several times."""
    entry, time = table.numbers(ENTRY), table.numbers(TIME)
    if not spec.cluster:
        if continues(entry, time, np.arange(len(time))):
            raise InputError(
                "The rows seem to be (start, stop] intervals: one often begins where the row "
                f"before it ended. Name the column that identifies patients as cluster. {_CHANGES}"
            )
        return table
    ids = as_numbers(table.columns[spec.cluster])
    order = np.lexsort([entry, ids])
    same = np.diff(ids[order]) == 0
    earlier, later = order[:-1][same], order[1:][same]
    overlap = entry[later] < time[earlier]
    follows = entry[later] == time[earlier]
    if not same.any() or (overlap.any() and follows.mean() <= 0.5):  # hospitals, and not patients
        return table
    _check_constant(table, spec, earlier, later)
    if broken := int((~follows | (table.numbers(KIND)[earlier] != CENSORED)).sum()):
        raise InputError(
            f"The rows of {spec.cluster!r} seem to be a patient's intervals, but {broken:,} follow "
            "a gap, an overlap or an event. Keep each patient's unbroken follow-up up to the first "
            "event."
        )
    first = order[np.maximum.accumulate(np.where(np.append(False, same), 0, range(len(order))))]
    entered, is_last = entry.copy(), np.ones(len(entry), bool)
    entered[order], is_last[earlier] = entry[first], False
    joined = replace(table, columns=table.columns | {ENTRY: Numbers(entered)})
    return replace(joined.keep(is_last, "joined"), excluded=table.excluded)  # nobody is left out


def from_the_start(table: Table, spec: Spec, survival: Survival, notes: list[Diagnostic]) -> Table:
    """The patients who are at risk at some time after the start, with their entry raised to it."""
    entry, time = table.numbers(ENTRY), table.numbers(TIME)
    if (late := entry > time).any():
        raise InputError(
            f"The entry {survival.entry!r} is after the time {survival.time!r} in "
            f"{counted(int(late.sum()), 'row')}. Both must be on one scale, such as age: time is "
            "when follow-up ended, and not how long it lasted."
        )
    table = _joined(table.keep(entry < time, "with no time at risk"), spec)
    start = table.numbers(ENTRY).min() if survival.start is None else survival.start
    if early := [horizon for horizon in survival.horizons if horizon <= start]:
        raise InputError(
            f"The horizon {early[0]:.15g} is not after the start, {start:.15g}. Horizons are on "
            f"the scale of {survival.time!r}, and not counted from the start."
        )
    table = table.keep(table.numbers(TIME) > start, "ending by the start")
    entry = table.numbers(ENTRY)
    if max(entry.max(), start) > 0:
        notes.append(
            Diagnostic(
                "survivors_only",
                "The weights were fitted among those who lived to enter. That is sound if the "
                "treatment begins at entry. If it began earlier and affects survival, the effects "
                "can be biased.",
            )
        )
    raised = {ENTRY: Numbers(np.maximum(entry, start)), START: Numbers(np.full(len(entry), start))}
    return replace(table, columns=table.columns | raised)
