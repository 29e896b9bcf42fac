"""The mean of a number, or the risk of an event."""

import functools
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wate_dist import checks
from wate_dist.analysis import given as parse
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout, Response
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes import modifiers, outcome_column
from wate_dist.analysis.outcomes.averaged import Averaged, Averages
from wate_dist.analysis.outcomes.base import Effects
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError
from wate_dist.results.description import Measure, OutcomeDescription, Sentence
from wate_dist.results.labels import capitalized
from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.stats.effects.cross_fitted import CrossFitted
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


class _Values(NamedTuple):
    """The known outcomes before weighting. The arrays are by arm."""

    sizes: Floats
    sums: Floats
    nonzero: Floats
    is_binary: bool
    sd: float

    @classmethod
    def of(cls, sample: Sample, seen: Bools) -> "_Values":
        y = sample.outcomes[0]

        def sums(own: Floats) -> tuple[Any, ...]:
            return len(own), own.sum(), np.count_nonzero(own), np.count_nonzero(own == 1)

        by_arm, sd = across.together(
            lambda: across.total(lambda: np.array([sums(y[r][seen[r]]) for r in sample.arms])),
            lambda: _sd(y[seen], sample.weights[seen]),
        )
        sizes, totals, nonzero, ones = by_arm.T
        return cls(sizes, totals, nonzero, bool((nonzero == ones).all()), sd)


def _sd(y: Floats, weights: Floats) -> float:
    mean, ends = across.together(lambda: across.mean(y, weights), lambda: across.limits(y))
    size = np.abs(ends).max() or 1  # so that tiny values do not underflow
    variance, (total, squares) = across.together(
        lambda: across.mean(((y - mean) / size) ** 2, weights),
        lambda: across.total((weights.sum(), weights @ weights)),
    )
    return float(size * np.sqrt(variance / (1 - squares / total**2)))


def family_of(given: Any) -> Family:
    if hasattr(given, "link") and hasattr(given, "variance") and not isinstance(given, type):
        return from_statsmodels.adapted(given)
    name = checks.choice("family", given, dict.fromkeys([*FAMILIES, *from_statsmodels.NAMED]))
    return FAMILIES.get(name) or from_statsmodels.by_name(name)


class Mean(Averaged):
    title = "a mean or a risk"
    works_in_parts = True

    def __init__(self, given: Given) -> None:
        super().__init__(given, ["outcome"])
        self.family = family_of(given.peek("family"))
        given.record("family", self.family.name)
        if (estimator := given.applied["estimator"]) != "augmented":
            other = "the Hajek's" if estimator == "hajek" else "the standardized one's"
            reason = f"it perturbs the augmented estimator's influence function, not {other}"
            self.refusals = dict.fromkeys(WILD, reason)
        elif self.columns.may_be_missing:
            self.refusals = dict.fromkeys(WILD, "it does not allow for the censoring model")
        else:
            self.refusals = {}
        if formula := given.read("modifiers", parse.formula):
            self.models["modifiers"] = formula

    def check(self, spec: Spec) -> None:
        super().check(spec)
        if "modifiers" not in self.models:
            return
        spec.require_one_population("leave modifiers out")
        if spec.procedure.scale != "difference":
            raise InputError(
                "modifiers describes how a difference varies. Leave scale out; or, for ratios in "
                "subgroups, use by."
            )
        if spec.smallest_cell:
            raise InputError(
                "modifiers cannot be used with smallest_cell, since the ends of a curve rest on "
                "few patients. Use by."
            )

    def read_seen(self, table: Table, arms: Arms, diagnostics: list[Diagnostic]) -> Response:
        response = outcome_column.read(table, self.column, self.event, diagnostics)
        outcome_column.check_values(self.column, response.values[0], self.family, arms)
        return response

    def fit(self, layout: Layout, weights: Weights) -> ArmMeans:
        models = fit_outcomes(weights.with_outcomes, 0, layout.outcome_columns, self.family)
        return ArmMeans(weights, 0, models)

    def _measure(self, layout: Layout, values: _Values) -> Measure:
        name, unit = layout.labels.name_and_unit(self.column)
        scale, bounds = layout.spec.procedure.scale, self.family.bounds
        if values.is_binary:
            return Measure(
                fewest=np.minimum(values.sums, values.sizes - values.sums).min(),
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
            fewest=int(values.nonzero.min()),
        )
        if bounds[0] >= 0:
            return measure
        basis = (
            f"an approximate risk ratio, the exponential of {PER_SD} times the difference in means "
            "over the outcome's standard deviation"
        )
        return replace(measure, sd=values.sd, e_value_basis=basis)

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

    def _effects(
        self, layout: Layout, estimate: Estimate, how: Iterable[Sentence], values: _Values
    ) -> Effects:
        self.check_defined(layout, estimate)
        events = values.sums if values.is_binary else None
        description = self._description(layout, how, values.is_binary)
        return Effects({self._measure(layout, values): estimate}, description, events=events)

    def of_estimate(self, layout: Layout, estimate: Estimate, how: Iterable[Sentence]) -> Effects:
        """For another estimate of each arm's mean, which `how` describes."""
        return self._effects(
            layout, estimate, how, _Values.of(layout.sample, self._seen(layout.sample))
        )

    def effects(self, layout: Layout, weights: Weights, reference: Table) -> Effects:
        effects = super().effects(layout, weights, reference)
        if not (formula := self.models.get("modifiers")) or layout.is_crude:
            return effects
        (means,) = effects.estimates.values()
        # Balance in the whole does not make an outcome model needless at each value.
        if not isinstance(means, CrossFitted | ArmMeans) or (
            isinstance(means, ArmMeans) and layout.outcome_columns and not means.models
        ):
            means = self.fit(layout, weights)
        sentences = [*effects.description.sentences, modifiers.sentence(layout)]
        return replace(
            effects,
            description=replace(effects.description, sentences=sentences),
            evidence=(*effects.evidence, modifiers.modification(layout, means, formula, reference)),
        )

    def averages(self, layout: Layout, weights: Weights) -> Effects:
        known = functools.partial(_Values.of, layout.sample, self._seen(layout.sample))
        means, values = across.together(
            lambda: Averages.fit(layout, weights, 0, layout.outcome_columns, self.family), known
        )
        how = means.sentences("risk" if values.is_binary else "mean")
        return means.added_to(self._effects(layout, means.estimate, how, values))
