"""A Cox model in one arm, for the event or for being censored: S(t | x) = exp(-H(t) exp(x' coef)).

The rows are in order of time. At one time events come before censorings, so the risk set of a
failure is every row from the first of its ties on.

The outcome model follows Breslow. The censoring model has Efron's rule for ties, and the baseline
of Kalbfleisch and Prentice, which with no covariates is Kaplan-Meier's. Both baselines solve

    the sum over the failures at a time of c phi = the sum over the risk set of c exp(x' coef)

for the jump h of H, with phi = 1 / h for Breslow, and r / (1 - exp(-h r)) at r = exp(x' coef).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.caching import cached
from wate_dist.stats.models import newton

_NO_INFORMATION = 1e-12  # relative to the direction that has the most


@dataclass(frozen=True)
class Ties:
    first: Ints  # the first step at each distinct time
    run: Ints  # each step's distinct time, numbered
    count: Ints  # m: each step's number of tied events
    gone: Floats  # the share of those that has left the risk set: k / m by Efron, and 0 by Breslow

    @classmethod
    def of(cls, times: Floats, efron: bool) -> Self:
        """`times` are the events', in order."""
        new = np.diff(times, prepend=-np.inf) > 0
        first, run = np.flatnonzero(new), new.cumsum() - 1
        count = np.bincount(run)[run]
        return cls(first, run, count, efron * (np.arange(len(times)) - first[run]) / count)

    def sums(self, values: Floats) -> Floats:
        """For each step along the last axis, the sum over the steps at its time."""
        if not self.any:
            return values
        return np.add.reduceat(values, self.first, axis=-1).take(self.run, axis=-1)

    @property
    def any(self) -> bool:
        return len(self.first) < len(self.run)

    def among(self, drawn: Floats) -> tuple[Floats, Floats]:
        """Each step's share 1 / m of its time's events, and `gone`, if only some are drawn (1)."""
        share = drawn / np.maximum(self.sums(drawn), 1)
        earlier = drawn.cumsum(axis=-1) - drawn
        earlier -= earlier.take(self.first[self.run], axis=-1)
        return share, earlier * share * self.gone.any()


def _onwards(values: Floats, start: Ints) -> Floats:
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1][..., start]


def _so_far(values: Floats, passed: Ints) -> Floats:
    return np.insert(values.cumsum(axis=-1), 0, 0, axis=-1)[..., passed]


class _Steps(NamedTuple):
    """The partial likelihood at some coefficients. Each failure is a step."""

    mean: Floats  # of x in its risk set, (p, steps)
    hazard: Floats  # its weight over that of its risk set
    gradient: Floats
    information: Floats


@dataclass(frozen=True, eq=False)
class _Likelihood:
    x: Floats  # (p, rows), centred
    c: Floats
    failed: Ints
    ties: Ties

    @cached
    def start(self) -> Ints:
        """The first row at risk, for each step."""
        return self.failed[self.ties.first][self.ties.run]

    def while_at_risk(self, by_step: Floats) -> Floats:
        """For each row, the sum over the steps, each by the row's share in its risk set."""
        sums = _so_far(by_step, np.searchsorted(self.start, np.arange(len(self.c)), "right"))
        sums[..., self.failed] -= self.ties.sums(self.ties.gone * by_step)
        return sums

    def at(self, coef: Floats) -> _Steps:
        x, c, failed, ties = self.x, self.c, self.failed, self.ties
        r, weight = c * np.exp(coef @ x), ties.sums(c[failed]) / ties.count
        total = _onwards(r, self.start) - ties.gone * ties.sums(r[failed])
        mean = _onwards(x * r, self.start) - ties.gone * ties.sums(x[:, failed] * r[failed])
        mean /= total
        exposure = self.while_at_risk(weight / total)
        information = (x * (r * exposure)) @ x.T - (mean * weight) @ mean.T
        return _Steps(mean, weight / total, x[:, failed] @ c[failed] - mean @ weight, information)

    def maximum(self) -> tuple[Floats, bool]:
        """The coefficients, and whether they converged."""
        coef = np.zeros(len(self.x))
        if not len(coef) or not len(self.failed):
            return coef, True
        for _ in range(newton.MAX_STEPS):
            steps = self.at(coef)
            step = np.linalg.lstsq(steps.information, steps.gradient, rcond=_NO_INFORMATION)[0]
            largest = np.ptp(step @ self.x)
            coef += step * min(1, 2 * newton.SAFE_STEP / max(largest, 1e-300))
            if largest < newton.CONVERGED:
                return coef, True
        return coef, False


