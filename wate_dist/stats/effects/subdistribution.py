"""Fine and Gray's hazard ratio. Those with a competing event stay at risk, and fade as others are
censored. With K an arm's weighted Kaplan-Meier curve of censoring, its weight at risk becomes

    M(u) = R(u) + K(u-) times the sum over competing events before u of w / K(T-)
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wate_dist.stats import across
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.block import Block, OneByOne
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.follow_up import CENSORED, COMPETING, FollowUp, ratio
from wate_dist.stats.effects.hazards import HazardFit, Hazards
from wate_dist.stats.effects.risk_set import from_each_row_on


@dataclass(frozen=True)
class _Fading:
    """One arm under one estimand, at the distinct times at which its rows leave."""

    times: Floats
    places: Ints  # of the rows, among those
    kind: Floats  # of the rows
    stay: Floats  # the weight that is followed beyond each time
    censored: Floats
    followed: Floats  # K, before the first time and after each
    competed: Floats  # the sum of w / K(T-), likewise

    @classmethod
    def of(cls, follow_up: FollowUp, arm: int, estimand: int) -> Self:
        rows, times = follow_up.sample.arms[arm], follow_up.risk_sets[arm].exits.all.values
        w, kind = follow_up.weighting.w[estimand, rows], follow_up.kind[rows]
        places = np.searchsorted(times, follow_up.time[rows])

        def sums() -> Floats:
            marks = 1, kind == CENSORED, kind == COMPETING
            return np.array([np.bincount(places, w * own, len(times)) for own in marks], float)

        leaving, censored, competing = across.total(sums)
        stay = from_each_row_on(leaving)[1:]
        followed = np.append(1, (1 - ratio(censored, stay + censored)).cumprod())
        competed = np.append(0, ratio(competing, followed[:-1]).cumsum())
        return cls(times, places, kind, stay, censored, followed, competed)

    def weight(self, times: Floats) -> Floats:
        """M less R."""
        return (self.followed * self.competed)[np.searchsorted(self.times, times)]

    def slopes(self, values: Floats, times: Floats) -> Floats:
        """The derivative in each row's weight of the sum of these values times `weight`."""
        parts = values * self.followed[np.searchsorted(self.times, times)]
        later = from_each_row_on(parts)[np.searchsorted(times, self.times, "right")]
        # A step of K is stay / (stay + censored). It scales all that competed before it.
        by_log_step = self.competed[1:] * later
        if_present = ratio(by_log_step, self.stay + self.censored)
        if_staying = np.append(0, (ratio(by_log_step, self.stay) - if_present).cumsum())
        as_competing = ratio(later, self.followed[:-1])[self.places] * (self.kind == COMPETING)
        as_censored = if_present[self.places] * (self.kind == CENSORED)
        return if_staying[self.places] + as_competing - as_censored


class SubdistributionHazards(Hazards):
    @cached
    def _fading(self) -> list[list[_Fading]]:
        """By estimand, and then by comparable arm."""

        def of_estimand(t: int) -> list[_Fading]:
            return across.each(lambda arm: _Fading.of(self.follow_up, arm, t), self.comparable)

        return across.each(of_estimand, range(len(self.follow_up.weighting.w)))

    def _totals(self) -> Floats:
        totals, times = super()._totals().copy(), self._tally.values
        totals[:, 0] += [[own.weight(times) for own in arms] for arms in self._fading]
        return totals

    def _while_at_risk(self, fit: HazardFit, place: int, values: Floats) -> Floats:
        estimand = next(t for t, own in enumerate(self._fits) if own is fit)
        fading = self._fading[estimand][place].slopes(values, self._tally.values)
        return super()._while_at_risk(fit, place, values) + fading

    def over(self, block: Block) -> Floats:
        raise OneByOne
