"""Blank outcomes that are not losses to follow-up. Dropping or weighting for them is wrong."""

import numpy as np

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.diagnostics.repeats import repeats_in
from wate_dist.analysis.diagnostics.summaries import numbered_alike
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, counted, listing
from wate_dist.stats.arrays import Bools
from wate_dist.tables.columns import as_numbers, usable
from wate_dist.tables.event_words import meaning_of

_EVIDENCE = 10  # minus the logarithm of the chance that all of a column's events fall on blanks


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


def _after_an_event(table: Table, spec: Spec, name: str, known: Bools) -> Diagnostic | None:
    """Such as the last of y1 to y6, or a score that the dead cannot have."""
    stored, clues = spec.stored([name]), Clues(table, spec)
    series = numbered_alike([*stored, *table.others]).values()
    siblings = {other for names in series if stored & set(names) for other in names}
    flags, ended = [], np.zeros(len(known), bool)
    for other in table.others:
        if other in siblings or meaning_of(other) == "event":
            values = clues.numbers(other)
            is_flag = np.isin(values[~np.isnan(values)], (0, 1)).all()
            if is_flag and (values == 1).any() and not known[values == 1].any():
                flags.append(other)
                ended |= values == 1
    if ended.sum() * -np.log(np.mean(~known)) < _EVIDENCE:
        return None
    return Diagnostic(
        "blank_after_event",
        f"The outcome {name!r} is blank in the {counted(int(ended.sum()), 'row')} with a 1 in "
        f"{listing(map(repr, flags))}. Those patients seem to have had an event, and not to have "
        "been lost, so neither dropping them nor censoring_model gives the effect in everyone. "
        "Make a time and an event from those columns, and use estimate_survival; or derive an "
        "outcome that gives such patients a value.",
    )


def about_blank_outcomes(table: Table, spec: Spec) -> Diagnostic | None:
    if not spec.needs.at_baseline and spec.outcomes:  # (start, stop] rows have their own check
        name = spec.outcomes[0]
        known = usable(table.columns[name])
        if known.any() and not known.all():
            return _on_later_rows(table, spec, name, known) or _after_an_event(
                table, spec, name, known
            )
    return None
