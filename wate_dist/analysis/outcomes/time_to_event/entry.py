"""Late entry: when each patient comes under observation, and where the curves start."""

from dataclasses import replace

import numpy as np

from wate_dist.analysis.data.arms import read_arms
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.outcomes.base import Stages
from wate_dist.analysis.outcomes.time_to_event.columns import ENTRY, START, TIME
from wate_dist.analysis.outcomes.time_to_event.intervals import one_row_each
from wate_dist.analysis.outcomes.time_to_event.settings import Survival
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, counted
from wate_dist.stats.arrays import Floats
from wate_dist.tables.columns import Numbers

EXCLUSIONS = {
    "with no time at risk": "whose follow-up ended as they entered",
    "ending by the start": "whose follow-up had ended by the start",
}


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
            "and derive the treatment as having begun by then.",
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
