"""Risks and restricted means, augmented by a Cox model in each arm. With m its prediction,

    estimate = the weighted curve's figure + sum(g m) / sum(g) - the arm's sum(w m) / sum(w)

which is right if either the weights or the Cox model are. Standardization keeps its middle term.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from wate_dist.stats.arrays import Counts, Floats
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.doubly_robust import FURTHEST, AddedSteps
from wate_dist.stats.effects.estimate import Derivatives, Direct
from wate_dist.stats.effects.follow_up import COMPETING, FollowUp
from wate_dist.stats.effects.learned_curves import LearnedIncidence, WithHazards
from wate_dist.stats.effects.survival import Incidence
from wate_dist.stats.models.cox import Cox
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status

_NODES_FOR_EACH_UNIT = 12  # of the predictors' range, which leaves an error near 1e-13
_TILE = 2**20  # values at a time


class _Prediction(NamedTuple):
    m: Floats  # (n,)
    by_predictor: Floats  # dm / d(x' coef), (n,)


@dataclass(frozen=True, eq=False)
class _Risk:
    """One arm's Cox model at one horizon, for every row of the sample."""

    model: Cox
    predictor: Floats
    horizon: float

    @property
    def _jumps(self) -> int:
        return int(np.searchsorted(self.model.times, self.horizon, "right"))

    @cached
    def prediction(self) -> _Prediction:
        hazard = np.exp(self.predictor) * self.model.hazard[self._jumps]
        return _Prediction(-np.expm1(-hazard), hazard * np.exp(-hazard))

    def by_jump(self, q: Floats) -> Floats:
        """The derivative of sum(q m) in each jump of the baseline, (E, jumps)."""
        slope = q @ (np.exp(self.predictor) * (1 - self.prediction.m))
        return slope[:, None] * (self.model.times <= self.horizon)


class _RestrictedMean(_Risk):
    """Every row's area at every jump would take rows times jumps.

    The area is a smooth function of the one predictor, so it is found at Chebyshev nodes only.
    """

    @cached
    def _nodes(self) -> tuple[Floats, Floats, Floats]:
        """exp(predictor) there, each row's place in -1 to 1, and the map to a series."""
        low, half = self.predictor.min(), max(np.ptp(self.predictor) / 2, 1e-3)
        nodes = chebyshev.chebpts1(16 + int(2 * half * _NODES_FOR_EACH_UNIT))
        to_series = chebyshev.chebvander(nodes, len(nodes) - 1).T * 2 / len(nodes)
        to_series[0] /= 2
        return np.exp(low + half * (nodes + 1)), (self.predictor - low) / half - 1, to_series

    def _areas(self) -> tuple[Floats, Floats]:
        """At each node and between each two jumps: the area, and the cumulative hazard."""
        widths = np.diff(self.model.times[: self._jumps], prepend=0, append=self.horizon)
        hazard = self._nodes[0][:, None] * self.model.hazard[: self._jumps + 1]
        return widths * np.exp(-hazard), hazard

    @cached
    def prediction(self) -> _Prediction:
        (areas, hazard), (_, places, to_series) = self._areas(), self._nodes
        at_nodes = areas.sum(axis=1), -(areas * hazard).sum(axis=1)
        return _Prediction(*(chebyshev.chebval(places, to_series @ own) for own in at_nodes))

    def by_jump(self, q: Floats) -> Floats:
        risk, places, to_series = self._nodes
        step, moments = _TILE // len(risk), np.zeros((len(q), len(risk)))
        for rows in (slice(i, i + step) for i in range(0, len(places), step)):
            moments += q[:, rows] @ chebyshev.chebvander(places[rows], len(risk) - 1)
        areas = (moments @ to_series * risk) @ self._areas()[0]
        slopes = np.zeros((len(q), len(self.model.times)))
        slopes[:, : self._jumps] = -areas[:, :0:-1].cumsum(axis=1)[:, ::-1]
        return slopes