@dataclass(frozen=True, eq=False)
class Cox:
    times: Floats  # at which the baseline jumps
    coef: Floats
    converged: bool
    _centre: Floats
    _likelihood: _Likelihood
    _breslow: bool

    @classmethod
    def fit(cls, x: Floats, time: Floats, failed: Ints, c: Floats, *, breslow: bool) -> Self:
        """`x` is (p, rows), `failed` lists the rows that fail, and `c` has the case weights."""
        centre = x.mean(axis=1, keepdims=True)
        x = x - centre
        x[np.abs(x).max(axis=1) < 1e-12] = 0  # constant in this arm
        likelihood = _Likelihood(x, c, failed, Ties.of(time[failed], efron=not breslow))
        times = time[failed[likelihood.ties.first]]
        return cls(times, *likelihood.maximum(), centre, likelihood, breslow)

    @cached
    def risk(self) -> Floats:
        """exp(x' coef), in the arm."""
        return np.exp(self.coef @ self._likelihood.x)

    def predictor(self, x: Floats) -> Floats:
        """x' coef, for any rows."""
        return self.coef @ x - self.coef @ self._centre

    def centred(self, x: Floats) -> Floats:
        """Any rows' covariates, as the coefficients multiply them."""
        return x - self._centre

    def _phi(self, jumps: Floats) -> tuple[Floats, Floats]:
        """phi and -dphi/dh, for each failure."""
        h, r = jumps[self._likelihood.ties.run], self.risk[self._likelihood.failed]
        if self._breslow:
            return 1 / h, 1 / h**2
        phi = r / -np.expm1(-h * r)
        return phi, phi**2 * np.exp(-h * r)

    def _by_time(self, values: Floats) -> Floats:
        own = self._likelihood
        return np.add.reduceat(own.c[own.failed] * values, own.ties.first)

    @cached
    def jumps(self) -> Floats:
        own = self._likelihood
        at_risk = _onwards(own.c * self.risk, own.failed[own.ties.first])
        h = self._by_time(np.ones(1)) / at_risk  # Breslow's, from which Newton only rises
        for _ in range(0 if self._breslow else 4 * newton.MAX_STEPS):
            phi, slope = self._phi(h)
            h += (step := (self._by_time(phi) - at_risk) / self._by_time(slope))
            if not (np.abs(step) > 1e-10 * h).any():
                break
        return h

    @cached
    def hazard(self) -> Floats:
        """H before the first jump, and after each."""
        return np.append(0, self.jumps.cumsum())

    def hazard_before(self, time: Floats | float) -> Floats:
        """Each of the arm's rows' own cumulative hazard, just before this time."""
        return self.hazard[np.searchsorted(self.times, time)] * self.risk

    def chance_at(self, time: Floats | float) -> Floats:
        """S(time- | x), in the arm."""
        return np.maximum(np.exp(-self.hazard_before(time)), 1e-300)

    @cached
    def _at_maximum(self) -> tuple[_Steps, Floats]:
        steps = self._likelihood.at(self.coef)
        inverse = np.linalg.pinv(steps.information, _NO_INFORMATION, hermitian=True)
        return steps, inverse.astype(float)

    def influence(self, by_jump: Floats, by_coefficient: Floats) -> Floats:
        """How an estimate moves through this model, for a relative change of each case weight.

        `by_jump` is its derivative in each jump of the baseline, (E, times). `by_coefficient` is
        that in the coefficients, with the jumps held fixed. Returns (E, rows).
        """
        own, ties, failed = self._likelihood, self._likelihood.ties, self._likelihood.failed
        if not len(failed):
            return np.zeros((len(by_jump), len(own.c)))
        phi, slope = self._phi(self.jumps)
        pull = by_jump / self._by_time(slope)
        passed = np.searchsorted(failed[ties.first], np.arange(len(own.c)), "right")
        by_weight = -self.risk * _so_far(pull, passed)
        through_baseline = by_weight.copy()  # the same derivative, in the arm's own predictors
        by_weight[:, failed] += pull[:, ties.run] * phi
        through_baseline[:, failed] += pull[:, ties.run] * (phi - self.jumps[ties.run] * slope)
        if len(self.coef):
            gradient = by_coefficient + (own.c * through_baseline) @ own.x.T
            steps, inverse = self._at_maximum
            along, mean = gradient @ inverse @ own.x, gradient @ inverse @ steps.mean
            by_weight[:, failed] += along[:, failed] - ties.sums(mean) / ties.count
            expected = along * own.while_at_risk(steps.hazard) - own.while_at_risk(
                mean * steps.hazard
            )
            by_weight -= self.risk * expected
        return own.c * by_weight
