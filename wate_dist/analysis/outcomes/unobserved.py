"""Patients whose outcome is missing stay in the target population, and others stand for them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout, Response
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.narrative import terms
from wate_dist.analysis.outcomes.base import Effects
from wate_dist.analysis.record import Analysis, Evidence
from wate_dist.errors import Diagnostic, InputError
from wate_dist.results.description import Sentence
from wate_dist.results.labels import series
from wate_dist.results.records import KnownOutcomes
from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.cross_fitted import WithPredictions
from wate_dist.stats.effects.observed import Observed
from wate_dist.tables.columns import usable

ADVICE = "to keep those who were lost to follow-up in the target population, set censoring_model"
_UNLIKELY = 0.05


def read(
    table: Table, arms: Arms, columns: Sequence[str], read_seen: Callable[[Table, Arms], Response]
) -> Response:
    """The outcome's values, and then whether they are seen."""
    seen = np.logical_and.reduce([usable(table.columns[name]) for name in columns])
    for arm, name in enumerate(arms.names):
        if (count := int(seen[arms.of_rows == arm].sum())) < 2:
            raise InputError(
                f"The {name} arm has {count} known values of {columns[0]!r}, too few for a "
                "variance. Check the column, or merge small arms or subgroups."
            )
    known = read_seen(
        table.keep(seen, "without an outcome"), replace(arms, of_rows=arms.of_rows[seen])
    )
    # The others get no weight, so any value that the family allows will do.
    places = np.maximum(seen.cumsum() - 1, 0)
    return replace(known, values=[*(own[places] for own in known.values), 1.0 * seen])


def check_size(layout: Layout, columns: Sequence[int]) -> None:
    for name, rows in zip(layout.arms.names, layout.sample.arms, strict=True):
        if (count := int(layout.sample.outcomes[-1, rows].sum())) <= len(columns):
            raise InputError(
                f"The {name} arm has {count} known outcomes, too few for an outcome model of "
                f"{len(columns)} columns. Simplify outcome_model, or set estimator='hajek'."
            )


def _chances(layout: Layout, weights: Observed | WithPredictions) -> dict[int, Floats]:
    """Of a known outcome, in each arm that lacks some."""
    if isinstance(weights, Observed):
        return {arm: model.mean[model.rows] for arm, model in weights.models.items()}
    assert weights.seen is not None
    arms, seen = enumerate(layout.sample.arms), layout.sample.outcomes[-1]
    return {arm: weights.seen[rows] for arm, rows in arms if not seen[rows].all()}


def _diagnostics(layout: Layout, chances: dict[int, Floats]) -> Iterator[Diagnostic]:
    for arm, own in chances.items():
        name = layout.arms.names[arm]
        if count := int((own < _UNLIKELY).sum()):
            yield Diagnostic(
                "rarely_observed",
                f"In the {name} arm, the chance of a known outcome is under {_UNLIKELY:.0%} for "
                f"{layout.labels.count(count)}. Hardly anybody stands for them, so the estimate "
                "may be biased or unstable. Simplify censoring_model, or leave such patients out "
                "with subset.",
                name,
            )


@dataclass(frozen=True)
class _Known(Evidence):
    known: KnownOutcomes

    @classmethod
    def of(cls, layout: Layout, effects: Effects) -> Self:
        sample, labels = layout.sample, layout.arms.labels
        seen = [sample.outcomes[0, rows][sample.outcomes[-1, rows] == 1] for rows in sample.arms]
        sizes = {labels[a]: len(seen[a]) for a in layout.arms.shown}
        events = {labels[a]: int(seen[a].sum()) for a in layout.arms.shown}
        return cls(KnownOutcomes(sizes, None if effects.events is None else events))

    def record(self, analysis: Analysis) -> KnownOutcomes:
        return self.known


def added_to(effects: Effects, layout: Layout, weights: Observed | WithPredictions) -> Effects:
    sample, labels, arms = layout.sample, layout.labels, layout.arms
    missing = [int((sample.outcomes[-1, rows] == 0).sum()) for rows in sample.arms]
    counts = series(
        [f"{labels.count(missing[a])} in {labels.group(arms.labels[a])}" for a in arms.shown]
    )
    sentences = [Sentence("No outcome was missing.")]
    if chances := _chances(layout, weights):
        source = "as the learner predicted it"
        if isinstance(weights, Observed):
            on = terms.on(layout, layout.terms_of(weights.columns))
            source = f"from a logistic regression in each group {on}"
        sentences = [
            Sentence(
                f"The outcome was missing for {counts}. They stayed in the target population, and "
                "their outcomes were assumed to be missing at random."
            ),
            Sentence(
                "The weights of the others were divided by their probability of having an outcome, "
                f"{source}."
            ),
            Sentence("Balance was assessed after that step."),
        ]
    first, *others = effects.description.sentences
    line = f"Outcomes missing: {sum(missing):,}. The other patients are weighted for them."
    description = replace(
        effects.description,
        sentences=[first, *sentences, *others],
        printed=[*effects.description.printed, line],
        missing_outcomes=sum(missing),
        in_imputation=f"{effects.description.in_imputation}, where that was known",
    )
    found = [*effects.diagnostics, *_diagnostics(layout, chances)]
    # A share of events among all patients would count the unknown outcomes as none.
    events = None if chances else effects.events
    evidence = effects.evidence + ((_Known.of(layout, effects),) if chances else ())
    return replace(
        effects, description=description, diagnostics=found, events=events, evidence=evidence
    )
