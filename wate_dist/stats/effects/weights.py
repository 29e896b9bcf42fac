"""What every kind of estimate needs from a set of weights."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.estimate import Derivatives, Direct, ThroughModel
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


class BlockWeights(NamedTuple):
    """What `over` gives for weights: w and g in each resample, (E, B, n)."""

    w: Floats
    g: Floats


class Weights(ABC):
    """For each estimand, a weight w for every row, and the row's part g in the target population.

    Both are (E, n), with the case weights multiplied in.
    """

    @property
    @abstractmethod
    def sample(self) -> Sample: ...

    @property
    @abstractmethod
    def w(self) -> Floats: ...

    @property
    @abstractmethod
    def g(self) -> Floats: ...

    @abstractmethod
    def through_models(self, by_w: dict[int, Floats], by_g: Floats | None) -> list[ThroughModel]:
        """By the chain rule, an estimate's derivatives in the models behind these weights.

        `by_w` is its derivative in the weights of some arms, each (..., E, the arm's rows).
        `by_g` is that in g, (..., E, n), unless it has none.
        """

    @abstractmethod
    def resampled(self, counts: Counts, refit_scores: bool) -> "Weights":
        """On `sample.resampled(counts)`: fitted again, or else with each row's factor kept."""

    @property
    def status(self) -> Status:
        """OK, or why estimates under these weights mean nothing."""
        return Status.OK

    @property
    def irregular(self) -> bool:
        """Whether a model was separated, or dropped a column."""
        return False

    @property
    def with_outcomes(self) -> Sample:
        """The sample to which outcome models are fitted."""
        return self.sample

    def takes_model(self, columns: Sequence[int], linear: bool) -> Bools:
        """For each estimand, whether such an outcome model is used."""
        return np.ones(len(self.w), bool)

    @cached
    def total(self) -> Floats:
        """The sum of g, (E,)."""
        return self.g.sum(axis=1)

    @cached
    def arm_totals(self) -> Floats:
        """The sum of w in each arm, (A, E)."""
        return np.array([self.w[:, rows].sum(axis=1) for rows in self.sample.arms])

    @cached
    def effective_sizes(self) -> Floats:
        """Kish's effective sample size of each arm, (A, E)."""
        arms = [self.w[:, rows] for rows in self.sample.arms]
        return self.arm_totals**2 / np.array([np.vecdot(w, w) for w in arms])

    def direct(self, arm: int, by_w: Floats) -> Direct:
        """U of a weighted mean in one arm, from its derivative in those weights."""
        rows, shape = self.sample.arms[arm], (-1, by_w.shape[-1])
        w = self.w[:, rows] if by_w.ndim == 2 else np.broadcast_to(self.w[:, rows], by_w.shape)
        return Direct(rows, (w * by_w).reshape(shape), w.reshape(shape))

    def chain(self, by_w: dict[int, Floats]) -> Derivatives:
        """U and kappa of an estimate that depends on the models only through w."""
        direct = [self.direct(arm, slope) for arm, slope in by_w.items()]
        return Derivatives(direct, self.through_models(by_w, None))
