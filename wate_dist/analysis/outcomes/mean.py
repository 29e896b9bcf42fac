"""The mean of a number, or the risk of an event."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from wate_dist import checks
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout, Response
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes import outcome_column
from wate_dist.analysis.outcomes.averaged import Averaged, Averages
from wate_dist.analysis.outcomes.base import Effects
from wate_dist.errors import Diagnostic
from wate_dist.results.description import Measure, OutcomeDescription, Sentence
from wate_dist.results.labels import capitalized
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.stats.effects.cross_fitted import CrossFitted, WithPredictions
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.effects.means import ArmMeans, fit_outcomes
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.methods import WILD
from wate_dist.stats.models import from_statsmodels
from wate_dist.stats.models.families import FAMILIES, Family
from wate_dist.stats.models.imputation import normal_scores_if_skewed
from wate_dist.stats.sample import Sample
from wate_dist.stats.sensitivity import PER_SD

_CONTRASTS = {"difference": "differences", "ratio": "ratios", "odds_ratio": "odds ratios"}
_LEARNED = Sentence(
    "Each group's mean was estimated by double machine learning, from the efficient influence "
    "function of the estimand."
)


def _is_binary(y: Floats) -> bool:
    return bool(((y == 0) | (y == 1)).all())


def _sd(y: Floats, weights: Floats) -> float:
    share, size = weights / weights.sum(), np.abs(y).max()  # so that tiny values do not underflow
    return size * float(np.sqrt(share @ ((y - share @ y) / size) ** 2 / (1 - share @ share)))


def _family(given: Any) -> Family:
    if hasattr(given, "link") and hasattr(given, "variance") and not isinstance(given, type):
        return from_statsmodels.adapted(given)
    name = checks.choice("family", given, dict.fromkeys([*FAMILIES, *from_statsmodels.NAMED]))
    return FAMILIES.get(name) or from_statsmodels.by_name(name)


class Mean(Averaged):
    title = "a mean or a risk"

    def __init__(self, given: Given) -> None:
        super().__init__(given, ["outcome"])
        self.family = _family(given.peek("family"))
        given.record("family", self.family.name)
        if (estimator := given.applied["estimator"]) != "augmented":
            other = "the Hajek's" if estimator == "hajek" else "the standardized one's"
            reason = f"it perturbs the augmented estimator's influence function, not {other}"
            self.refusals = dict.fromkeys(WILD, reason)
        elif self.columns.may_be_missing:
            self.refusals = dict.fromkeys(WILD, "it does not allow for the censoring model")
        else:
            self.refusals = {}

    def read_seen(self, table: Table, arms: Arms, diagnostics: list[Diagnostic]) -> Response:
        response = outcome_column.read(table, self.column, self.event, diagnostics)
        outcome_column.check_values(self.column, response.values[0], self.family, arms)
        return response

    def fit(self, layout: Layout, weights: Weights) -> ArmMeans:
        models = fit_outcomes(weights.sample, 0, layout.outcome_columns, self.family)
        return ArmMeans(weights, 0, models)

    def _measure(self, layout: Layout, binary: bool, seen: Bools) -> Measure:
        name, unit = layout.labels.name_and_unit(self.column)
        scale, bounds = layout.spec.procedure.scale, self.family.bounds
        arms = [layout.sample.outcomes[0, rows][seen[rows]] for rows in layout.sample.arms]
        if binary:
            return Measure(
                fewest=min(min(y.sum(), len(y) - y.sum()) for y in arms),
                noun=f"risk of {layout.labels.event(self.column, layout.outcome_event)}",
                heading="Risk",
                scale=scale,
                bounds=bounds,
                unit="%",
                is_proportion=True,
                contrast="risk ratio",
                e_value_basis="the risk ratio",
            )
        noun = f"mean {name}" if self.column in layout.labels.titles else f"mean of {name}"
        measure = Measure(
            noun=noun,
            heading=capitalized(noun),
            scale=scale,
            bounds=bounds,
            unit=unit,
            contrast="ratio of means",
            e_value_basis="the ratio of the groups' means",
            fewest=int(min(map(np.count_nonzero, arms))),
        )
        if bounds[0] >= 0:
            return measure
        basis = (
            f"an approximate risk ratio, the exponential of {PER_SD} times the difference in means "
            "over the outcome's standard deviation"
        )
        sd = _sd(layout.sample.outcomes[0, seen], layout.sample.weights[seen])
        return replace(measure, sd=sd, e_value_basis=basis)

    def _description(
        self, layout: Layout, how: Iterable[Sentence], binary: bool
    ) -> OutcomeDescription:
        labels, meaning, scale = layout.labels, layout.outcome_meaning, layout.spec.procedure.scale
        name, noun = labels.name(self.column), "risk" if binary else "mean"
        name = labels.event(self.column, layout.outcome_event) if binary else name
        contrasts = {"difference": f"differences in {noun}s", "ratio": f"ratios of {noun}s"}
        compared = contrasts.get(scale, "odds ratios")
        kind = layout.spec.estimator + (f" ({self.family.name})" if layout.spec.augmented else "")
        sample, in_imputation = layout.sample, "the outcome"
        if layout.table.filled and any(
            normal_scores_if_skewed(sample.outcomes[0, rows]) is not None for rows in sample.arms
        ):
            in_imputation += (
                " (where it was skewed, also its normal scores and their products with the "
                "covariates)"
            )
        return OutcomeDescription(
            column=self.column,
            subject=labels.event(self.column, layout.outcome_event),
            title=f"{self.column}: {kind} estimator, {_CONTRASTS[scale]}",
            noun=noun,
            meaning=meaning,
            in_imputation=in_imputation,
            printed=[f"Outcome: in {self.column}, {meaning}."] if meaning else [],
            sentences=[
                Sentence(f"The outcome was {name}."),
                *how,
                Sentence(f"Effects were {compared}."),
            ],
        )

    def _seen(self, sample: Sample) -> Bools:
        return sample.outcomes[-1] == 1 if self.columns.may_be_missing else sample.in_an_arm

    def _effects(self, layout: Layout, estimate: Estimate, how: Iterable[Sentence]) -> Effects:
        self.check_defined(layout, estimate)
        y, seen = layout.sample.outcomes[0], self._seen(layout.sample)
        binary = _is_binary(y[seen])
        events = np.array([y[rows].sum() for rows in layout.sample.arms]) if binary else None
        description = self._description(layout, how, binary)
        return Effects({self._measure(layout, binary, seen): estimate}, description, events=events)

    def averages(self, layout: Layout, weights: Weights) -> Effects:
        if isinstance(weights, WithPredictions):
            return self._effects(layout, CrossFitted(weights, weights.predictions), [_LEARNED])
        means = Averages.fit(layout, weights, 0, layout.outcome_columns, self.family)
        noun = (
            "risk" if _is_binary(layout.sample.outcomes[0, self._seen(layout.sample)]) else "mean"
        )
        return means.added_to(self._effects(layout, means.estimate, means.sentences(noun)))
