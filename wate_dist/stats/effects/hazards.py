"""The marginal hazard ratio: a weighted Cox model whose only terms are the arms.

Efron's rule makes m steps of m events at one time. Step k has the weight d = D / m, and arm a's
weight at risk R_a - (k / m) D_a, where Breslow's rule has R_a. With p the arms' shares of that
weight times exp(beta), beta solves

    each arm's weight of events = sum over the steps of d p
"""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Counts, Floats, Ints
from wate_dist.stats.block import Block, OneByOne
from wate_dist.stats.caching import Summed, cached
from wate_dist.stats.effects.estimate import Derivatives
from wate_dist.stats.effects.follow_up import CAUSE, FollowUp, ratio
from wate_dist.stats.models import newton, together
from wate_dist.stats.models.cox import Ties
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status

_NODES, _MANY_TIED = 12, 100


def _gauss_rule(counts: Ints) -> tuple[Floats, Floats]:
    """Nodes and weights for a mean over 0, 1 / m, ..., (m - 1) / m, each (counts, nodes).

    They come from the recurrence of Gram's polynomials, by the method of Golub and Welsch.
    """
    m, k = counts[:, None], np.arange(1, _NODES)
    jacobi = np.eye(_NODES) * ((m - 1) / (2 * m))[..., None]
    jacobi[:, k, k - 1] = k / 2 * np.sqrt((1 - (k / m) ** 2) / (4 * k**2 - 1))
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes, vectors[:, 0] ** 2


class _Steps(NamedTuple):
    time: Ints  # each one's place among the distinct times
    share: Floats  # of that time's events
    gone: Floats  # the share of those that has left the risk set

    @classmethod
    def of(cls, counts: Ints, efron: bool, is_smooth: Any) -> Self:
        """A registry has thousands of events a day. Where those are at most half of the risk set,
        the steps differ smoothly, and a few of Gauss's nodes give their sum to the last digit.
        """
        if not efron:
            return cls(np.arange(len(counts)), np.ones(len(counts)), np.zeros(len(counts)))
        condensed = is_smooth & (counts > _MANY_TIED)
        steps = np.where(condensed, _NODES, counts)
        time = np.repeat(np.arange(len(counts)), steps)
        share = 1 / counts[time]
        gone = (np.arange(len(time)) - (steps.cumsum() - steps)[time]) * share
        if condensed.any():
            gone[condensed[time]], share[condensed[time]] = map(
                np.ravel, _gauss_rule(counts[condensed])
            )
        return cls(time, share, gone)

    def by_time(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.time, values), float)


