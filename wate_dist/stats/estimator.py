"""The augmented weighting estimator on the full sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.estimands import Estimand
from wate_dist.stats.fits import Fit
from wate_dist.stats.kernels import influence
from wate_dist.stats.sample import Sample
from wate_dist.stats.scales import Scale


@dataclass(frozen=True)
class Weighting:
    """What one score model gives for each estimand. Sampling weights are multiplied in."""

    score: Fit
    g: Floats  # (E, n)
    slope: Floats  # (E, n) dg/de
    weights: Floats  # (E, n) g/e for the treated, g/(1 - e) for controls
    total: Floats  # (E,) sum of g
    arm_total: Floats  # (2, E) sum of the weights: treated, control

    @cached_property
    def effective_sizes(self) -> Floats:
        """Kish's effective sample size of each arm, (2, E)."""
        arms = [self.weights[:, rows] for rows in self.score.sample.arms]
        return self.arm_total**2 / np.array([np.einsum("ij,ij->i", w, w) for w in arms])


def weigh(score: Fit, estimands: tuple[Estimand, ...]) -> Weighting:
    sample, e = score.sample, score.mean
    g, slope = np.empty((2, len(estimands), sample.n))
    for t, estimand in enumerate(estimands):
        np.multiply(estimand.g(e), sample.weights, out=g[t])
        np.multiply(estimand.slope(e), sample.weights, out=slope[t])
    weights = g / np.where(score.y == 1, e, 1 - e)
    arm_total = np.array([weights[:, rows].sum(axis=1) for rows in sample.arms])
    return Weighting(score, g, slope, weights, g.sum(axis=1), arm_total)


@dataclass(frozen=True)
class Linearization:
    """How each row moves the estimate. All arrays are (E, n)."""

    population: Floats  # g (d - tm) / G: as a member of the target population
    weighting: Floats  # +-w (r - u) / S: through its weighted residual
    # For each fitted model, kappa: the estimate's gradient in its coefficients is X' kappa.
    models: tuple[tuple[Fit, Floats], ...]


@dataclass(frozen=True)
class Estimate:
    """One score model with one outcome model. For each arm z,

        mean_z = sum(g m_z) / sum(g) + sum(w_z (y - m_z)) / sum(w_z)

    and the effect contrasts the two means. Arrays of shape (2, E) hold treated, then control.
    """

    weighting: Weighting
    arms: tuple[Fit, Fit]
    y: Floats
    scale: Scale

    @property
    def sample(self) -> Sample:
        return self.weighting.score.sample

    @cached_property
    def predicted(self) -> Floats:
        return np.array([self.weighting.g @ fit.mean for fit in self.arms]) / self.weighting.total

    @cached_property
    def correction(self) -> Floats:
        sums = [self.weighting.weights[:, fit.rows] @ fit.residual for fit in self.arms]
        return np.array(sums) / self.weighting.arm_total

    @cached_property
    def means(self) -> Floats:
        return self.predicted + self.correction

    @property
    def effect(self) -> Floats:
        return self.scale.contrast(self.means[0], self.means[1])

    @property
    def row_data(self) -> tuple[int, Floats, Floats, Floats, Floats, tuple[Floats, Floats]]:
        """The leading arguments of the influence kernels."""
        w, predictions = self.weighting, (self.arms[0].mean, self.arms[1].mean)
        return self.sample.n_treated, self.y, w.score.mean, w.g, w.slope, predictions

    def linearize(self) -> Linearization:
        w = self.weighting
        terms = np.empty((5, *w.g.shape))
        influence.linearize(
            *self.row_data,
            self.arms[0].family,
            self.scale.slope(self.means),
            w.total,
            w.arm_total,
            self.predicted,
            self.correction,
            terms,
        )
        models = zip((w.score, *self.arms), terms[2:], strict=True)
        return Linearization(terms[0], terms[1], tuple(m for m in models if len(m[0].index)))
