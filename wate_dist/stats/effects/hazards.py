"""The marginal hazard ratio: a weighted Cox model whose only terms are the arms.

Efron's rule makes m steps of m events at one time. Step k has the weight d = D / m, and arm a's
weight at risk R_a - (k / m) D_a, where Breslow's rule has R_a. With p the arms' shares of that
weight times exp(beta), beta solves

    each arm's weight of events = sum over the steps of d p
"""

from dataclasses import dataclass, replace

import numpy as np

from wate_dist.stats.arrays import Counts, Floats, Ints
from wate_dist.stats.block import Block, OneByOne
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.estimate import Derivatives
from wate_dist.stats.effects.follow_up import CAUSE, FollowUp, ratio
from wate_dist.stats.models import newton, together
from wate_dist.stats.models.cox import Ties
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


@dataclass(frozen=True)
class _Fit:
    """One estimand's, over the comparable arms. The last of them has a beta of 0."""

    beta: Floats
    weight: Floats  # d, (steps,)
    shares: Floats  # p, (arms, steps)
    total: Floats  # the sum of exp(beta) times the weight at risk, (steps,)
    excess: Floats  # each arm's weight of events less d p, (arms, steps)

    def information(self, g: Floats | float = 1.0) -> Floats:
        weighted = self.shares[:-1] * (self.weight * g)
        return np.diag(weighted.sum(axis=1)) - weighted @ self.shares[:-1].T


def _solve(at_risk: Floats, events: Floats, weight: Floats) -> _Fit:
    observed = events.sum(axis=1)
    beta = np.log(observed / (ratio(at_risk, at_risk.sum(axis=0)) @ weight))
    beta -= beta[-1]
    for _ in range(4 * newton.MAX_STEPS):
        hazards = np.exp(beta)[:, None] * at_risk
        shares = ratio(hazards, total := hazards.sum(axis=0))
        fit = _Fit(beta, weight, shares, total, events - weight * shares)
        if not np.isfinite(information := fit.information()).all():
            break
        step = np.linalg.lstsq(information, fit.excess[:-1].sum(axis=1))[0]
        if (largest := np.abs(step).max()) < 1e-10:
            return fit
        beta = beta + np.append(step, 0) * min(1, 0.5 / largest)  # a short step cannot overshoot
    return _Fit(beta * np.nan, weight, shares, total, fit.excess)


