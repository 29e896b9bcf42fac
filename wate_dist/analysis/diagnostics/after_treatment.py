"""Covariates, subsets and subgroups that are made from the outcome."""

from collections.abc import Iterator

import numpy as np

from wate_dist.analysis.data.derivation import evaluator_of
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, listing
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Factor, Numbers, as_numbers, usable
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

_BIASED = (
    "The treatment can change who is there, so the arms are no longer comparable, and the effects "
    "are biased."
)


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
    if not (source := spec.subset):
        return
    evaluator = evaluator_of(whole, source, [])
    for node in conjuncts(source.tree):
        if not (name := _outcome_read(node, spec)):
            continue
        holds, outcome = evaluator.column(node), whole.columns[name]
        possible = usable(outcome)
        if isinstance(outcome, Numbers) and name in spec.needs.outcome.durations:
            possible &= outcome.values > 0  # time > 0 only drops those who were never followed
        if isinstance(holds, Numbers) and (possible & (holds.values == 0)).any():
            yield Diagnostic(
                "subset_from_outcome",
                f"subset chooses patients by the outcome {name!r}. {_BIASED} Choose by what was "
                "known before the treatment, and list any missing codes in na_values.",
            )
            return


def _splits(by: Factor, table: Table, name: str) -> bool:
    """Whether the subgroups' outcomes do not even overlap."""
    values = as_numbers(table.columns[name])
    own = (values[by.codes == level] for level in range(len(by.levels)))
    ranges = np.array(sorted((each.min(), each.max()) for each in own))
    return bool(by.counts.min() >= 5 and (ranges[1:, 0] > ranges[:-1, 1]).all())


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
