"""Signs that the rows are periods or intervals, or enter late, though no setting says so."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.outcomes.time_to_event.columns import KIND, TIME
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, counted
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.effects.follow_up import CENSORED
from wate_dist.tables.columns import Factor, as_numbers
from wate_dist.tables.expressions.nodes import as_typed
from wate_dist.tables.request import ENTRY, PERHAPS_ENTRY, words

_FEWEST_LINKS = 5
_FEWEST_CROSSINGS = 8  # rows whose start would pass their end, if the two were unrelated
_FEWEST_PATIENTS = 15
_EVIDENCE = 10  # the events that the earlier rows would have, if the rows were unrelated


def _continues(start: Floats, end: Floats, order: Ints) -> bool:
    """Whether most rows that start late do so just where the row before them ended."""
    start, end = start[order], end[order]
    late = start[1:] > start[~np.isnan(start)].min()
    links = late & np.isclose(start[1:], end[:-1], rtol=1e-6, atol=0)
    by_chance = late & np.isclose(start[1:], np.roll(end, len(end) // 2)[:-1], rtol=1e-6, atol=0)
    enough = max(_FEWEST_LINKS, 0.3 * late.sum())
    return bool(links.sum() - by_chance.sum() >= enough and np.mean(start < end) > 0.9)


def _continues_within(start: Floats, end: Floats, clusters: Floats) -> bool:
    """The same in any order, among the rows of one cluster, even if those overlap."""
    late = start > np.nanmin(start)
    begun = pd.MultiIndex.from_arrays([clusters[late], start[late].astype(np.float32)])
    shuffled = np.random.default_rng(0).permutation(clusters)
    links, by_chance = (
        begun.isin(pd.MultiIndex.from_arrays([own, end.astype(np.float32)])).sum()
        for own in (clusters, shuffled)
    )
    enough = max(_FEWEST_LINKS, 0.3 * late.sum())
    return bool(
        links - by_chance >= enough and links > 0.9 * late.sum() and np.mean(start < end) > 0.9
    )


def are_intervals(start: Floats, end: Floats, table: Table, spec: Spec) -> bool:
    if _continues(start, end, np.arange(len(end))):
        return True
    if not (name := spec.id or spec.cluster):
        return False
    clusters = as_numbers(table.columns[name])
    in_order = np.lexsort([end, clusters])
    return _continues(start, end, in_order) or _continues_within(start, end, clusters)


def _is_entry(name: str, start: Floats, end: Floats) -> bool:
    """Late entry does harm only if somebody leaves before the last one enters."""
    known = start[~np.isnan(start)]
    crossings = np.searchsorted(np.sort(end), known[known > 0], "right").sum() / len(end)
    if ENTRY.search(words(name)):
        return bool(crossings > 0)
    mostly = np.mean(start < end) > 0.9  # and not, say, the time to an earlier event
    return bool(PERHAPS_ENTRY.search(words(name)) and mostly and crossings >= _FEWEST_CROSSINGS)


def _starts(table: Table, spec: Spec, clues: Clues) -> Iterator[tuple[str, str, Floats, Floats]]:
    """(start's name, end's name, starts, ends). The time may be an end in other units."""
    for end in spec.underlying(spec.outcomes[:1]):
        column = table.columns[end]
        if isinstance(column, Factor) or column.missing.any():
            continue
        for name, start in clues.numbers_up_to(column.values):
            if name != end and name not in spec.numeric:
                yield name, end, start, column.values


def about_intervals(table: Table, spec: Spec, clues: Clues) -> Iterator[Diagnostic]:
    # A flag or a running count may equal an earlier end too, but no column is later than the start.
    latest_first = sorted(_starts(table, spec, clues), key=lambda own: -np.nanmean(own[2]))
    for name, end_name, start, end in latest_first:
        is_flag = np.nanmax(start) == 1 and np.nanmax(end) > 2 and not (start % 1 > 0).any()
        if not is_flag and are_intervals(start, end, table, spec):
            whose = "" if spec.id else ", and name the column that identifies patients as id"
            yield Diagnostic(
                "start_stop_rows",
                f"The rows seem to be (start, stop] intervals: {name!r} often equals {end_name!r} "
                "of the row before. Each row was taken as a patient who is followed from time 0, "
                f"so the effects are wrong. Set entry={name!r}{whose}. A treatment that changes "
                f"over time cannot be analysed here. If {name!r} is no start, list it in numeric.",
            )
            return


def about_late_entry(table: Table, spec: Spec, clues: Clues) -> Iterator[Diagnostic]:
    in_time = spec.underlying(spec.outcomes[:1])
    for name, end_name, start, end in _starts(table, spec, clues):
        if name not in in_time and _is_entry(name, start, end):
            yield Diagnostic(
                "late_entry",
                f"Column {name!r} seems to be a time of entry, and is above 0 in "
                f"{counted(int((start > 0).sum()), 'row')}. Everyone was taken to be at risk from "
                "time 0, which makes the risks too low and can bias the effects. Set "
                f"entry={name!r}. Or, to count from entry, derive the time as {as_typed(end_name)} "
                f"- {as_typed(name)}. If {name!r} is no time of entry, list it in numeric.",
                name,
            )
            return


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
