"""Weights that are capped at a quantile within each arm.

The cap applies to a weight over its case weight. It is fixed in derivatives, so a capped row no
longer depends on any model. A resample that refits the weights finds its own caps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.estimate import Direct, ThroughModel
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


def _cap(factors: Floats, quantile: float) -> float:
    positive = factors[factors > 0]
    return float(np.quantile(positive, quantile)) if len(positive) else np.nan


@dataclass(frozen=True, eq=False)
class Truncated(Weights):
    base: Weights
    quantile: float
    shrinkage: Floats  # (E, n): the capped weight over the base's

    @classmethod
    def fit(cls, base: Weights, quantile: float, counts: Counts | None = None) -> Self:
        """In a resample, `counts` says how often each of its rows was drawn."""
        sample, shrinkage = base.sample, np.ones(base.w.shape)
        for rows in sample.arms:
            for w, out in zip(base.w[:, rows], shrinkage[:, rows], strict=True):
                factors = w / sample.weights[rows]
                drawn = factors if counts is None else factors.repeat(counts[rows].astype(int))
                cap = _cap(drawn, quantile)
                above = factors > cap * (1 + 1e-12)  # rows that tie with the cap keep their slope
                out[above] = cap / factors[above]
        return cls(base, quantile, shrinkage)

    @property
    def sample(self) -> Sample:
        return self.base.sample

    @cached
    def w(self) -> Floats:
        return self.base.w * self.shrinkage

    @property
    def g(self) -> Floats:
        return self.base.g

    def direct(self, arm: int, by_w: Floats) -> Direct:
        shrinkage = self.shrinkage[:, self.sample.arms[arm]]
        term = self.base.direct(arm, by_w * shrinkage)
        if term.weights is None:
            return term
        weights = term.weights.reshape(-1, *shrinkage.shape) * shrinkage
        return replace(term, weights=weights.reshape(term.weights.shape))

    def through_models(self, by_w: dict[int, Floats], by_g: Floats | None) -> list[ThroughModel]:
        is_free, arms = self.shrinkage == 1, self.sample.arms
        by_base = {arm: slope * is_free[:, arms[arm]] for arm, slope in by_w.items()}
        return self.base.through_models(by_base, by_g)

    def takes_model(self, columns: Sequence[int], linear: bool) -> Bools:
        """Any exact balance is lost."""
        return self.base.takes_model(columns, linear=False)

    def resampled(self, counts: Counts, refit_scores: bool) -> "Truncated":
        base, drawn = self.base.resampled(counts, refit_scores), counts > 0
        if refit_scores:
            return self.fit(base, self.quantile, counts[drawn])
        return Truncated(base, self.quantile, self.shrinkage[:, drawn])

    @property
    def status(self) -> Status:
        return self.base.status

    @property
    def irregular(self) -> bool:
        return self.base.irregular
