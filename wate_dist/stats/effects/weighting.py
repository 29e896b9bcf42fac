"""The balancing weights w = g / e_own, which every kind of estimate is built on."""

from dataclasses import dataclass

import numpy as np

from wate_dist.stats.arrays import Counts, Floats
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.estimate import Derivatives, Direct, ThroughModel
from wate_dist.stats.estimands import Tilt
from wate_dist.stats.models.scores import Scores
from wate_dist.stats.sample import Sample


@dataclass(frozen=True, eq=False)
class Weighting:
    """What one score model gives for each estimand. Case weights are multiplied in."""

    scores: Scores
    tilts: tuple[Tilt, ...]

    @property
    def sample(self) -> Sample:
        return self.scores.sample

    @cached
    def g(self) -> Floats:
        """(E, n)."""
        return np.array([tilt.g(self.scores.e) for tilt in self.tilts]) * self.sample.weights

    @cached
    def w(self) -> Floats:
        """(E, n)."""
        return self.g / self.scores.own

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

    @cached
    def g_slope(self) -> Floats:
        """dg / d(predictor k) = e_k (dg/de_k - sum_j e_j dg/de_j), (E, K, n)."""
        e = self.scores.e
        gradients = (tilt.gradient(e) for tilt in self.tilts)
        slopes = [e[:-1] * (each[:-1] - (e * each).sum(axis=0)) for each in gradients]
        return np.array(slopes) * self.sample.weights

    @cached
    def w_slope(self) -> Floats:
        """dw / d(predictor k) = g_slope / e_own - w (z_k - e_k), (E, K, n)."""
        surprise = (self.sample.z - self.scores.e)[:-1]
        return self.g_slope / self.scores.own - self.w[:, None] * surprise

    @cached
    def g_drift(self) -> Floats:
        """sum_j dg/de_j (z_j - e_j), (E, n): what a row's arm reveals about its tilt."""
        e, surprise = self.scores.e, self.sample.z - self.scores.e
        drifts = [(tilt.gradient(e) * surprise).sum(axis=0) for tilt in self.tilts]
        return np.array(drifts) * self.sample.weights

    def chain(self, by_w: dict[int, Floats]) -> Derivatives:
        """U and kappa of an estimate that depends on the scores only through w.

        `by_w` is its derivative in the weights of some arms, each (..., E, the arm's rows).
        """
        direct, model, sample = [], self.scores.model, self.sample
        leading = next(iter(by_w.values())).shape[:-1]
        kappa = np.zeros((*leading, len(sample.arms) - 1, sample.n * (model is not None)))
        for arm, slope in by_w.items():
            rows = sample.arms[arm]
            w, shape = np.broadcast_to(self.w[:, rows], slope.shape), (-1, slope.shape[-1])
            direct.append(Direct(rows, (w * slope).reshape(shape), w.reshape(shape)))
            if model is not None:
                kappa[..., rows] = self.w_slope[..., rows] * slope[..., None, :]
        through = [ThroughModel(model, kappa.reshape(-1, *kappa.shape[-2:]))] if model else []
        return Derivatives(direct, through)

    def resampled(self, counts: Counts, refit_scores: bool) -> "Weighting":
        resample = self.sample.resampled(counts)
        return Weighting(self.scores.resampled(resample, counts, refit_scores), self.tilts)