@dataclass(frozen=True, eq=False)
class Hazards:
    """An `Estimate` of each arm's relative hazard; or of its logarithm, for use as a difference."""

    follow_up: FollowUp
    efron: bool
    logarithm: bool

    @property
    def sample(self) -> Sample:
        return self.follow_up.sample

    @cached
    def comparable(self) -> Ints:
        """A hazard ratio is finite only if each arm has events while the others are followed."""
        from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

        time, cause, arms = self.follow_up.time, self.follow_up.kind == CAUSE, self.sample.arms
        events = [time[rows][cause[rows]] for rows in arms]
        meets = np.array([[b.count(a).any() for b in self.follow_up.risk_sets] for a in events])
        if meets.all():
            return np.arange(len(arms))
        _, group = connected_components(meets, connection="strong")
        sizes = np.bincount(group)
        chosen = np.flatnonzero(group == (group[-1] if sizes[group[-1]] > 1 else sizes.argmax()))
        return chosen if len(chosen) > 1 else chosen[:0]

    @cached
    def _events(self) -> Ints:
        """Their rows, in order of time. There is a step for each."""
        inside = self.sample.z[self.comparable].any(axis=0)
        rows = np.flatnonzero(inside & (self.follow_up.kind == CAUSE))
        return rows[np.argsort(self.follow_up.time[rows], kind="stable")]

    @cached
    def _ties(self) -> Ties:
        return Ties.of(self.follow_up.time[self._events], self.efron)

    @cached
    def _fits(self) -> list[_Fit]:
        if not len(self.comparable):
            return []
        time, ties, fits = self.follow_up.time, self._ties, []
        arms = [(self.sample.arms[a], self.follow_up.risk_sets[a]) for a in self.comparable]
        whose = self.sample.z[:, self._events][self.comparable]
        for w in self.follow_up.weighting.w:
            at_risk = np.array([own.weight(w[rows], time[self._events]) for rows, own in arms])
            tied = ties.sums(whose * w[self._events])
            events = tied / ties.count
            fits.append(_solve(at_risk - ties.gone * tied, events, events.sum(axis=0)))
        return fits

    @cached
    def values(self) -> Floats:
        beta = np.full(self.follow_up.weighting.arm_totals.shape, np.nan)
        for t, fit in enumerate(self._fits):
            beta[self.comparable, t] = fit.beta
        return beta if self.logarithm else np.exp(beta)

    def _residuals(self, fit: _Fit, direction: Floats, g: Floats | float = 1.0) -> list[Floats]:
        """By arm, the derivative in each row's weight of: sum over steps of g direction' excess."""
        time, cause, ties = self.follow_up.time, self.follow_up.kind == CAUSE, self._ties
        steps, direction, found = time[self._events], np.append(direction, 0), []
        average = direction @ fit.shares
        for a, arm in enumerate(self.comparable):
            rows = self.sample.arms[arm]
            surprise = g * (direction[a] - average)
            expected = surprise * ratio(fit.weight * np.exp(fit.beta[a]), fit.total)
            own = ties.sums(surprise / ties.count + ties.gone * expected)
            residual = -self.follow_up.risk_sets[arm].while_at_risk(expected, steps)
            residual[cause[rows]] += own[
                np.searchsorted(steps, time[rows][cause[rows]], "right") - 1
            ]
            found.append(residual)
        return found

    def derivatives(self, quantity: int) -> Derivatives:
        """The score residuals over the information."""
        weighting, arms = self.follow_up.weighting, self.sample.arms
        by_w = {
            a: np.zeros((len(weighting.w), rows.stop - rows.start)) for a, rows in enumerate(arms)
        }
        chosen = 1.0 * (self.comparable[:-1] == quantity)
        for t, fit in enumerate(self._fits if chosen.any() else ()):
            if np.isfinite(fit.beta).all():
                slope = 1 if self.logarithm else self.values[quantity, t]
                direction = slope * np.linalg.solve(fit.information(), chosen)
                for a, own in zip(self.comparable, self._residuals(fit, direction), strict=True):
                    by_w[a][t] = own

        def value(follow_up: FollowUp) -> Floats:
            other = self if follow_up is self.follow_up else replace(self, follow_up=follow_up)
            alike = np.array_equal(other.comparable, self.comparable)
            return np.where(alike, other.values[quantity], np.nan)

        return replace(weighting.chain(by_w), exact=lambda: self.follow_up.deleted(value))

    def trend(self, estimand: int) -> tuple[Floats, Floats] | None:
        """How each log hazard ratio changes from the first event to the last, by one Newton step.

        Also that change's influences, (arms - 1, units), with the weights taken as known.
        """
        if not self._fits or self._ties.count[0] == len(self._events):
            return None
        fit, w = self._fits[estimand], self.follow_up.weighting.w[estimand]
        g = self._ties.sums(fit.weight.cumsum()) / self._ties.count / fit.weight.sum()
        if not np.isfinite(fit.beta).all():
            return None
        shared = np.linalg.solve(fit.information(), fit.information(g))
        inverse = np.linalg.pinv(fit.information(g**2) - fit.information(g) @ shared)
        influence = np.zeros((len(inverse), self.sample.n))
        for out, direction in zip(influence, inverse, strict=True):
            timed, plain = (
                self._residuals(fit, direction, g),
                self._residuals(fit, shared @ direction),
            )
            for a, x, y in zip(self.comparable, timed, plain, strict=True):
                out[self.sample.arms[a]] = x - y
        by_unit = self.sample.sampling.adjusted(self.sample.by_unit(influence * w))
        return inverse @ (fit.excess[:-1] @ g), by_unit

    def resampled(self, counts: Counts, refit_scores: bool) -> "Hazards":
        return Hazards(self.follow_up.resampled(counts, refit_scores), self.efron, self.logarithm)

    def _steps_over(self, block: Block) -> tuple[list[Floats], Floats, Floats]:
        """Each arm's weight at risk and d, as (E, B, steps); and its events' weight, (E, B, A)."""
        w, ties, times = block.of(self.follow_up.weighting).w, self._ties, self.follow_up.time
        arms = zip(self.sample.arms, self.follow_up.risk_sets, strict=True)
        at_risk = [own.weight(w[..., rows], times[self._events]) for rows, own in arms]
        weight, whose = w.take(self._events, axis=-1), 1.0 * self.sample.z[:, self._events]
        observed = weight @ whose.T
        if ties.any and self.efron:
            share, gone = ties.among(np.sign(block.counts[:, self._events]))
            tied = [ties.sums(weight * own) for own in whose]
            for own, leaving in zip(at_risk, tied, strict=True):
                own -= gone * leaving
            weight = share * sum(tied)
        at_risk[-1] += weight == 0  # a step that was not drawn may have nobody at risk
        return at_risk, weight, observed

    def over(self, block: Block) -> Floats:
        if len(self.comparable) < len(self.sample.arms) or not np.isfinite(self.values).all():
            raise OneByOne
        by_arm, weight, observed = self._steps_over(block)
        shape, count = weight.shape[:2], len(by_arm) - 1
        start = np.repeat([fit.beta[:-1] for fit in self._fits], len(block), axis=0)
        weight, observed = weight.reshape(len(start), -1), observed.reshape(len(start), -1)
        *others, last = (own.reshape(weight.shape) for own in by_arm)
        total = observed.sum(axis=1, keepdims=True)

        def derivatives(live: Ints | slice, change: Floats) -> tuple[Floats, Floats]:
            shares, d = np.empty((count, len(change), weight.shape[1])), weight[live]
            for own, hazard, out in zip(
                others, np.exp(start[live] + change).T, shares, strict=True
            ):
                np.multiply(own[live], hazard[:, None], out=out)
            shares /= sum(shares, last[live])
            expected = np.vecdot(shares, d).T
            information = expected[..., None] * np.eye(count)
            information -= np.vecdot((shares * d)[:, None], shares).T
            return (observed[live, :-1] - expected) / total[live], information / total[live, None]

        change, converged = together.solve(derivatives, start.shape, 1)
        block.unsettled |= ~converged.reshape(shape).all(axis=0)
        beta = np.vstack([(start + change).T, np.zeros(len(start))]).reshape(-1, *shape)
        return beta if self.logarithm else np.exp(beta)

    @property
    def status(self) -> Status:
        return self.follow_up.status

    @property
    def irregular(self) -> bool:
        return self.follow_up.irregular
