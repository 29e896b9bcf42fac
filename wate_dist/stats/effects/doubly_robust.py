"""What Cox models add to an arm's weighted curve, where events compete or censoring is modelled.

With a and h a patient's hazards of the cause and of any event at step k, and S the chance of no
event before it, the predicted step of the risk is f = S (1 - exp(-h)) a / h. Each step gains

    sum(g f) / sum(g)  +  the arm's sum(w f psi) / sum(w)

With no censoring model, psi = -1, as in `augmented_survival`. With one, psi also hands the outcome
that a censored patient was still expected to have back to the curve:

    psi_k = the sum over j <= k of (phi_(j-1) - phi_j) / S_j        phi_(before the first) = 0

where phi_j is 1 / K for a patient not censored before step j, and otherwise 0. The curve is then
right if the outcome models are, or if the weights and the censoring model both are.

Every patient at every event would be too much work, so neighbouring events share a step.
"""

import copy
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.follow_up import CENSORED, FollowUp, ratio
from wate_dist.stats.effects.risk_set import from_each_row_on
from wate_dist.stats.models.cox import Cox

MOST_STEPS = 48
FURTHEST = 30  # a predictor beyond this means an event at once, or never
_CERTAIN = 300  # a cumulative hazard beyond which 1 / S would overflow
_TILE = 1024  # rows at a time, whose arrays stay in cache


class _Slopes(NamedTuple):
    """The added steps' derivatives in one Cox model."""

    by_hazard: Floats  # (E, steps of the baseline, steps of the risk)
    by_coefficient: Floats  # (E, p, steps)


class _Tile(NamedTuple):
    """Some rows' predictions, each (steps, rows)."""

    risks: list[Floats]  # exp(predictor) by cause, each (rows,)
    hazards: list[Floats]  # by cause
    before: Floats  # S
    share: Floats  # (1 - exp(-h)) / h
    f: Floats


def _earlier(values: Floats) -> Floats:
    """The sum over the steps before each. A product is several times as fast as `cumsum`."""
    return np.tri(len(values), k=-1) @ values


def _psi(phi: Floats, before: Floats) -> Floats:
    return np.tri(len(phi)) @ (-np.diff(phi, axis=0, prepend=0) / before)


