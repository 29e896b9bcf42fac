"""Weights that are fitted for their balance. Each set is for one estimand."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Counts, Floats, Ints, flattened
from wate_dist.stats.block import Block
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.estimate import Direct, ThroughModel
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.effects.weights import BlockWeights, Weights
from wate_dist.stats.estimands import TILTS
from wate_dist.stats.models.calibration import BALANCED, Calibration, calibrate
from wate_dist.stats.models.families import Binomial
from wate_dist.stats.models.glm import fit_glm
from wate_dist.stats.models.model import DesignMatrix
from wate_dist.stats.models.scores import Scores
from wate_dist.stats.sample import Sample


@dataclass(frozen=True, eq=False)
class Calibrated(Weights):
    """Each arm is reweighted to a target, unless it is that target."""

    of: Sample
    columns: tuple[int, ...]
    in_target: Bools
    floor: float
    models: dict[int, Calibration]  # by arm
    factors: Floats  # w over the case weight; NaN where balance is impossible

    @classmethod
    def fit(cls, sample: Sample, columns: Sequence[int], in_target: Bools, floor: float) -> Self:
        target, factors = sample.weights * in_target, sample.in_an_arm.astype(float)
        is_target = across.everywhere(
            (sample.z == in_target).all(axis=1), np.zeros(len(sample.z), bool)
        )
        arms = np.flatnonzero(~is_target).tolist()
        fits = across.each(
            lambda a: calibrate(sample, columns, sample.arms[a], target, floor), arms
        )
        models = dict(zip(arms, fits, strict=True))
        for model in models.values():
            factors[model.arm] = model.w / sample.weights[model.arm]
        if not all(model.is_balanced for model in models.values()):
            factors[:] = np.nan
        return cls(sample, tuple(columns), in_target, floor, models, factors)

    @property
    def sample(self) -> Sample:
        return self.of

    @cached
    def w(self) -> Floats:
        return (self.factors * self.sample.weights)[None]

    @cached
    def g(self) -> Floats:
        return (self.in_target * self.sample.weights)[None]

    def direct(self, arm: int, by_w: Floats) -> Direct:
        """A refit restores the arm's total, so deleting a row does not shrink it."""
        term = super().direct(arm, by_w)
        return Direct(term.rows, term.change) if arm in self.models else term

    def through_models(self, by_w: dict[int, Floats], by_g: Floats | None) -> list[ThroughModel]:
        terms = []
        for arm in by_w.keys() & self.models.keys():
            model, slope = self.models[arm], flattened(by_w[arm])[:, None]
            kappa = np.zeros((len(slope), 1, self.sample.n))
            kappa[..., model.arm] = slope * model.excess
            terms.append(ThroughModel(model, kappa))
        return terms

    def takes_model(self, columns: Sequence[int], linear: bool) -> Bools:
        """A linear model of balanced columns changes nothing, but would inflate the jackknife."""
        return np.array([not (linear and set(columns) <= set(self.columns))])

    def resampled(self, counts: Counts, refit_scores: bool) -> "Calibrated":
        resample, drawn = self.sample.resampled(counts), counts > 0
        in_target = self.in_target[drawn]
        if refit_scores:
            return self.fit(resample, self.columns, in_target, self.floor)
        return Calibrated(resample, self.columns, in_target, self.floor, {}, self.factors[drawn])

    def over(self, block: Block) -> BlockWeights:
        cases = block.counts * self.sample.weights
        w = cases * self.factors
        for model in self.models.values() if block.refit_scores else ():
            w[:, model.arm] = cases[:, model.arm] * model.factors_over(block)
        return BlockWeights(w[None], (cases * self.in_target)[None])

    @property
    def irregular(self) -> bool:
        return any(m.is_balanced and (m.separated or m.aliased) for m in self.models.values())


class _BalancingLoss(Binomial):
    """Its gradient is the difference between the arms' inverse-probability-weighted totals."""

    def loss(self, y: Floats, predictor: Floats) -> Floats:
        signed = (2 * y - 1) * predictor
        return np.exp(np.minimum(-signed, 300)) - signed

    def residual(self, y: Floats, mean: Floats) -> Floats:
        return y / mean - (1 - y) / (1 - mean)

    def curvature(self, y: Floats, mean: Floats) -> Floats:
        return np.where(y, (1 - mean) / mean, mean / (1 - mean))


@dataclass(frozen=True, eq=False)
class BalancingScore(Weighting):
    """The just-identified covariate balancing propensity score, for the ATE of two arms."""

    gaps: Floats  # between the arms' means, for each column that was asked for

    @classmethod
    def fit(cls, sample: Sample, columns: Sequence[int] | Ints) -> Self:
        model = fit_glm(sample, columns, sample.everyone, 1.0 * sample.z[0], _BalancingLoss())
        residuals = model.residuals[0]
        design = DesignMatrix(sample.columns, columns)
        sums, size = across.total(
            lambda: (design.project(residuals, sample.everyone), np.abs(residuals).sum())
        )
        gaps = sums / (size / 2)
        e = model.mean if (np.abs(gaps) <= BALANCED).all() else model.mean * np.nan
        return cls(Scores(sample, np.array([e, 1 - e]), model), (TILTS["ATE"],), gaps)

    def direct(self, arm: int, by_w: Floats) -> Direct:
        term = super().direct(arm, by_w)
        return Direct(term.rows, term.change)

    def resampled(self, counts: Counts, refit_scores: bool) -> Weighting:
        if refit_scores:
            return self.fit(self.sample.resampled(counts), self.scores.columns)
        return super().resampled(counts, refit_scores)

    def over(self, block: Block) -> BlockWeights:
        """A refit that converges is balanced."""
        return super().over(block)
