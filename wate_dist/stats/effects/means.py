"""Each arm's mean outcome in the target population. With m the arm's outcome model,

    mean = sum(g m) / sum(g)  +  sum over the arm of w (y - m) / sum over the arm of w
           (predicted)           (correction)

The Hajek estimator is the same with m = 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from wate_dist.stats import across
from wate_dist.stats.arrays import Counts, Floats
from wate_dist.stats.block import Block
from wate_dist.stats.caching import Summed, cached
from wate_dist.stats.effects.combined import Balanced, Either
from wate_dist.stats.effects.estimate import Derivatives, Direct, Estimate, ThroughModel
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.models.families import Family
from wate_dist.stats.models.glm import GLM, fit_glm
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status

W = TypeVar("W", bound=Weights)


def fit_outcomes(
    sample: Sample, outcome: int, columns: Sequence[int], family: Family
) -> tuple[GLM, ...]:
    """One model in each arm. With no columns there are none, which gives the Hajek estimator."""
    y = sample.outcomes[outcome]
    arms = sample.arms if columns else ()
    return tuple(across.each(lambda rows: fit_glm(sample, columns, rows, y[rows], family), arms))


class MeanSums(NamedTuple):
    """The four sums of the formula above. `g` is (E,), and the others are (A, E)."""

    g: Floats
    g_times_m: Floats
    w: Floats
    w_times_error: Floats


@dataclass(frozen=True, eq=False)
class ArmMeans(Summed, Generic[W]):
    """An `Estimate` whose quantities are the arms."""

    weighting: W
    outcome: int  # the row of `sample.outcomes`
    models: tuple[GLM, ...]

    @property
    def sample(self) -> Sample:
        return self.weighting.sample

    def errors(self, arm: int) -> Floats:
        """y - m, in the arm."""
        if self.models:
            return self.models[arm].error
        return self.sample.outcomes[self.outcome, self.sample.arms[arm]]

    def _sums(self) -> tuple[Floats, ...]:
        weighting, g, arms = self.weighting, self.weighting.g, self.sample.arms
        errors = np.array([weighting.w[:, rows] @ self.errors(a) for a, rows in enumerate(arms)])
        predicted = np.zeros(errors.shape)
        if self.models:
            predicted = np.array([g @ model.mean for model in self.models])
        return g.sum(axis=1), predicted, weighting.arm_sums(), errors

    @cached
    def _totals(self) -> MeanSums:
        return MeanSums(*across.total(self._sums))

    def only(self: "ArmMeans[Weighting]", estimand: int) -> "ArmMeans[Weighting]":
        part = ArmMeans(self.weighting.only(estimand), self.outcome, self.models)
        vars(part)["_totals"] = MeanSums(*(each[..., estimand, None] for each in self._totals))
        return part

    @cached
    def predicted(self) -> Floats:
        return self._totals.g_times_m / self._totals.g

    @cached
    def correction(self) -> Floats:
        return self._totals.w_times_error / self._totals.w

    @cached
    def values(self) -> Floats:
        return self.predicted + self.correction

    def derivatives(self, quantity: int) -> Derivatives:
        weighting, arm, everyone = self.weighting, quantity, self.sample.everyone
        rows = self.sample.arms[arm]
        g, w = weighting.g, weighting.w[:, rows]
        per_g, per_w = 1 / self._totals.g[:, None], 1 / self._totals.w[arm][:, None]

        # A weighted mean moves with a weight by (value - mean) / total.
        by_w = (self.errors(arm) - self.correction[arm][:, None]) * per_w
        by_g = None
        if model := self.models[arm] if self.models else None:
            by_g = model.mean - self.predicted[arm][:, None]
            by_g *= per_g
        direct, through = [weighting.direct(arm, by_w)], weighting.through_models({arm: by_w}, by_g)
        if model and by_g is not None:
            direct.append(Direct(everyone, np.multiply(g, by_g, out=by_g), g))
            by_m = g * per_g
            by_m[:, rows] -= w * per_w
            if not model.family.linear:
                by_m *= model.family.slope(model.mean)
            through.append(ThroughModel(model, by_m[:, None]))
        return Derivatives(direct, through)

    def efficient_influence(self, quantity: int) -> Floats:
        """The paper's phi / n for one arm, (2, E, n): with the scores taken as known, and not."""
        weighting, model = self.weighting, self.models[quantity]
        assert isinstance(weighting, Weighting)  # it is defined for propensity scores
        deviation = model.mean - self.values[quantity][:, None]
        known = weighting.g * deviation
        known[:, model.rows] += weighting.w[:, model.rows] * model.error
        return np.array([known, known + weighting.g_drift * deviation]) / weighting.total[:, None]

    def resampled(self, counts: Counts, refit_scores: bool) -> "ArmMeans":
        weighting = self.weighting.resampled(counts, refit_scores)
        sample = weighting.with_outcomes
        y = sample.outcomes[self.outcome]

        def refit(arm: int) -> GLM:
            model, rows = self.models[arm], sample.arms[arm]
            return fit_glm(sample, model.design.index, rows, y[rows], model.family)

        models = tuple(across.each(refit, range(len(self.models))))
        kind: type[ArmMeans] = type(self)
        return kind(weighting, self.outcome, models)

    def over(self, block: Block) -> Floats:
        (w, g), y = block.of(self.weighting), self.sample.outcomes[self.outcome]
        values, total = [], g.sum(axis=-1) if self.models else 1
        for arm, rows in enumerate(self.sample.arms):
            errors, predicted = y[rows], 0
            if self.models:
                m = self.models[arm].means_over(block)
                errors, predicted = errors - m[:, rows], np.vecdot(g, m) / total
            values.append(predicted + np.vecdot(w[..., rows], errors) / w[..., rows].sum(axis=-1))
        return np.array(values)

    @property
    def status(self) -> Status:
        if self.weighting.status != Status.OK:
            return self.weighting.status
        return Status.NO_EVENTS if any(model.unfitted for model in self.models) else Status.OK

    @property
    def irregular(self) -> bool:
        return self.weighting.irregular or any(m.separated or m.aliased for m in self.models)


class StandardizedMeans(ArmMeans[W]):
    """The predicted part alone."""

    @cached
    def values(self) -> Floats:
        return self.predicted

    def derivatives(self, quantity: int) -> Derivatives:
        weighting, model, per_g = self.weighting, self.models[quantity], 1 / self._totals.g[:, None]
        by_g = (model.mean - self.predicted[quantity][:, None]) * per_g
        by_m = weighting.g * per_g * model.family.slope(model.mean)
        by_w = {quantity: np.zeros((len(by_g), self.sample.sizes[quantity]))}
        through = [*weighting.through_models(by_w, by_g), ThroughModel(model, by_m[:, None])]
        return Derivatives([Direct(self.sample.everyone, weighting.g * by_g, weighting.g)], through)

    def over(self, block: Block) -> Floats:
        g = block.of(self.weighting).g
        return np.array([np.vecdot(g, own.means_over(block)) for own in self.models]) / g.sum(-1)


def arm_means(weights: Weights, outcome: int, models: tuple[GLM, ...]) -> Estimate:
    """With the models for the estimands that take them, and with weights only for the others."""
    means = ArmMeans(weights, outcome, models)
    if not models:
        return means
    columns = [*models[0].design.index, *models[0].aliased]
    takes = weights.takes_model(columns, models[0].family.linear)
    if takes.all():
        return means
    is_defined = weights.takes_model(columns, linear=False).all()
    return (Balanced if is_defined else Either)(means, ArmMeans(weights, outcome, ()), takes)