@dataclass(frozen=True, eq=False)
class AddedSteps:
    follow_up: FollowUp
    arm: int

    @classmethod
    def of(cls, follow_up: FollowUp, arm: int) -> "AddedSteps":
        """They are the same for every measure and horizon."""
        if (key := f"added steps {arm}") not in vars(follow_up):
            _ = follow_up.outcome_models, follow_up.competing_models, follow_up.censoring
            # A copy, which shares those fits. A cycle would keep each resample's arrays alive.
            vars(follow_up)[key] = cls(copy.copy(follow_up), arm)
        return vars(follow_up)[key]

    @property
    def _rows(self) -> slice:
        return self.follow_up.sample.arms[self.arm]

    @cached
    def _models(self) -> list[Cox]:
        """That of the cause comes first."""
        return [self.follow_up.outcome_models[self.arm], self.follow_up.competing_models[self.arm]]

    @cached
    def _steps(self) -> tuple[Floats, list[Ints]]:
        """The steps' times, and the step of each jump of each model."""
        times = np.union1d(*(model.times for model in self._models))
        edges = np.linspace(0, len(times), min(len(times), MOST_STEPS) + 1).round().astype(int)
        steps = [np.searchsorted(times[edges[1:] - 1], model.times) for model in self._models]
        return times[(edges[:-1] + edges[1:]) // 2], steps

    @cached
    def _baselines(self) -> list[Floats]:
        times, steps = self._steps
        jumps = (model.jumps if len(model.times) else np.empty(0) for model in self._models)
        return [
            np.bincount(*own, len(times)).astype(float) for own in zip(steps, jumps, strict=True)
        ]

    @cached
    def _risks(self) -> list[Floats]:
        predictors = (m.predictor(self.follow_up.outcome_covariates) for m in self._models)
        return [np.exp(np.nan_to_num(own).clip(-FURTHEST, FURTHEST)) for own in predictors]

    def _tile(self, rows: slice) -> _Tile:
        risks = [own[rows] for own in self._risks]
        hazards = list(map(np.outer, self._baselines, risks))
        h = hazards[0] + hazards[1]
        before = np.exp(-np.minimum(_earlier(h), _CERTAIN))
        share = -np.expm1(-h) / h
        return _Tile(risks, hazards, before, share, before * share * hazards[0])

    def _tiles(self) -> list[tuple[slice, slice | None]]:
        """Rows of the sample, each with their places in the arm if they are in it."""
        own, n = self._rows, self.follow_up.sample.n
        edges = sorted({*range(0, n, _TILE), own.start, own.stop, n})
        return [
            (
                slice(a, b),
                slice(a - own.start, b - own.start) if own.start <= a < own.stop else None,
            )
            for a, b in itertools.pairwise(edges)
        ]

    def _censoring(self, rows: slice, places: slice) -> tuple[Floats, Floats, Floats]:
        """log(1 / K); and phi while a row is at risk, and after its event: (steps, rows)."""
        model, times = self.follow_up.censoring[self.arm], self._steps[0][:, None]
        time, ended = self.follow_up.time[rows], self.follow_up.kind[rows] != CENSORED
        at_step, at_exit = (model.hazard[np.searchsorted(model.times, t)] for t in (times, time))
        hazard = np.minimum(np.minimum(at_step, at_exit) * model.risk[places], _CERTAIN)
        phi, at_risk = np.exp(hazard), times <= time
        return hazard, phi * at_risk, phi * (~at_risk & ended)

    @cached
    def by_row(self) -> tuple[Floats, Floats, Floats]:
        """Everyone's f; the arm's f psi; and the part of that from after a row's own event."""
        f = np.empty((len(self._steps[0]), self.follow_up.sample.n))
        size = self.follow_up.sample.sizes[self.arm]
        own, after = np.empty((len(f), size)), np.zeros((len(f), size))
        for rows, places in self._tiles():
            tile = self._tile(rows)
            f[:, rows] = tile.f
            if places and self.follow_up.censoring:
                _, during, later = self._censoring(rows, places)
                after[:, places] = tile.f * _psi(later, tile.before)
                own[:, places] = tile.f * _psi(during, tile.before) + after[:, places]
            elif places:
                own[:, places] = -tile.f
        return f, own, after

    @cached
    def _shares(self) -> tuple[Floats, Floats]:
        """g / sum(g), and the arm's w / sum(w)."""
        weights = self.follow_up.weighting
        w = weights.w[:, self._rows] / weights.arm_totals[self.arm][:, None]
        return weights.g / weights.total[:, None], w * (not self.follow_up.standardized)

    @cached
    def values(self) -> Floats:
        """(E, steps)."""
        (g, w), (f, own, _) = self._shares, self.by_row
        return g @ f.T + w @ own.T

    def counted(self, by_event: Floats) -> Floats:
        """How much each step adds to a measure, (H, steps), from how much its events would."""
        in_step = self._steps[1][0] == np.arange(len(self._baselines[0]))[:, None]
        if not in_step.any():
            return np.zeros((len(by_event), len(in_step)))
        return ratio((by_event * self._models[0].jumps) @ in_step.T, self._baselines[0])

    def _add_outcome_slopes(
        self, out: list[_Slopes], tile: _Tile, rows: slice, psi: Floats, shares: Floats
    ) -> None:
        h, x = tile.hazards[0] + tile.hazards[1], self.follow_up.outcome_covariates[:, rows]
        # The derivative of log(share), whose own formula loses its digits near 0.
        log_slope = np.where(h < 1e-4, h / 12 - 0.5, (1 / tile.share - h - 1) / h)
        by_any = psi * tile.f * log_slope
        by_step = by_any + psi * tile.before * tile.share, by_any
        for slopes, model, risk, hazard, own in zip(
            out, self._models, tile.risks, tile.hazards, by_step, strict=True
        ):
            by_predictor = hazard * own - tile.f * _earlier(hazard * psi)
            for t, share in enumerate(shares):
                later = np.triu((psi * (risk * share)) @ tile.f.T, 1)
                slopes.by_hazard[t] += np.diag(own @ (risk * share)) - later
                slopes.by_coefficient[t] += (model.centred(x) * share) @ by_predictor.T

    def _add_censoring_slopes(
        self, out: _Slopes, tile: _Tile, rows: slice, places: slice
    ) -> Floats:
        """`by_hazard` is for the cumulative hazard at each step. Returns psi."""
        model, (hazard, during, later) = (
            self.follow_up.censoring[self.arm],
            self._censoring(rows, places),
        )
        x, phi = model.centred(self.follow_up.censoring_covariates[:, rows]), during + later
        by_predictor = tile.f * _psi(phi * hazard, tile.before)
        for t, share in enumerate(self._shares[1][:, places]):
            own = during * (model.risk[places] * share)
            out.by_hazard[t] -= np.triu((own / tile.before) @ tile.f.T)
            out.by_hazard[t, :-1] += np.triu((own[:-1] / tile.before[1:]) @ tile.f.T, 1)
            out.by_coefficient[t] += (x * share) @ by_predictor.T
        return _psi(phi, tile.before)

    @cached
    def _slopes(self) -> list[_Slopes]:
        """In the two outcome models, and then in any censoring model."""
        (g, w), steps = self._shares, len(self._steps[0])
        found = [
            _Slopes(np.zeros((len(g), steps, steps)), np.zeros((len(g), len(model.coef), steps)))
            for model in (*self._models, *self.follow_up.censoring[self.arm : self.arm + 1])
        ]
        for rows, places in self._tiles():
            tile, shares = self._tile(rows), g[:, rows]
            if places and self.follow_up.censoring:
                psi = self._add_censoring_slopes(found[2], tile, rows, places)
                self._add_outcome_slopes(found[:2], tile, rows, psi, w[:, places])
            elif places:
                shares = shares - w[:, places]
            self._add_outcome_slopes(found[:2], tile, rows, np.ones((steps, 1)), shares)
        return found

    def through_models(self, by_event: Floats) -> Floats:
        """U through the Cox models, (H E, the arm's rows).

        `by_event` is how much an event at each jump of the cause's model adds to H measures.
        """
        counted, (times, steps) = self.counted(by_event), self._steps

        def of_measures(slopes: Floats) -> Floats:
            return np.concatenate(np.moveaxis(slopes @ counted.T, -1, 0))

        by_jump = [
            of_measures(s.by_hazard)[:, own] for s, own in zip(self._slopes, steps, strict=False)
        ]
        # Within a step, the events' shares are estimated too.
        share = ratio(self.values, self._baselines[0])[:, steps[0]]
        by_jump[0] += np.concatenate((by_event - counted[:, steps[0]])[:, None] * share)
        models = list(self._models)
        if self.follow_up.censoring:
            models.append(model := self.follow_up.censoring[self.arm])
            time = self.follow_up.time[self._rows]
            after = np.concatenate((counted @ self.by_row[2])[:, None] * self._shares[1])
            terms = (of_measures(self._slopes[2].by_hazard), times), (after * model.risk, time)
            later = (
                from_each_row_on(v)[:, np.searchsorted(t, model.times, "right")] for v, t in terms
            )
            by_jump.append(np.add(*later))
        by_model = zip(models, by_jump, self._slopes, strict=True)
        return np.sum(
            [m.influence(own, of_measures(s.by_coefficient)) for m, own, s in by_model], 0
        )
