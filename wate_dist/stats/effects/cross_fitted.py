"""Each arm's mean, from predictions by learners that never saw the row. With

    b = g + g'(e) (z - e)            a = w (y - m), in the arm,  +  b m

the mean is sum(a) / sum(b). An error in e or in m moves that only to second order, so the standard
error needs no term for either. Without g' that would hold for ATE alone.
"""

from dataclasses import dataclass, field

import numpy as np

from wate_dist.stats.arrays import Counts, Floats
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.estimate import Derivatives, Direct
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


@dataclass(frozen=True, eq=False)
class WithPredictions(Weighting):
    """Weights from learned scores, with what the learners predict of the outcome in each arm."""

    predictions: Floats = field(kw_only=True)  # (A, n); no rows if there is no outcome


@dataclass(frozen=True, eq=False)
class CrossFitted:
    """An `Estimate` whose quantities are the arms."""

    weighting: Weighting
    predictions: Floats  # m, (A, n)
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
        a[:, rows] += self.weighting.w[:, rows] * (self.sample.outcomes[0, rows] - m[rows])
        return a

    @cached
    def values(self) -> Floats:
        sums = [self.a(arm).sum(axis=1) for arm in range(len(self.predictions))]
        return np.array(sums) / self.b.sum(axis=1)

    def derivatives(self, quantity: int) -> Derivatives:
        change = self.a(quantity) - self.values[quantity][:, None] * self.b
        return Derivatives(
            [Direct(self.sample.everyone, change / self.b.sum(1, keepdims=True))], []
        )

    def resampled(self, counts: Counts, refit_scores: bool) -> "CrossFitted":
        """The learners are never refitted."""
        weighting = self.weighting.resampled(counts, refit_scores=False)
        return CrossFitted(weighting, self.predictions.compress(counts > 0, axis=1))
