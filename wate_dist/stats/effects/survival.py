"""Risks and restricted means, from weighted curves. Within an arm, at each time u with an event,

    R = the weight still followed     D = the weight of all events     C = that of the cause studied
    S(u) = the product of 1 - D / R up to u                 risk's step dF(u) = S(u-) C / R

which is Aalen-Johansen, and Kaplan-Meier if no event competes. Both measures are sums of the steps:

    risk(t) = sum over u <= t of dF(u)       rmst(t) = t - start - sum over u <= t of (t - u) dF(u)

With a censoring model K, a row's event is a step of w / K(T- | x) / sum(w) instead.
"""

from dataclasses import dataclass, replace

import numpy as np

from wate_dist.stats.arrays import Counts, Floats
from wate_dist.stats.block import Block
from wate_dist.stats.caching import Summed, cached
from wate_dist.stats.effects.estimate import Derivatives, Direct
from wate_dist.stats.effects.follow_up import CAUSE, CENSORED, FollowUp, LifeTable
from wate_dist.stats.effects.risk_set import from_each_row_on
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


@dataclass(frozen=True, eq=False)
class Incidence(Summed):
    """An `Estimate` whose quantities are the arms. A column is one horizon of one estimand."""

    follow_up: FollowUp
    horizons: Floats
    restricted_mean: bool = False

    @property
    def sample(self) -> Sample:
        return self.follow_up.sample

    def counted(self, times: Floats) -> Floats:
        """How much a step at each of these times adds to the measure, (horizons, 1, times)."""
        left = self.horizons[:, None, None] - times
        return -np.maximum(left, 0) if self.restricted_mean else (left >= 0).astype(float)

    def _values(self, tables: list[LifeTable]) -> Floats:
        """Any axis of resamples stays last."""
        sums = np.array(
            [np.moveaxis(t.steps @ self.counted(t.times)[:, 0].T, -1, 0) for t in tables]
        )
        if self.restricted_mean:
            sums += (self.horizons - self.follow_up.start).reshape(-1, *[1] * (sums.ndim - 2))
        else:  # else two certain events would differ by their rounding
            sums[np.abs(sums - 1) < 1e-12] = 1
        return sums.reshape(len(sums), -1, *sums.shape[3:])

    @cached
    def values(self) -> Floats:
        return self._values(self.follow_up.tables)

    def by_weight(self, arm: int) -> Floats:
        """The derivative in each of the arm's weights, (horizons, E, rows)."""
        follow_up, table = self.follow_up, self.follow_up.tables[arm]
        rows, counted = self.sample.arms[arm], self.counted(table.times)
        time, kind = follow_up.time[rows], follow_up.kind[rows]
        if follow_up.censoring:  # a weighted mean
            own = self.counted(time) * (kind == CAUSE) / follow_up.followed[arm]
            mean = (counted * table.steps).sum(axis=-1, keepdims=True)
            return (own - mean) / follow_up.weighting.arm_totals[arm][:, None]

        expected, as_event, as_cause = table.slopes(counted)
        passed, ended = follow_up.risk_sets[arm].passed(table.times), kind != CENSORED
        by_w = -follow_up.risk_sets[arm].while_at_risk(expected, table.times)
        own = passed[ended] - 1
        by_w[..., ended] += as_event[..., own] + as_cause[..., own] * (kind[ended] == CAUSE)
        if not self.restricted_mean:
            by_w[self.values[arm].reshape(by_w.shape[:2]) == 1] = 0
        return by_w

    def through_censoring(self, arm: int) -> Direct:
        """A row's event counts exp(its cumulative hazard of censoring) times."""
        follow_up, rows = self.follow_up, self.sample.arms[arm]
        model, time, weights = follow_up.censoring[arm], follow_up.time[rows], follow_up.weighting
        parts = self.counted(time) * (follow_up.kind[rows] == CAUSE) / follow_up.followed[arm]
        parts = (parts * weights.w[:, rows] / weights.arm_totals[arm][:, None]).reshape(
            -1, len(time)
        )
        by_jump = from_each_row_on(parts * model.risk)[
            :, np.searchsorted(time, model.times, "right")
        ]
        x = model.centred(follow_up.censoring_covariates[:, rows])
        return Direct(rows, model.influence(by_jump, (parts * model.hazard_before(time)) @ x.T))

    def derivatives(self, quantity: int) -> Derivatives:
        def value(follow_up: FollowUp) -> Floats:
            return replace(self, follow_up=follow_up).values[quantity]

        found = self.follow_up.weighting.chain({quantity: self.by_weight(quantity)})
        if self.follow_up.censoring:
            found.direct.append(self.through_censoring(quantity))
        return replace(found, exact=lambda: self.follow_up.deleted(value))

    def resampled(self, counts: Counts, refit_scores: bool) -> "Incidence":
        again = self.follow_up.resampled(counts, refit_scores)
        return Incidence(again, self.horizons, self.restricted_mean)

    def over(self, block: Block) -> Floats:
        return self._values(block.of(self.follow_up))

    @property
    def status(self) -> Status:
        return self.follow_up.status

    @property
    def irregular(self) -> bool:
        return self.follow_up.irregular
