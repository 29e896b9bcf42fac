"""Risks and restricted means, from hazards that learners predict out of fold.

In each of a few long periods, learners classify who has the event; who of the others has a
competing event; and who of the rest is censored. Taken in turn, those chances cannot add to over 1.
They give each patient's relative hazards. On a fine grid, each is scaled to the arm's own number
of such endings, as by Breslow. With S and G a patient's chances of no event and of no censoring,
h1 and h the hazards of the cause and of any event, and f = S h1, a step has the residual

    (dN1 - h1) / G  -  f times the sum over earlier steps of (dN - h) / (G S)

while the patient is at risk. It takes the place of y - m in `cross_fitted`.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats, Ints
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.cross_fitted import WithPredictions, of_ratio
from wate_dist.stats.effects.estimate import Derivatives
from wate_dist.stats.effects.follow_up import CAUSE, CENSORED, COMPETING, FollowUp, ratio
from wate_dist.stats.effects.survival import Incidence
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status

ENDINGS = (CAUSE, COMPETING, CENSORED)
_LEAST_FOLLOWED = 0.02  # of G
_PERIODS, _STEPS, _CERTAIN = 4, 64, 1 - 1e-6


def _cuts(time: Floats, horizon: float, count: int) -> Floats:
    """The ends of so many spans up to the horizon, with about as many endings in each."""
    early = time[time < horizon]
    if len(distinct := np.unique(early)) >= count:
        distinct = np.quantile(early, np.arange(1, count) / count, method="nearest")
    return np.union1d(distinct, [horizon])


def periods(time: Floats, kind: Floats, horizon: float) -> tuple[Bools, Bools]:
    """For each of ENDINGS and each period, (3, K, n): who is left to have it, and who has it."""
    own = np.searchsorted(ends := _cuts(time, horizon, _PERIODS), time)
    own[(kind == CENSORED) & (time == horizon)] = len(ends)
    period = np.arange(len(ends))[:, None]
    has = np.array([(own == period) & (kind == each) for each in ENDINGS])
    had_another = has.cumsum(axis=0) > has
    return (own >= period) & ~had_another, has


class _Arm(NamedTuple):
    steps: Floats  # f, (J, n)
    residuals: Floats  # (J, the arm's rows)
    followed: Floats  # G at the horizon, in the arm


@dataclass(frozen=True, eq=False)
class WithHazards(WithPredictions):
    """Its predictions are the chances of ENDINGS, (3, A K, n)."""

    horizons: tuple[float, ...] = ()

    @cached
    def grid(self) -> Floats:
        time, last = self.sample.outcomes[0, self.sample.in_an_arm], self.horizons[-1]
        return np.unique([*_cuts(time, last, _STEPS), *_cuts(time, last, _PERIODS), *self.horizons])

    def _relative(self, arm: int) -> tuple[Floats, Ints]:
        """The hazards of ENDINGS, (3, K, n); and each step's period."""
        time = self.sample.outcomes[0, self.sample.in_an_arm]
        ends = _cuts(time, self.horizons[-1], _PERIODS)
        in_turn = self.predictions[:, arm * len(ends) : (arm + 1) * len(ends)].clip(1e-4, 0.99)
        spared = (1 - in_turn).cumprod(axis=0)
        chances, none = in_turn.copy(), spared[-1]
        chances[1:] *= spared[:-1]  # an ending needs the earlier ones not to have happened
        return chances * -np.log(none) / (1 - none), np.searchsorted(ends, self.grid)

    def _of_arm(self, arm: int) -> _Arm:
        rows, grid, step = self.sample.arms[arm], self.grid, np.arange(len(self.grid))[:, None]
        (time, kind), c = self.sample.outcomes[:2, rows], self.sample.weights[rows]
        # A censoring moves to the nearest step, so that sharing one biases nothing.
        middles = (np.append(0, grid[:-1]) + grid) / 2
        is_lost = kind == CENSORED
        last = np.where(
            is_lost, np.searchsorted(middles, time, "right") - 1, grid.searchsorted(time)
        )
        at_risk, lost = last >= step, is_lost & (last == step - 1)
        relative, period = self._relative(arm)

        def hazard(own: Floats, happens: Bools, exposed: Bools) -> Floats:
            return own * ratio(happens @ c, own[:, rows] * exposed @ c)[:, None]

        cause, other = ((last == step) & (kind == each) for each in (CAUSE, COMPETING))
        h1, h2 = (
            hazard(r[period], own, at_risk)
            for r, own in zip(relative, (cause, other), strict=False)
        )
        h = np.minimum(h1 + h2, _CERTAIN)
        h1, after = h1 * ratio(h, h1 + h2), (1 - h).cumprod(axis=0).clip(1e-100)
        leaving = hazard(relative[2, np.append(0, period[:-1])], lost, at_risk | lost)[:, rows]
        followed = (1 - leaving.clip(0, 1)).cumprod(axis=0)
        f, weight = after / (1 - h) * h1, at_risk / followed.clip(_LEAST_FOLLOWED)
        surprise = weight * ((cause | other) - h[:, rows]) / after[:, rows]
        earlier = np.tri(len(grid), k=-1) @ surprise
        return _Arm(f, weight * (cause - h1[:, rows]) - f[:, rows] * earlier, followed[-1])

    @cached
    def by_arm(self) -> list[_Arm]:
        return [self._of_arm(arm) for arm in range(len(self.sample.arms))]


@dataclass(frozen=True, eq=False)
class LearnedIncidence:
    """An `Estimate` with the quantities and columns of `Incidence`."""

    plain: Incidence
    weighting: WithHazards
    status = Status.OK
    irregular = False

    @property
    def follow_up(self) -> FollowUp:
        return self.plain.follow_up

    @property
    def sample(self) -> Sample:
        return self.plain.sample

    @cached
    def _counted(self) -> Floats:
        """How much each step adds to each measure, (H, J): the mean over the step's own events."""
        grid, follow_up = self.weighting.grid, self.follow_up
        times = follow_up.time[(follow_up.kind == CAUSE) & self.sample.in_an_arm]
        in_step = 1.0 * (grid.searchsorted(times)[:, None] == np.arange(len(grid)))
        return ratio(self.plain.counted(times)[:, 0] @ in_step, in_step.sum(axis=0))

    def _a(self, arm: int) -> Floats:
        """(H, E, n)."""
        own, weights, rows = self.weighting.by_arm[arm], self.weighting, self.sample.arms[arm]
        whole = self.plain.horizons[:, None] * self.plain.restricted_mean
        a = (whole + self._counted @ own.steps)[:, None] * self._b
        a[..., rows] += (self._counted @ own.residuals)[:, None] * weights.w[:, rows]
        return a

    @cached
    def _b(self) -> Floats:
        return self.weighting.g + self.weighting.g_drift

    @cached
    def values(self) -> Floats:
        arms = range(len(self.sample.arms))
        return np.array([(self._a(arm).sum(axis=-1) / self._b.sum(axis=1)).ravel() for arm in arms])

    def derivatives(self, quantity: int) -> Derivatives:
        return of_ratio(self._a(quantity), self._b, self.sample)

    def resampled(self, counts: Counts, refit_scores: bool) -> Self:
        raise NotImplementedError("Learners refuse every method that resamples.")
