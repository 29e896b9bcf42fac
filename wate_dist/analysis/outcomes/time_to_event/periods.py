"""Signs of a row for each patient and period, whose time is the period's number."""

from collections.abc import Iterator

import numpy as np

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.outcomes.time_to_event.columns import KIND, TIME
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.effects.follow_up import CENSORED
from wate_dist.tables.expressions.nodes import as_typed

_FEWEST_PATIENTS = 15
_EVIDENCE = 10  # the events that the earlier rows would have, if the rows were unrelated


def _steps(ids: Ints, time: Floats, ended: Bools) -> Floats | None:
    """Between each id's successive times, if those rise and only the last row has an event."""
    rows = np.flatnonzero(ids >= 0)
    rows = rows[np.lexsort([time[rows], ids[rows]])]
    goes_on = np.diff(ids[rows]) == 0
    steps, early_events = np.diff(time[rows])[goes_on], ended[rows[:-1]][goes_on].sum()
    expected = len(steps) * ended.mean()
    # An outcome may stay 1 once it has happened, but then it never goes back to 0.
    undone = (ended[rows[:-1]] & ~ended[rows[1:]])[goes_on].sum()
    is_plausible = early_events < expected / 20 or not undone
    return steps if expected >= _EVIDENCE and is_plausible and steps.all() else None


def about_periods(
    table: Table, spec: Spec, clues: Clues, *, numbered: bool
) -> Iterator[Diagnostic]:
    """`numbered` asks only for periods of one length, whose starts follow from their ends."""
    time, ended = table.numbers(TIME), table.numbers(KIND) != CENSORED
    if numbered and np.count_nonzero(time == time.min()) < _FEWEST_PATIENTS:
        return
    for name, ids in clues.groupings():
        if not _FEWEST_PATIENTS <= ids.max() + 1 <= len(ids) / 1.2:
            continue
        if (steps := _steps(ids, time, ended)) is None or _are_stacked_trials(ids, ended):
            continue
        if numbered and not np.allclose(steps, time.min()):
            continue
        remedy = "Give one row for each patient, with the treatment and covariates of the first."
        if numbered:
            remedy = (
                f"Set derive.before='{as_typed(spec.outcomes[0])} - {time.min():.15g}', "
                f"entry=before and id={name}, which joins each patient's rows."
            )
        yield Diagnostic(
            "person_periods",
            f"The rows seem to be successive periods of the patients in {name!r}. Each was taken "
            "as a patient who is followed from time 0, so the risks are wrong, and id alone "
            f"does not mend that. {remedy}",
        )
        return


def _are_stacked_trials(ids: Ints, ended: Bools) -> bool:
    """There a patient's event ends their follow-up in every trial, the shortest included."""
    events, rows = (np.bincount(ids[ids >= 0], own[ids >= 0]) for own in (ended, ids >= 0))
    several = (events > 0) & (rows > 1)
    return bool(several.any() and np.mean(events[several] == rows[several]) > 0.5)
