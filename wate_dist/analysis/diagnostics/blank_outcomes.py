"""Blank outcomes that are not losses to follow-up. Dropping or weighting for them is wrong."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.diagnostics.repeats import repeats_in
from wate_dist.analysis.diagnostics.summaries import numbered_alike
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, counted, listing
from wate_dist.stats.arrays import Bools
from wate_dist.tables.columns import as_numbers, usable
from wate_dist.tables.event_words import answer_to, meaning_of
from wate_dist.tables.text import as_number, tidy

_EVIDENCE = 10  # minus the logarithm of the chance that all of a column's events fall on blanks
_STILL_KNOWN = 0.1  # the share of events that may come just after the outcome was measured
_MOST_STATES = 8
_ANSWERS: dict[float | None, str] = {1: "yes", 0: "no"}
_DEATH = re.compile(r"(?i)^dth|^dod$")  # CDISC's DTHFL and DTHDT, and a date of death


def _on_later_rows(table: Table, spec: Spec, name: str, known: Bools) -> Diagnostic | None:
    if known.mean() > 0.7 or not (found := repeats_in(table, spec, Clues(table, spec))):
        return None
    first, second, _ = found.pairs
    if np.mean(known[first] & known[second]) > 0.02 or not known[second].any():
        return None
    columns = {k: as_numbers(table.columns[k]) for k in (spec.treatment, *spec.predictors)}
    changing = [k for k, x in columns.items() if not np.array_equal(x[first], x[second], True)]
    if not changing:
        return None
    return Diagnostic(
        "outcome_on_last_row",
        f"Patients seem to have several rows each, with {name!r} on only one of them. On that row, "
        f"{listing(map(repr, changing))} can date from after the treatment began, and using those "
        "values biases the effects. Give one row for each patient, with the treatment and the "
        "covariates of their first row, and their outcome.",
    )


def _with_event(name: str, column: pd.Series, is_earlier_outcome: bool) -> Bools:
    """The rows that an unused column shows to have had an event, by its name or its labels."""
    name = "event" if is_earlier_outcome or _DEATH.search(name) else name
    codes, values = pd.factorize(column)
    if len(values) > _MOST_STATES:  # then it may be the event's date, and blank for the others
        labels = pd.Series(values).astype(str).str.strip()
        means_event = ~labels.isin(["", "NA", "."]) & (meaning_of(name) == "event")
        return np.append(means_event, False)[codes]
    labels = [_ANSWERS.get(as_number(tidy(value)), tidy(value)) for value in values]
    meanings = [meaning_of(label) or answer_to(name, label) for label in labels]
    return np.append([meaning == "event" for meaning in meanings], False).astype(bool)[codes]


def _after_an_event(table: Table, spec: Spec, name: str, known: Bools) -> Diagnostic | None:
    """Such as the last of y1 to y6, or a score that the dead cannot have."""
    stored, clues = spec.stored([name]), Clues(table, spec)
    series = numbered_alike([*stored, *table.others]).values()
    siblings = {other for names in series if stored & set(names) for other in names}
    flags, ended = [], np.zeros(len(known), bool)
    for other in table.others:
        with suppress(TypeError, ValueError, NotImplementedError):  # no unused column may block
            had_event = _with_event(other, clues.as_stored(other), other in siblings)
            if had_event.any() and known[had_event].mean() < _STILL_KNOWN:
                flags.append(other)
                ended |= had_event & ~known
    if ended.sum() * -np.log(np.mean(~known)) < _EVIDENCE:
        return None
    return Diagnostic(
        "blank_after_event",
        f"The outcome {name!r} is blank in {counted(int(ended.sum()), 'row')} with an event in "
        f"{listing(map(repr, flags))}. Those patients seem to have had an event, and not to have "
        "been lost, so neither dropping them nor censoring_model gives the effect in everyone. "
        "Make a time and an event from those columns, and use estimate_survival; or derive an "
        "outcome that gives such patients a value.",
    )


def about_blank_outcomes(table: Table, spec: Spec) -> Diagnostic | None:
    if (
        not spec.needs.outcome.at_baseline and spec.outcomes
    ):  # (start, stop] rows have their own check
        name = spec.outcomes[0]
        known = usable(table.columns[name])
        if known.any() and not known.all():
            return _on_later_rows(table, spec, name, known) or _after_an_event(
                table, spec, name, known
            )
    return None
