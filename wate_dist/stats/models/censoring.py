"""A Cox model for being censored, in one arm: K(t | x) = K0(t)^exp(x' coef).

An event comes before a censoring at the same time. The coefficients follow Efron's rule for ties.
K0 is Kalbfleisch and Prentice's, which with no covariates is Kaplan-Meier's.
"""

from dataclasses import dataclass

import numpy as np

from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.models import newton
from wate_dist.stats.models.ties import Ties


@dataclass(frozen=True)
class Censoring:
    risk: Floats  # exp(x' coef), for each row
    times: Floats  # of the censorings
    hazard: Floats  # -log K0 before the first of those, and after each
    converged: bool

    def chance_at(self, time: Floats | float) -> Floats:
        """K(time- | x), for each row."""
        hazard = self.hazard[np.searchsorted(self.times, time)]
        return np.maximum(np.exp(-hazard * self.risk), 1e-300)


def _onwards(values: Floats, start: Ints) -> Floats:
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1][..., start]


def _coefficients(x: Floats, w: Floats, lost: Ints, ties: Ties) -> tuple[Floats, bool]:
    start, step_weight = lost[ties.first][ties.run], ties.sums(w[lost]) / ties.count
    coef, passed = np.zeros(len(x)), np.searchsorted(start, np.arange(len(w)), "right")
    for _ in range(newton.MAX_STEPS * bool(len(x))):
        r = w * np.exp(coef @ x)
        total = _onwards(r, start) - ties.gone * ties.sums(r[lost])
        mean = (_onwards(x * r, start) - ties.gone * ties.sums(x[:, lost] * r[lost])) / total
        hazard = step_weight / total
        exposure = np.append(0, hazard.cumsum())[passed]
        exposure[lost] -= ties.sums(ties.gone * hazard)
        information = (x * (r * exposure)) @ x.T - (mean * step_weight) @ mean.T
        gradient = x[:, lost] @ w[lost] - mean @ step_weight
        step = np.linalg.lstsq(information, gradient, rcond=1e-12)[0]
        largest = np.ptp(step @ x)
        coef += step * min(1, 2 * newton.SAFE_STEP / max(largest, 1e-300))
        if largest < newton.CONVERGED:
            return coef, True
    return coef, not len(x)


def _jumps(risk: Floats, w: Floats, lost: Ints, ties: Ties) -> Floats:
    """The h at each time with sum over its censored of w r / (1 - exp(-h r)) = the sum at risk."""
    at_risk, r, weight = _onwards(w * risk, lost[ties.first]), risk[lost], w[lost]
    h = np.add.reduceat(weight, ties.first) / at_risk  # Breslow's, from which Newton only rises
    for _ in range(4 * newton.MAX_STEPS):
        chance = -np.expm1(-h[ties.run] * r)
        excess = np.add.reduceat(weight * r / chance, ties.first) - at_risk
        step = excess / np.add.reduceat(weight * (r / chance) ** 2 * (1 - chance), ties.first)
        h += step
        if not (np.abs(step) > 1e-10 * h).any():
            break
    return h


def fit_censoring(x: Floats, time: Floats, censored: Bools, w: Floats) -> Censoring:
    """`x` is (p, rows). The rows are in order of time, with events before censorings."""
    # At the last time everyone left is censored, whatever their covariates. That says nothing.
    lost = np.flatnonzero(censored & (time < time[-1]))
    if not len(lost):
        return Censoring(np.ones(len(time)), np.empty(0), np.zeros(1), converged=True)
    x, ties = x - x.mean(axis=1, keepdims=True), Ties.of(time[lost], efron=True)
    x[np.abs(x).max(axis=1) < 1e-12] = 0  # constant in this arm
    coef, converged = _coefficients(x, w, lost, ties)
    risk = np.exp(coef @ x)
    hazard = np.append(0, _jumps(risk, w, lost, ties).cumsum())
    return Censoring(risk, time[lost[ties.first]], hazard, converged)
