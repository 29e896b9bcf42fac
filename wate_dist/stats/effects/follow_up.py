"""Weighted times to event, as their measures share them.

The sample's outcomes are each row's time, how it ended, and any time of entry. An arm's rows are in
order of time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats
from wate_dist.stats.block import Block, OneByOne
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.risk_set import RiskSet
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.models.cox import Cox
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status

CENSORED, CAUSE, COMPETING = 0, 1, 2
# A unit is heavy with so many times its arm's mean weight, and this share of the arm's total.
_HEAVY, _HEAVY_SHARE = 4, 0.01
_MOST_HEAVY, _MOST_ROWS = 5, 50_000


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Where nobody is left, nothing happens."""
    return top / np.where(bottom > 0, bottom, np.inf)


@dataclass(frozen=True)
class LifeTable:
    """One arm, at its distinct times of events. The other fields are (E, ..., times)."""

    times: Floats
    at_risk: Floats  # R
    events: Floats  # D
    causes: Floats  # C
    before: Floats  # S(u-)
    steps: Floats  # dF


@dataclass(frozen=True, eq=False)
class FollowUp:
    weighting: Weights
    censoring_columns: tuple[int, ...] = ()  # none, if censoring is independent within an arm
    outcome_columns: tuple[int, ...] = ()  # none, unless the curves are augmented
    start: float = 0
    standardized: bool = False  # the curves are then the outcome models' alone

    @property
    def sample(self) -> Sample:
        return self.weighting.sample

    @property
    def time(self) -> Floats:
        return self.sample.outcomes[0]

    @property
    def kind(self) -> Floats:
        return self.sample.outcomes[1]

    @cached
    def risk_sets(self) -> list[RiskSet]:
        entry = self.sample.outcomes[2] if len(self.sample.outcomes) > 2 else None
        return [
            RiskSet(
                self.time[rows],
                self.kind[rows] != CENSORED,
                None if entry is None else entry[rows],
                self.start,
            )
            for rows in self.sample.arms
        ]

    def _cox(self, x: Floats, failed: Bools, rows: slice, breslow: bool) -> Cox:
        weights = self.sample.weights[rows]
        return Cox.fit(
            x[:, rows], self.time[rows], np.flatnonzero(failed), weights, breslow=breslow
        )

    @cached
    def censoring_covariates(self) -> Floats:
        return self.sample.columns[list(self.censoring_columns[1:])]

    @cached
    def censoring(self) -> list[Cox]:
        """Censorings at the last time say nothing: everyone who is left has one."""
        return [
            self._cox(
                self.censoring_covariates, ~own.ended & (own.time < own.time[-1]), rows, False
            )
            for own, rows in zip(self.risk_sets, self.sample.arms, strict=True)
            if self.censoring_columns
        ]

    @cached
    def outcome_covariates(self) -> Floats:
        return self.sample.columns[list(self.outcome_columns[1:])]

    @cached
    def outcome_models(self) -> list[Cox]:
        arms = self.sample.arms if self.outcome_columns else ()
        return [self._cox(self.outcome_covariates, self.kind[r] == CAUSE, r, True) for r in arms]

    @cached
    def followed(self) -> list[Floats]:
        """K(T- | x) for each arm's rows."""
        arms = zip(self.censoring, self.sample.arms, strict=False)
        return [model.chance_at(self.time[rows]) for model, rows in arms]

    def _table(self, arm: int, w: Floats) -> LifeTable:
        """`w` has every row's weights, along its last axis."""
        rows = self.sample.arms[arm]
        time, kind, w = self.time[rows], self.kind[rows], w[..., rows]
        ended = np.flatnonzero(kind != CENSORED)
        first = np.flatnonzero(np.diff(time[ended], prepend=-np.inf))  # of each run of ties

        def by_time(values: Floats) -> Floats:
            return values if len(first) == len(ended) else np.add.reduceat(values, first, axis=-1)

        times, own = time[ended[first]], w.take(ended, axis=-1)
        at_risk, events = self.risk_sets[arm].weight(w, times), by_time(own)
        causes, hazard = events, ratio(events, at_risk)
        before = np.ones(hazard.shape)
        np.cumprod(np.maximum(1 - hazard[..., :-1], 0), axis=-1, out=before[..., 1:])
        if (kind == COMPETING).any():
            own = own * (kind[ended] == CAUSE)
            causes = by_time(own)
            hazard = ratio(causes, at_risk)
        steps = before * hazard
        if self.censoring:
            steps = by_time(own / self.followed[arm][ended]) / w.sum(axis=-1, keepdims=True)
        return LifeTable(times, at_risk, events, causes, before, steps)

    @cached
    def tables(self) -> list[LifeTable]:
        return [self._table(arm, self.weighting.w) for arm in range(len(self.sample.arms))]

    @cached
    def _without_heavy_units(self) -> dict[int, tuple[Bools, "FollowUp"]]:
        """For each, the estimands under which it is heavy, and the follow-up without it."""
        sample, found = self.sample, {}
        if sample.n > _MOST_ROWS:
            return {}
        shares = np.zeros((len(self.weighting.w), sample.n_units))
        for rows in sample.arms:
            w, units = sample.by_unit(self.weighting.w[:, rows], rows), sample.units_of(rows)
            total, count = w.sum(axis=1, keepdims=True), (w > 0).sum(axis=1, keepdims=True)
            shares[:, units] = np.maximum(
                shares[:, units], w / total * (w * count > _HEAVY * total)
            )
        heavy = shares > _HEAVY_SHARE
        for own, share in zip(heavy, shares, strict=True):
            own[np.flatnonzero(own)[np.argsort(-share[own])[_MOST_HEAVY:]]] = False
        for unit in np.flatnonzero(heavy.any(axis=0)).tolist():
            kept = (np.arange(sample.n) if sample.clusters is None else sample.clusters) != unit
            found[unit] = heavy[:, unit], self.resampled(kept.astype(np.uint8), refit_scores=True)
        return found

    def deleted(self, value: Callable[["FollowUp"], Floats]) -> dict[int, Floats]:
        """How `value` changes without each of the few heaviest units; NaN where it is not one.

        One heavy row can be most of a late risk set, and then no derivative says what it does.
        """
        whole = value(self).reshape(-1, len(self.weighting.w)) if self._without_heavy_units else 0
        return {
            unit: np.where(heavy, whole - value(rest).reshape(-1, len(heavy)), np.nan).ravel()
            for unit, (heavy, rest) in self._without_heavy_units.items()
        }

    def resampled(self, counts: Counts, refit_scores: bool) -> "FollowUp":
        """The measures ask for the same resample in turn, so the latest is remembered."""
        latest = self.__dict__.get("_latest")
        if latest is None or latest[0] is not counts or latest[1] != refit_scores:
            again = replace(self, weighting=self.weighting.resampled(counts, refit_scores))
            latest = self.__dict__["_latest"] = counts, refit_scores, again
        return latest[2]

    def over(self, block: Block) -> list[LifeTable]:
        if self.censoring_columns:
            raise OneByOne
        w = block.of(self.weighting).w
        return [self._table(arm, w) for arm in range(len(self.sample.arms))]

    @property
    def status(self) -> Status:
        return self.weighting.status

    @property
    def irregular(self) -> bool:
        return self.weighting.irregular
