"""A continuous dose: weights that make it unrelated to the covariates, and the curve under them.

The sample's outcomes are y, the dose, and the columns B of the curve's basis. Its arms only group
the rows by the nearest of the doses that are compared, and no estimate depends on them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wate_dist.stats.arrays import Counts, Floats, Ints, flattened
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.estimate import Derivatives, Direct, ThroughModel
from wate_dist.stats.effects.known import KnownWeights
from wate_dist.stats.effects.regression import WeightedFit
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.models.calibration import Calibration, calibrate
from wate_dist.stats.models.families import Family, Gaussian
from wate_dist.stats.models.glm import GLM, fit_glm
from wate_dist.stats.models.model import DesignMatrix
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


@dataclass(frozen=True, eq=False)
class _DoseWeights(Weights):
    of: Sample
    columns: tuple[int, ...]

    @property
    def sample(self) -> Sample:
        return self.of

    @property
    def g(self) -> Floats:
        return self.sample.weights[None]

    def by_log_w(self, by_w: dict[int, Floats]) -> Floats:
        """(E, 1, n)."""
        found = np.zeros((len(flattened(by_w[0])), 1, self.sample.n))
        for arm, slope in by_w.items():
            found[:, 0, self.sample.arms[arm]] = flattened(slope)
        return found * self.w

    def resampled(self, counts: Counts, refit_scores: bool) -> Weights:
        resample, drawn = self.sample.resampled(counts), counts > 0
        if refit_scores:
            return type(self)(resample, self.columns)
        return KnownWeights(resample, (self.w[0] / self.sample.weights)[drawn], np.ones(resample.n))


@dataclass(frozen=True, eq=False)
class _Normal:
    """A normal linear model of the dose, with the maximum-likelihood variance."""

    mean: GLM
    variance: GLM  # the mean of the squared residuals

    @classmethod
    def fit(cls, sample: Sample, columns: Sequence[int]) -> Self:
        mean = fit_glm(sample, columns, sample.everyone, sample.outcomes[1], Gaussian())
        return cls(mean, fit_glm(sample, (0,), sample.everyone, mean.error**2, Gaussian()))

    @property
    def log_density(self) -> Floats:
        return -(np.log(self.variance.mean) + self.mean.error**2 / self.variance.mean) / 2

    def through(self, by_log_density: Floats) -> list[ThroughModel]:
        v = self.variance.mean
        slopes = self.mean.error / v, self.variance.error / (2 * v**2)
        models = zip((self.mean, self.variance), slopes, strict=True)
        return [ThroughModel(model, by_log_density * slope) for model, slope in models]


class DensityRatio(_DoseWeights):
    """By the generalized propensity score: the dose's marginal density over its conditional one."""

    @cached
    def models(self) -> tuple[_Normal, _Normal]:
        return _Normal.fit(self.sample, (0,)), _Normal.fit(self.sample, self.columns)

    @property
    def explained(self) -> float:
        """The R^2 of the dose's model."""
        marginal, conditional = (own.variance.coef[0] for own in self.models)
        return 1 - conditional / marginal

    @cached
    def w(self) -> Floats:
        marginal, conditional = self.models
        return self.g * np.exp(marginal.log_density - conditional.log_density)

    def through_models(self, by_w: dict[int, Floats], by_g: Floats | None) -> list[ThroughModel]:
        by_log_w, (marginal, conditional) = self.by_log_w(by_w), self.models
        return marginal.through(by_log_w) + conditional.through(-by_log_w)

    @property
    def irregular(self) -> bool:
        return bool(self.models[1].mean.aliased)


@dataclass(frozen=True, eq=False)
class _Independence:
    """A `Model` that solves sum (c t - w Z) = 0, where t is Z with its products set to 0.

    Its two predictors are Z' gamma and t' gamma. They share gamma, which the whitener says.
    """

    fit: Calibration
    cases: Floats
    design: DesignMatrix
    is_product: Floats  # for each column of the design
    aliased: tuple[int, ...] = ()
    separated: bool = False

    @property
    def rows(self) -> slice:
        return self.fit.arm

    @cached
    def residuals(self) -> Floats:
        return np.array([-self.fit.w, self.cases])

    def curvature(self, rows: slice | Ints) -> Floats:
        return np.multiply.outer(np.diag([1.0, 0.0]), self.fit.w[rows])

    @cached
    def whitener(self) -> Floats:
        return np.hstack([self.fit.whitener, self.fit.whitener * (1 - self.is_product)])