@dataclass(frozen=True)
class HazardFit:
    """One estimand's, over the comparable arms. The last of them has a beta of 0."""

    steps: _Steps
    beta: Floats
    weight: Floats  # d, (steps,)
    shares: Floats  # p, (arms, steps)
    total: Floats  # the sum of exp(beta) times the weight at risk, (steps,)
    excess: Floats  # each arm's weight of events less d p, (arms, steps)

    def information(self, g: Floats | float = 1.0) -> Floats:
        weighted = self.shares[:-1] * (self.weight * g)
        return np.diag(weighted.sum(axis=1)) - weighted @ self.shares[:-1].T

    def slopes(self, arm: int, direction: Floats, g: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """By time, how the sum over steps of g direction' excess moves with a weight of this arm.

        It falls by the first if that is at risk, and rises by the second with an event.
        """
        steps, direction = self.steps, np.append(direction, 0)
        surprise = g * (direction[arm] - direction @ self.shares)
        expected = surprise * ratio(self.weight * np.exp(self.beta[arm]), self.total)
        return steps.by_time(expected), steps.by_time(
            surprise * steps.share + steps.gone * expected
        )


def solve_hazards(
    at_risk: Floats, tied: Floats, counts: Ints, efron: bool, score: Floats | float = 0
) -> HazardFit:
    """From each arm's weight at risk and of events, (arms, times), and the numbers of events.

    The excess of each arm but the last is to add up to `score`.
    """
    steps = _Steps.of(counts, efron, (2 * tied <= at_risk).all(axis=0))
    tied = tied[:, steps.time]
    at_risk, events = at_risk[:, steps.time] - steps.gone * tied, steps.share * tied
    observed, weight = events.sum(axis=1), events.sum(axis=0)
    beta = np.log(observed / (ratio(at_risk, at_risk.sum(axis=0)) @ weight))
    beta -= beta[-1]
    for _ in range(4 * newton.MAX_STEPS):
        hazards = np.exp(beta)[:, None] * at_risk
        shares = ratio(hazards, total := hazards.sum(axis=0))
        fit = HazardFit(steps, beta, weight, shares, total, events - weight * shares)
        if not np.isfinite(information := fit.information()).all():
            break
        step = np.linalg.lstsq(information, fit.excess[:-1].sum(axis=1) - score)[0]
        if (largest := np.abs(step).max()) < 1e-10:
            return fit
        beta = beta + np.append(step, 0) * min(1, 0.5 / largest)  # a short step cannot overshoot
    return HazardFit(steps, beta * np.nan, weight, shares, total, fit.excess)


@dataclass(frozen=True, eq=False)
class Hazards(Summed):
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

        arms, events = (
            self.sample.arms,
            [own.exits.causes.values for own in self.follow_up.risk_sets],
        )
        meets = np.array([[b.count(a).any() for b in self.follow_up.risk_sets] for a in events])
        if meets.all():
            return np.arange(len(arms))
        _, group = connected_components(meets, connection="strong")
        sizes = np.bincount(group)
        chosen = np.flatnonzero(group == (group[-1] if sizes[group[-1]] > 1 else sizes.argmax()))
        return chosen if len(chosen) > 1 else chosen[:0]

    @cached
    def _tally(self) -> across.Tally:
        """Of the comparable arms' times of events."""
        own = (self.follow_up.risk_sets[a].exits.causes for a in self.comparable)
        return functools.reduce(across.Tally.joined, own)

    @cached
    def _places(self) -> list[tuple[Bools, Ints]]:
        """For each comparable arm, its rows with an event, and their places among those times."""
        time, kind, times = self.follow_up.time, self.follow_up.kind, self._tally.values
        arms = (self.sample.arms[a] for a in self.comparable)
        return [
            (own := kind[rows] == CAUSE, np.searchsorted(times, time[rows][own])) for rows in arms
        ]

    def _sums(self) -> Floats:
        """The weight at risk and of events, (E, 2, arms, times)."""
        times, weights = self._tally.values, self.follow_up.weighting.w
        sums = np.empty((len(weights), 2, len(self.comparable), len(times)))
        for a, (arm, (cause, places)) in enumerate(zip(self.comparable, self._places, strict=True)):
            for out, w in zip(sums, weights[:, self.sample.arms[arm]], strict=True):
                out[0, a] = self.follow_up.risk_sets[arm].weight(w, times)
                out[1, a] = np.bincount(places, w[cause], len(times))
        return sums

    def _totals(self) -> Floats:
        return across.total(self._sums)

    @cached
    def _fits(self) -> list[HazardFit]:
        if not len(self.comparable):
            return []
        counts = self._tally.counts
        return [
            solve_hazards(at_risk, tied, counts, self.efron) for at_risk, tied in self._totals()
        ]

    @cached
    def values(self) -> Floats:
        beta = np.full((len(self.sample.arms), len(self.follow_up.weighting.w)), np.nan)
        for t, fit in enumerate(self._fits):
            beta[self.comparable, t] = fit.beta
        return beta if self.logarithm else np.exp(beta)

    def _while_at_risk(self, fit: HazardFit, place: int, values: Floats) -> Floats:
        """The derivative in each weight of: the sum of values times the arm's weight at risk."""
        risk_set = self.follow_up.risk_sets[self.comparable[place]]
        return risk_set.while_at_risk(values, self._tally.values)

    def _residuals(
        self, fit: HazardFit, direction: Floats, g: Floats | float = 1.0
    ) -> list[Floats]:
        """By arm, the derivative in each row's weight of: sum over steps of g direction' excess."""
        found = []
        for a, (cause, places) in enumerate(self._places):
            expected, as_event = fit.slopes(a, direction, g)
            residual = -self._while_at_risk(fit, a, expected)
            residual[cause] += as_event[places]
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
        if not self._fits or len(self._tally.values) == 1:
            return None
        fit, w = self._fits[estimand], self.follow_up.weighting.w[estimand]
        tied, counts = fit.steps.by_time(fit.weight), self._tally.counts
        middle = tied.cumsum() - tied * (counts - 1) / (2 * counts)  # of the events so far
        g = (middle / tied.sum())[fit.steps.time]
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
        by_unit = self.sample.sampling.adjusted(
            self.sample.counted(self.sample.by_unit(influence * w))
        )
        return inverse @ (fit.excess[:-1] @ g), by_unit

    def resampled(self, counts: Counts, refit_scores: bool) -> "Hazards":
        return replace(self, follow_up=self.follow_up.resampled(counts, refit_scores))

    @cached
    def _events(self) -> Ints:
        """Their rows, in order of time. A block of resamples has a step for each."""
        rows = np.flatnonzero(self.sample.in_an_arm & (self.follow_up.kind == CAUSE))
        return rows[np.argsort(self.follow_up.time[rows], kind="stable")]

    @cached
    def _ties(self) -> Ties:
        return Ties.of(self.follow_up.time[self._events], self.efron)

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
