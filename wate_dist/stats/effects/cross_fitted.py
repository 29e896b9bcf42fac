"""Each arm's mean, from predictions by learners that never saw the row. With

    b = g + g'(e) (z - e)            a = w (y - m), in the arm,  +  b m

the mean is sum(a) / sum(b). An error in e or in m moves that only to second order, so the standard
error needs no term for either. Without g' that would hold for ATE alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from wate_dist.stats.arrays import Counts, Floats
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.estimate import Derivatives, Direct, ThroughModel
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


@dataclass(frozen=True, eq=False)
class WithPredictions(Weights):
    """Weights from learners, with what those predict of each outcome in each arm."""

    base: Weights
    predictions: Floats  # (outcomes, A, n)
    seen: Floats | None = None  # each row's chance of a known outcome, if that was learned

    @property
    def sample(self) -> Sample:
        return self.base.sample

    @cached
    def w(self) -> Floats:
        return self.base.w * (1 if self.seen is None else self.sample.outcomes[-1] / self.seen)

    @property
    def g(self) -> Floats:
        return self.base.g

    @property
    def g_drift(self) -> Floats | float:
        return self.base.g_drift

    @property
    def with_outcomes(self) -> Sample:
        if self.seen is None:
            return self.sample
        return replace(self.sample, weights=self.sample.weights * self.sample.outcomes[-1])

    def through_models(self, by_w: dict[int, Floats], by_g: Floats | None) -> list[ThroughModel]:
        return []

    def resampled(self, counts: Counts, refit_scores: bool) -> "WithPredictions":
        """The learners are never refitted."""
        base, drawn = self.base.resampled(counts, refit_scores=False), counts > 0
        seen = None if self.seen is None else self.seen[drawn]
        return replace(self, base=base, predictions=self.predictions[..., drawn], seen=seen)


def of_ratio(a: Floats, b: Floats, sample: Sample) -> Derivatives:
    """Of sum(a) / sum(b), where `a` may have more axes before those of `b`, (E, n)."""
    total = b.sum(axis=1, keepdims=True)
    change = (a - a.sum(axis=-1, keepdims=True) / total * b) / total
    return Derivatives([Direct(sample.everyone, change.reshape(-1, sample.n))], [])


@dataclass(frozen=True, eq=False)
class CrossFitted:
    """An `Estimate` whose quantities are the arms."""

    weighting: Weights
    predictions: Floats  # m, (A, n)
    outcome: int = 0
    status = Status.OK
    irregular = False

    @property
    def sample(self) -> Sample:
        return self.weighting.sample

    @cached
    def b(self) -> Floats:
        return self.weighting.g + self.weighting.g_drift

    def a(self, arm: int) -> Floats:
        m, rows = self.predictions[arm], self.sample.arms[arm]
        a = self.b * m
        a[:, rows] += self.weighting.w[:, rows] * (
            self.sample.outcomes[self.outcome, rows] - m[rows]
        )
        return a

    @cached
    def values(self) -> Floats:
        sums = [self.a(arm).sum(axis=1) for arm in range(len(self.predictions))]
        return np.array(sums) / self.b.sum(axis=1)

    def derivatives(self, quantity: int) -> Derivatives:
        return of_ratio(self.a(quantity), self.b, self.sample)

    def resampled(self, counts: Counts, refit_scores: bool) -> "CrossFitted":
        """The learners are never refitted."""
        weighting = self.weighting.resampled(counts, refit_scores=False)
        return CrossFitted(weighting, self.predictions.compress(counts > 0, axis=1), self.outcome)
