"""Patients or covariates that were chosen by what happened after the treatment."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from wate_dist.analysis.data.inputs import evaluator_of
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.diagnostics.repeats import repeats_in
from wate_dist.analysis.diagnostics.summaries import numbered_alike
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, counted, listing
from wate_dist.stats import across
from wate_dist.stats.arrays import Bools
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Factor, Numbers, as_number, as_numbers, tidy, usable
from wate_dist.tables.event_words import answer_to, meaning_of
from wate_dist.tables.expressions.nodes import (
    Call,
    Chain,
    Name,
    Node,
    children,
    conjuncts,
    names_in,
)
from wate_dist.tables.expressions.vocabulary import AND, OR

_EVIDENCE = 10  # minus the logarithm of the chance that all of a column's events fall on blanks
_STILL_KNOWN = 0.1  # the share of events that may come just after the outcome was measured
_MOST_STATES, _GLANCE = 8, 1000
_ANSWERS: dict[float | None, str] = {1: "yes", 0: "no"}
_DEATH = re.compile(r"(?i)^dth|^dod$")  # CDISC's DTHFL and DTHDT, and a date of death
_BIASED = (
    "The treatment can change who is there, so the arms are no longer comparable, and the effects "
    "are biased."
)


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
    names_event = meaning_of(name) == "event"
    if not names_event and column.head(_GLANCE).nunique() > _MOST_STATES:
        return np.zeros(len(column), bool)  # a measurement, which would be slow to read as text
    codes, values = pd.factorize(column)
    if len(values) > _MOST_STATES:  # then it may be the event's date, and blank for the others
        labels = pd.Series(values).astype(str).str.strip()
        means_event = ~labels.isin(["", "NA", "."]) & names_event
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
    # (start, stop] rows have their own check.
    if not spec.needs.outcome.at_baseline and spec.outcomes:
        name = spec.outcomes[0]
        known = usable(table.columns[name])
        if known.any() and not known.all():
            return _on_later_rows(table, spec, name, known) or _after_an_event(
                table, spec, name, known
            )
    return None


def about_covariates(spec: Spec) -> Iterator[Diagnostic]:
    """Only if wholly: a change from baseline is rightly made from a covariate too."""
    predictors = spec.stored(spec.predictors)
    for name in filter(spec.derive.__contains__, spec.outcomes):
        if name in spec.needs.outcome.at_baseline:
            continue
        if (sources := spec.stored([name])) and predictors >= sources:
            yield Diagnostic(
                "outcome_from_covariates",
                f"{name!r} is derived from {listing(map(repr, sorted(sources)))} alone, which the "
                "models adjust for. That removes the very effect that is sought. Take it out of "
                "the covariates.",
                name,
            )


def _telling_columns(node: Node, spec: Spec, is_time: bool) -> Iterator[set[str]]:
    """Sets of stored columns, each of which tells something of this outcome.

    Each part of a composite event does, and so does the end of follow-up. But of post - pre, one
    part alone may well be known at baseline.
    """
    if isinstance(node, Name):
        derived = spec.derive.get(node.name)
        yield from _telling_columns(derived.tree, spec, is_time) if derived else [{node.name}]
        return
    parts = [child for child in children(node) if names_in(child)]
    if isinstance(node, Call) and node.function == "ifelse":
        parts = [part for part in parts if part not in node.arguments[:1]] or parts
    elif isinstance(node, Chain) and len(parts) > 1 and node.precedence not in (AND, OR):
        if not (is_time and node.operators[0] == "-"):
            yield spec.stored(names_in(node))
            return
        parts = parts[:1]
    for part in parts:
        yield from _telling_columns(part, spec, is_time)


def _outcome_read(node: Node, spec: Spec) -> str | None:
    read = spec.stored(names_in(node))
    baseline = spec.stored([spec.treatment, *spec.predictors, *spec.needs.outcome.at_baseline])
    for name in spec.outcomes:
        for columns in _telling_columns(Name(name), spec, name in spec.needs.outcome.durations):
            if (later := columns - baseline) and read >= later:
                return name
    return None


def about_subset(whole: Table, spec: Spec) -> Iterator[Diagnostic]:
    parts = ((source, node) for source in spec.subset.values() for node in conjuncts(source.tree))
    for source, node in parts:
        if not (name := _outcome_read(node, spec)):
            continue
        holds, outcome = evaluator_of(whole, source, []).column(node), whole.columns[name]
        possible = usable(outcome)
        if isinstance(outcome, Numbers) and name in spec.needs.outcome.durations:
            possible &= outcome.values > 0  # time > 0 only drops those who were never followed
        if isinstance(holds, Numbers) and across.some(possible & (holds.values == 0)):
            yield Diagnostic(
                "subset_from_outcome",
                f"subset chooses patients by the outcome {name!r}. {_BIASED} Choose by what was "
                "known before the treatment, and list any missing codes in na_values.",
            )
            return


def _splits(by: Factor, table: Table, name: str) -> bool:
    """Whether the subgroups' outcomes do not even overlap."""
    values = as_numbers(table.columns[name])
    if across.some(np.isnan(values)):
        return False
    own = (values[by.codes == level] for level in range(len(by.levels)))
    ranges = np.array(sorted(across.each(across.limits, own)))
    return bool((ranges[1:, 0] > ranges[:-1, 1]).all() and by.counts.min() >= 5)


def about_subgroups(table: Table, spec: Spec) -> Diagnostic | None:
    by = str(spec.by)
    factor = categories(table.columns[by])
    name = _outcome_read(Name(by), spec)
    name = name or next((each for each in spec.outcomes if _splits(factor, table, each)), None)
    if name is None:
        return None
    return Diagnostic(
        "subgroups_from_outcome",
        f"The subgroups of {by!r} are made from the outcome {name!r}. {_BIASED} Only the overall "
        "effect is not. Make subgroups from what was known before the treatment.",
    )
