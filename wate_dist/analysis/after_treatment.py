"""Covariates, subsets and subgroups that are made from the outcome."""

from collections.abc import Iterator

import numpy as np

from wate_dist.analysis.derivation import evaluator_of
from wate_dist.analysis.options import Options
from wate_dist.analysis.table import Table
from wate_dist.errors import listing
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Factor, Numbers, as_numbers, usable
from wate_dist.tables.expressions.nodes import Call, Name, Node, children, conjuncts

_BIASED = (
    "The treatment can change who is there, so the arms are no longer comparable, and the effects "
    "are biased."
)


def about_covariates(options: Options) -> Iterator[str]:
    """Only if wholly: a change from baseline is rightly made from a covariate too."""
    predictors = options.stored(options.predictors)
    for name in filter(options.derive.__contains__, options.outcomes):
        if (sources := options.stored([name])) and predictors >= sources:
            yield (
                f"{name!r} is derived from {listing(map(repr, sorted(sources)))} alone, which the "
                "models adjust for. That removes the very effect that is sought. Take it out of "
                "the covariates."
            )


def _values_read(node: Node, options: Options) -> set[str]:
    """The stored columns whose values it reads. Whether an outcome is missing is no value of it."""
    if isinstance(node, Name):
        derived = options.derive.get(node.name)
        return _values_read(derived.tree, options) if derived else {node.name}
    if isinstance(node, Call) and node.function == "is.na":
        return set()
    return set().union(*(_values_read(child, options) for child in children(node)))


def _outcome_read(node: Node, options: Options) -> str | None:
    """Of end - start or post - pre, one part alone may well be known at baseline."""
    read = options.stored(_values_read(node, options))
    for name in options.outcomes:
        later = options.stored([name]) - options.stored(options.predictors)
        if later and read >= later:
            return name
    return None


def about_subset(whole: Table, options: Options) -> Iterator[str]:
    if not (source := options.subset):
        return
    evaluator = evaluator_of(whole, source, [])
    for node in conjuncts(source.tree):
        if not (name := _outcome_read(node, options)):
            continue
        holds, outcome = evaluator.column(node), whole.columns[name]
        possible = usable(outcome)
        if options.survival and isinstance(outcome, Numbers) and name == options.survival.time:
            possible &= outcome.values > 0  # time > 0 only drops those who were never followed
        if isinstance(holds, Numbers) and (possible & (holds.values == 0)).any():
            yield (
                f"subset chooses patients by the outcome {name!r}. {_BIASED} Choose by what was "
                "known before the treatment, and list any missing codes in na_values."
            )
            return


def _splits(by: Factor, table: Table, name: str) -> bool:
    """Whether the subgroups' outcomes do not even overlap."""
    values = as_numbers(table.columns[name])
    own = (values[by.codes == level] for level in range(len(by.levels)))
    ranges = np.array(sorted((each.min(), each.max()) for each in own))
    return bool(by.counts.min() >= 5 and (ranges[1:, 0] > ranges[:-1, 1]).all())


def about_subgroups(table: Table, options: Options) -> str | None:
    by = str(options.by)
    factor = categories(table.columns[by])
    name = _outcome_read(Name(by), options) if by in options.derive else None
    name = name or next((each for each in options.outcomes if _splits(factor, table, each)), None)
    if name is None:
        return None
    return (
        f"The subgroups of {by!r} are made from the outcome {name!r}. {_BIASED} Only the overall "
        "effect is not. Make subgroups from what was known before the treatment."
    )
