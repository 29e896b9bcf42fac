"""A way of weighting in one file: inverse probability weights from a probit regression."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.stats import norm

from wate_dist import InputError
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.given import Given
from wate_dist.analysis.narrative import terms
from wate_dist.analysis.outcomes.base import Outcome
from wate_dist.analysis.plan import WEIGHTINGS
from wate_dist.analysis.spec import Spec
from wate_dist.analysis.weights.base import Fitted, WeightingMethod
from wate_dist.results.description import Sentence, WeightsDescription
from wate_dist.stats.arrays import Counts, Floats
from wate_dist.stats.effects.estimate import ThroughModel
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.models.families import Binomial
from wate_dist.stats.models.glm import GLM, fit_glm
from wate_dist.stats.sample import Sample


class ProbitLink(Binomial):
    def link(self, mean: Floats) -> Floats:
        return norm.ppf(mean)

    def mean(self, predictor: Floats) -> Floats:
        return norm.cdf(predictor)

    def slope(self, mean: Floats) -> Floats:
        return norm.pdf(norm.ppf(mean))

    def loss(self, y: Floats, predictor: Floats) -> Floats:
        return -norm.logcdf((2 * y - 1) * predictor)

    def residual(self, y: Floats, mean: Floats) -> Floats:
        return self.slope(mean) / np.where(y, mean, mean - 1)

    def curvature(self, y: Floats, mean: Floats) -> Floats:
        residual = self.residual(y, mean)
        return residual * (residual + norm.ppf(mean))


@dataclass(frozen=True, eq=False)
class ProbitWeights(Weights):
    rows: Sample
    own_score: Floats  # each row's probability of the arm that it is in
    model: GLM | None

    @classmethod
    def fit(cls, sample: Sample, columns: Sequence[int]) -> Self:
        model = fit_glm(sample, columns, sample.everyone, 1.0 * sample.z[0], ProbitLink())
        return cls(sample, np.where(sample.z[0], model.mean, 1 - model.mean), model)

    @property
    def sample(self) -> Sample:
        return self.rows

    @property
    def g(self) -> Floats:
        return self.sample.weights[None]

    @property
    def w(self) -> Floats:
        return self.g / self.own_score

    def through_models(self, by_w: dict[int, Floats], by_g: Floats | None) -> list[ThroughModel]:
        model, sample = self.model, self.sample
        slope = -self.w * model.family.residual(model.y, model.mean)  # of w, in the predictor
        kappa = np.zeros((*next(iter(by_w.values())).shape[:-1], sample.n))
        for arm, derivative in by_w.items():
            kappa[..., sample.arms[arm]] = derivative * slope[:, sample.arms[arm]]
        return [ThroughModel(model, kappa.reshape(-1, 1, sample.n))]

    def resampled(self, counts: Counts, refit_scores: bool) -> Weights:
        resample = self.sample.resampled(counts)
        if refit_scores:
            return self.fit(resample, self.model.design.index)
        return ProbitWeights(resample, self.own_score[counts > 0], None)


class Probit(WeightingMethod):
    name, title = "probit", "probit weights"

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        self.models = {"propensity": None}  # the covariates' main effects

    def check_arms(self, spec: Spec, arms: Arms) -> None:
        if arms.several or spec.estimands != ["ATE"]:
            raise InputError("Probit weights are for the ATE of two arms.")

    def fit(self, layout: Layout) -> Fitted:
        weights = ProbitWeights.fit(layout.sample, layout.models["propensity"])
        on = terms.on(layout, layout.terms_of(weights.model.design.index))
        description = WeightsDescription(
            sentences=[Sentence(f"Weights were inverse probabilities from a probit model {on}.")],
            names={"ATE": "probit weighting"},
        )
        return Fitted(weights, description)


WEIGHTINGS.append(Probit)