@dataclass(frozen=True, eq=False)
class AugmentedIncidence:
    """An `Estimate` whose quantities are the arms. A column is one horizon of one estimand."""

    plain: Incidence

    @property
    def follow_up(self) -> FollowUp:
        return self.plain.follow_up

    @property
    def sample(self) -> Sample:
        return self.plain.sample

    @cached
    def _models(self) -> list[list[_Risk]]:
        """By arm and horizon."""
        kind, found = _RestrictedMean if self.plain.restricted_mean else _Risk, []
        for model in self.follow_up.outcome_models:
            predictor = model.predictor(self.follow_up.outcome_covariates)
            predictor = np.nan_to_num(predictor).clip(-FURTHEST, FURTHEST)
            found.append([kind(model, predictor, horizon) for horizon in self.plain.horizons])
        return found

    def _shares(self, arm: int) -> Floats:
        """q, (E, n)."""
        weights, rows = self.follow_up.weighting, self.sample.arms[arm]
        q = weights.g / weights.total[:, None]
        if not self.follow_up.standardized:
            q[:, rows] -= weights.w[:, rows] / weights.arm_totals[arm][:, None]
        return q

    def _terms(self, arm: int) -> tuple[Floats, Floats]:
        """What is averaged under g, (horizons, n); and under the arm's w, (horizons, rows)."""
        m = np.array([own.prediction.m for own in self._models[arm]])
        return m, -m[:, self.sample.arms[arm]]

    def _through_cox(self, arm: int) -> Floats:
        q, model = self._shares(arm), self.follow_up.outcome_models[arm]
        by_jump = np.concatenate([own.by_jump(q) for own in self._models[arm]])
        by_predictor = np.concatenate(
            [q * own.prediction.by_predictor for own in self._models[arm]]
        )
        x = model.centred(self.follow_up.outcome_covariates)
        return model.influence(by_jump, by_predictor @ x.T)

    def _means(self, arm: int, m: Floats, own: Floats) -> tuple[Floats, Floats]:
        """Of the two terms, each (horizons, E)."""
        weights, rows = self.follow_up.weighting, self.sample.arms[arm]
        return m @ weights.g.T / weights.total, own @ weights.w[:, rows].T / weights.arm_totals[arm]

    @cached
    def values(self) -> Floats:
        means = np.array([self._means(a, *self._terms(a)) for a in range(len(self.sample.arms))])
        predicted, corrections = means.reshape(len(means), 2, -1).swapaxes(0, 1)
        return predicted + (0 if self.follow_up.standardized else corrections + self.plain.values)

    def derivatives(self, quantity: int) -> Derivatives:
        arm, follow_up, weights = quantity, self.follow_up, self.follow_up.weighting
        rows, (m, own) = self.sample.arms[arm], self._terms(arm)
        predicted, correction = self._means(arm, m, own)
        by_g = (m[:, None] - predicted[..., None]) / weights.total[:, None]
        by_w = (own[:, None] - correction[..., None]) / weights.arm_totals[arm][:, None]
        by_w = 0 * by_w if follow_up.standardized else by_w + self.plain.by_weight(arm)
        g = np.broadcast_to(weights.g, by_g.shape).reshape(-1, self.sample.n)
        direct = [
            weights.direct(arm, by_w),
            Direct(self.sample.everyone, g * by_g.reshape(g.shape), g),
            Direct(rows, self._through_cox(arm)),
        ]
        if follow_up.censoring:
            direct.append(self.plain.through_censoring(arm))

        def value(other: FollowUp) -> Floats:
            return type(self)(replace(self.plain, follow_up=other)).values[arm]

        through = weights.through_models({arm: by_w}, by_g)
        return Derivatives(direct, through, lambda: follow_up.deleted(value))

    def resampled(self, counts: Counts, refit_scores: bool) -> "AugmentedIncidence":
        return type(self)(self.plain.resampled(counts, refit_scores))

    @property
    def status(self) -> Status:
        return self.plain.status

    @property
    def irregular(self) -> bool:
        models = self.follow_up.outcome_models
        return self.plain.irregular or not all(model.converged for model in models)


class DoublyRobustIncidence(AugmentedIncidence):
    """Where events compete or censoring is modelled, a prediction needs more than one predictor."""

    def _by_event(self, arm: int) -> Floats:
        return self.plain.counted(self.follow_up.outcome_models[arm].times)[:, 0]

    def _terms(self, arm: int) -> tuple[Floats, Floats]:
        steps = AddedSteps.of(self.follow_up, arm)
        counted, (f, own, _) = steps.counted(self._by_event(arm)), steps.by_row
        whole = self.plain.horizons[:, None] * self.plain.restricted_mean
        return counted @ f + whole, counted @ own - whole

    def _through_cox(self, arm: int) -> Floats:
        return AddedSteps.of(self.follow_up, arm).through_models(self._by_event(arm))

    @property
    def irregular(self) -> bool:
        return super().irregular or not all(m.converged for m in self.follow_up.competing_models)


def incidence(
    follow_up: FollowUp, horizons: Floats, restricted_mean: bool = False
) -> Incidence | AugmentedIncidence | LearnedIncidence:
    plain = Incidence(follow_up, horizons, restricted_mean)
    if isinstance(follow_up.weighting, WithHazards):
        return LearnedIncidence(plain, follow_up.weighting)
    if not follow_up.outcome_columns:
        return plain
    has_more_models = follow_up.censoring_columns or (follow_up.kind == COMPETING).any()
    return (DoublyRobustIncidence if has_more_models else AugmentedIncidence)(plain)
