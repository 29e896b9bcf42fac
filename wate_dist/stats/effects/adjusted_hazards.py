"""A trial's hazard ratio, adjusted for covariates as by Ye, Shao and Yi, and perhaps stratified.

The unadjusted Cox score is a sum of the patients' residuals. In each arm b those are regressed on
the covariates, within strata. With m the predictions, the part of the score that comes from chance
imbalance is

    the sum over arms b and patients of c (1 if in b, less b's share of the stratum) m_b

and beta makes the score equal to that, in place of 0. So the hazard ratio keeps its meaning.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from wate_dist.stats.arrays import Counts, Floats, Ints
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.estimate import Derivatives, Direct, ThroughModel
from wate_dist.stats.effects.follow_up import CAUSE, FollowUp, ratio
from wate_dist.stats.effects.hazards import HazardFit, Hazards, solve_hazards
from wate_dist.stats.models.families import Gaussian
from wate_dist.stats.models.glm import GLM, fit_glm
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


class _Axis(NamedTuple):
    """The distinct times of events in one stratum after another."""

    counts: Ints  # of events
    first: Ints  # for each row, the first of them at which it is at risk
    stop: Ints  # and the one after its last

    @classmethod
    def of(cls, follow_up: FollowUp, strata: Ints) -> Self:
        times, ranks = np.unique(follow_up.time, return_inverse=True)
        starts = strata * len(times)
        events, counts = np.unique((starts + ranks)[follow_up.kind == CAUSE], return_counts=True)
        stop = np.searchsorted(events, starts + ranks, "right")
        return cls(counts, np.searchsorted(events, starts), stop)

    def at_risk(self, w: Floats, rows: slice) -> Floats:
        def total(own: Floats | None) -> Floats:
            size = len(self.counts) + 1
            joins, leaves = (np.bincount(at[rows], own, size) for at in (self.first, self.stop))
            return (joins - leaves).cumsum()[:-1]

        return total(w[rows]) * (total(None) > 0)  # or rounding would leave a trace of nobody


@dataclass(frozen=True, eq=False)
class AdjustedHazards:
    """An `Estimate` like `Hazards`, under the case weights. It has one estimand."""

    plain: Hazards
    strata: Ints  # of the sample's rows

    @property
    def follow_up(self) -> FollowUp:
        return self.plain.follow_up

    @property
    def sample(self) -> Sample:
        return self.plain.sample

    @cached
    def _axis(self) -> _Axis:
        return _Axis.of(self.follow_up, self.strata)

    def _solved(self, score: Floats | float) -> HazardFit:
        axis, c, arms = self._axis, self.sample.weights, self.sample.arms
        events, size = c * (self.follow_up.kind == CAUSE), len(axis.counts) + 1
        at_risk = np.array([axis.at_risk(c, rows) for rows in arms])
        tied = np.array([np.bincount(axis.stop[rows], events[rows], size)[1:] for rows in arms])
        return solve_hazards(at_risk, tied.astype(float), axis.counts, self.plain.efron, score)

    def _residuals(self, fit: HazardFit) -> Floats:
        """Each score's derivative in each case weight, (A - 1, n)."""
        axis, arms = self._axis, self.sample.arms
        found, had_event = np.empty((len(arms) - 1, self.sample.n)), self.follow_up.kind == CAUSE
        for out, direction in zip(found, np.eye(len(found)), strict=True):
            for arm, rows in enumerate(arms):
                expected, as_event = (np.append(0, own) for own in fit.slopes(arm, direction))
                so_far, stop = expected.cumsum(), axis.stop[rows]
                out[rows] = as_event[stop] * had_event[rows] - so_far[stop]
                out[rows] += so_far[axis.first[rows]]
        return found

    def _centred(self, values: Floats, rows: slice) -> Floats:
        """Less the mean that these rows have in each row's stratum."""
        c, strata, count = self.sample.weights[rows], self.strata[rows], self.strata.max() + 1
        sums = np.array([np.bincount(strata, c * own[rows], count) for own in values], float)
        return values - ratio(sums, np.bincount(strata, c, count).astype(float))[:, self.strata]

    @cached
    def _imbalance(self) -> Floats:
        """For each arm, c (1 if in it, less its share of the stratum), (A, n)."""
        return self.sample.weights * self._centred(
            self.sample.z.astype(float), self.sample.everyone
        )

    @cached
    def _models(self) -> list[list[GLM]]:
        """By arm and score."""
        sample, columns = self.sample, list(self.follow_up.outcome_columns[1:])
        if not columns:
            return []
        residuals, found = np.nan_to_num(self._residuals(self._solved(0))), []
        for rows in sample.arms:
            x = self._centred(sample.columns[columns], rows)
            x[np.abs(x[:, rows]).max(axis=1) < 1e-12] = 0  # the strata decide it
            own = replace(sample, columns=np.vstack([sample.columns[0], x]))
            responses, every = self._centred(residuals, rows)[:, rows], range(len(x) + 1)
            found.append([fit_glm(own, every, rows, y, Gaussian()) for y in responses])
        return found

    @cached
    def _fit(self) -> HazardFit | None:
        if len(self.plain.comparable) < len(self.sample.arms):
            return None
        by_arm = zip(self._imbalance, self._models, strict=False)
        fit = self._solved(np.sum([[own @ m.mean for m in models] for own, models in by_arm], 0))
        is_informative = np.isfinite(fit.beta).all() and np.linalg.det(fit.information()) > 1e-9
        return fit if is_informative else None

    @property
    def comparable(self) -> Ints:
        return self.plain.comparable[: None if self._fit else 0]

    @cached
    def values(self) -> Floats:
        beta = self._fit.beta if self._fit else np.full(len(self.sample.arms), np.nan)
        return (beta if self.plain.logarithm else np.exp(beta))[:, None]

    def derivatives(self, quantity: int) -> Derivatives:
        """The residuals are held fixed in their regressions. They move those to second order."""
        sample, fit = self.sample, self._fit
        through: list[ThroughModel] = []
        if fit is None or quantity == len(sample.arms) - 1:
            return Derivatives([Direct(sample.everyone, np.zeros((1, sample.n)))], [])
        direction = np.linalg.inv(fit.information())[quantity]
        direction *= 1 if self.plain.logarithm else self.values[quantity, 0]
        change = sample.weights * (direction @ self._residuals(fit))
        for imbalance, models in zip(self._imbalance, self._models, strict=False):
            predicted = self._centred(np.array([own.mean for own in models]), sample.everyone)
            change -= imbalance * (direction @ predicted)
            kappas = -direction[:, None, None, None] * imbalance
            through += map(ThroughModel, models, kappas)
        c = sample.weights[None]
        return Derivatives([Direct(r, change[None, r], c[:, r]) for r in sample.arms], through)

    def resampled(self, counts: Counts, refit_scores: bool) -> "AdjustedHazards":
        return AdjustedHazards(self.plain.resampled(counts, refit_scores), self.strata[counts > 0])

    @property
    def status(self) -> Status:
        return self.plain.status

    @property
    def irregular(self) -> bool:
        return self.plain.irregular
