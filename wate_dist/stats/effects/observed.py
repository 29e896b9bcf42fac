"""Weights for outcomes that may be missing. With pi the chance that a row's outcome is seen,

    w = the usual weight / pi, where the outcome is seen; and 0 where it is not

The target population keeps every row. The last of the sample's outcomes says which are seen.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats
from wate_dist.stats.block import Block, OneByOne
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.estimate import Direct, ThroughModel
from wate_dist.stats.effects.weights import BlockWeights, Weights
from wate_dist.stats.models.families import Binomial
from wate_dist.stats.models.glm import GLM, fit_glm
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


@dataclass(frozen=True, eq=False)
class Observed(Weights):
    base: Weights
    columns: tuple[int, ...]
    models: dict[int, GLM]  # of being seen, for each arm that lacks some outcome
    factors: Floats  # 1 / pi, or 0

    @classmethod
    def fit(cls, base: Weights, columns: Sequence[int]) -> Self:
        sample = base.sample
        seen, factors = sample.outcomes[-1], sample.outcomes[-1].copy()
        models = {
            arm: fit_glm(sample, columns, rows, seen[rows], Binomial())
            for arm, rows in enumerate(sample.arms)
            if not seen[rows].all()
        }
        for model in models.values():
            factors[model.rows] /= model.mean[model.rows]
        return cls(base, tuple(columns), models, factors)

    @property
    def sample(self) -> Sample:
        return self.base.sample

    @cached
    def with_outcomes(self) -> Sample:
        return replace(self.sample, weights=self.sample.weights * self.sample.outcomes[-1])

    @cached
    def w(self) -> Floats:
        return self.base.w * self.factors

    @property
    def g(self) -> Floats:
        return self.base.g

    def direct(self, arm: int, by_w: Floats) -> Direct:
        factors = self.factors[self.sample.arms[arm]]
        term = self.base.direct(arm, by_w * factors)
        return term if term.weights is None else replace(term, weights=term.weights * factors)

    def through_models(self, by_w: dict[int, Floats], by_g: Floats | None) -> list[ThroughModel]:
        arms = self.sample.arms
        by_base = {arm: slope * self.factors[arms[arm]] for arm, slope in by_w.items()}
        terms = self.base.through_models(by_base, by_g)
        for arm in by_w.keys() & self.models.keys():
            model, rows = self.models[arm], arms[arm]
            kappa = np.zeros((*by_w[arm].shape[:-1], self.sample.n))
            kappa[..., rows] = by_w[arm] * self.w[:, rows] * (model.mean[rows] - 1)
            terms.append(ThroughModel(model, kappa.reshape(-1, 1, self.sample.n)))
        return terms

    def takes_model(self, columns: Sequence[int], linear: bool) -> Bools:
        """Any exact balance is lost among those who are seen."""
        return self.base.takes_model(columns, linear and not self.models)

    def resampled(self, counts: Counts, refit_scores: bool) -> "Observed":
        base = self.base.resampled(counts, refit_scores)
        if refit_scores:
            return self.fit(base, self.columns)
        return Observed(base, self.columns, {}, self.factors[counts > 0])

    def over(self, block: Block) -> BlockWeights:
        base, factors = block.of(self.base), np.tile(self.factors, (len(block), 1))
        for model in self.models.values() if block.refit_scores else ():
            if model.aliased:  # then each resample counts as irregular
                raise OneByOne
            factors[:, model.rows] = model.y / model.means_over(block)[:, model.rows]
        return BlockWeights(base.w * factors, base.g)

    @property
    def status(self) -> Status:
        nobody_seen = any(model.unfitted for model in self.models.values())
        return Status.EMPTY_ARM if nobody_seen else self.base.status

    @property
    def irregular(self) -> bool:
        return self.base.irregular or any(model.aliased for model in self.models.values())
