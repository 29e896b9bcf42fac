"""What every kind of estimate needs from a set of weights."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Counts, Floats, flattened
from wate_dist.stats.caching import Summed, cached
from wate_dist.stats.effects.estimate import Derivatives, Direct, ThroughModel
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


class BlockWeights(NamedTuple):
    """What `over` gives for weights: w and g in each resample, (E, B, n)."""

    w: Floats
    g: Floats


class Weights(Summed, ABC):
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

    @property
    def g_drift(self) -> Floats | float:
        """What a row's arm reveals about its g, if that depends on the scores."""
        return 0.0

    @cached
    def total(self) -> Floats:
        """The sum of g, (E,)."""
        return across.total(lambda: self.g.sum(axis=1))

    def arm_sums(self) -> Floats:
        """A part's share of `arm_totals`."""
        return np.array([self.w[:, rows].sum(axis=1) for rows in self.sample.arms])

    @cached
    def arm_totals(self) -> Floats:
        """The sum of w in each arm, (A, E)."""
        return across.total(self.arm_sums)

    @cached
    def effective_sizes(self) -> Floats:
        """Kish's effective sample size of each arm, (A, E)."""

        def squares() -> Floats:
            return np.array([np.vecdot(*[self.w[:, rows]] * 2) for rows in self.sample.arms])

        totals, of_squares = across.together(lambda: self.arm_totals, lambda: across.total(squares))
        return totals**2 / of_squares

    def direct(self, arm: int, by_w: Floats) -> Direct:
        """U of a weighted mean in one arm, from its derivative in those weights."""
        rows = self.sample.arms[arm]
        w = self.w[:, rows] if by_w.ndim == 2 else np.broadcast_to(self.w[:, rows], by_w.shape)
        return Direct(rows, flattened(w * by_w), flattened(w))

    def chain(self, by_w: dict[int, Floats]) -> Derivatives:
        """U and kappa of an estimate that depends on the models only through w."""
        direct = [self.direct(arm, slope) for arm, slope in by_w.items()]
        return Derivatives(direct, self.through_models(by_w, None))