class Decorrelated(_DoseWeights):
    """Entropy balancing: w = c exp(Z' gamma). Z has 1, B, the covariates, and all their products.

    All are centred. The means of B and the covariates stay as they are, and the products' become 0.
    """

    @cached
    def model(self) -> _Independence:
        sample, n = self.sample, self.sample.n
        basis, x = (
            own - np.average(own, 1, sample.weights)[:, None]
            for own in (sample.outcomes[2:], sample.columns[list(self.columns[1:])])
        )
        main = 1 + len(basis) + len(x)
        z = np.zeros((main + len(basis) * len(x), n + 1))  # the last row is the target
        z[0], z[1:main, :n] = 1, np.vstack([basis, x])
        z[main:, :n] = (basis[:, None] * x).reshape(-1, n)
        with_target = replace(sample, columns=z, weights=np.append(sample.weights, 0))
        target = np.append(np.zeros(n), sample.weights.sum())
        fit = calibrate(with_target, range(len(z)), sample.everyone, target)
        kept = fit.design.index
        return _Independence(
            fit, sample.weights, DesignMatrix(z[:, :n], kept), (kept >= main).astype(float)
        )

    @cached
    def w(self) -> Floats:
        fit = self.model.fit
        return fit.w[None] * (1 if fit.is_balanced else np.nan)

    def through_models(self, by_w: dict[int, Floats], by_g: Floats | None) -> list[ThroughModel]:
        by_log_w = self.by_log_w(by_w)
        return [ThroughModel(self.model, np.concatenate([by_log_w, 0 * by_log_w], axis=1))]

    @property
    def status(self) -> Status:
        return Status.OK if self.model.fit.is_balanced else Status.NOT_ESTIMABLE

    @property
    def irregular(self) -> bool:
        return self.model.fit.separated


@dataclass(frozen=True, eq=False)
class DoseCurve:
    """An `Estimate` of the weighted regression of y on B, whose quantities are some doses."""

    weighting: Weights
    family: Family
    at: Floats  # (Q, P, 1 + K): 1 and B at P doses for each quantity
    of_mean: bool = True  # or else of the linear predictor

    @property
    def sample(self) -> Sample:
        return self.weighting.sample

    @cached
    def _fit(self) -> WeightedFit:
        sample = self.sample
        basis = np.vstack([sample.columns[0], sample.outcomes[2:]])
        own = replace(sample, columns=basis, weights=self.weighting.w[0])
        return WeightedFit.of(own, range(len(basis)), sample.everyone, own.outcomes[0], self.family)

    @cached
    def values(self) -> Floats:
        predictors = self.at @ self._fit.coefficients
        return (
            self.family.mean(predictors.ravel()).reshape(predictors.shape)
            if self.of_mean
            else predictors
        )

    def derivatives(self, quantity: int) -> Derivatives:
        fit, pulls = self._fit, self.at[quantity] @ self._fit.pulls
        if self.of_mean:
            pulls *= np.reshape(self.family.slope(self.values[quantity]), (-1, 1))
        by_w = (pulls * fit.errors)[:, None]
        direct = Direct(
            self.sample.everyone,
            pulls * fit.model.residuals,
            deleted=lambda sample: pulls * fit.enlarged(sample),
        )
        by_arm = {arm: by_w[..., rows] for arm, rows in enumerate(self.sample.arms)}
        return Derivatives([direct], self.weighting.through_models(by_arm, None))

    def resampled(self, counts: Counts, refit_scores: bool) -> "DoseCurve":
        return replace(self, weighting=self.weighting.resampled(counts, refit_scores))

    @property
    def status(self) -> Status:
        if self.weighting.status != Status.OK:
            return self.weighting.status
        return Status.OK if self._fit.is_whole else Status.NOT_ESTIMABLE

    @property
    def irregular(self) -> bool:
        return self.weighting.irregular


def correlations(sample: Sample, weights: Floats) -> Floats:
    """Of the dose with each of the sample's columns after the intercept, under these weights."""
    shares = weights / weights.sum()
    dose, x = (own - (own @ shares)[..., None] for own in (sample.outcomes[1], sample.columns[1:]))
    with np.errstate(all="ignore"):
        return x @ (dose * shares) / np.sqrt(x**2 @ shares * (dose**2 @ shares))
