"""Weighted times to event, as their measures share them.

The sample's outcomes are each row's time and how it ended. An arm's rows are in order of time.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.models.censoring import Censoring, fit_censoring
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status

CENSORED, CAUSE, COMPETING = 0, 1, 2
# A unit is heavy with so many times its arm's mean weight, and this share of the arm's total.
_HEAVY, _HEAVY_SHARE = 4, 0.01
_MOST_HEAVY, _MOST_ROWS = 5, 50_000


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Where nobody is left, nothing happens."""
    return top / np.where(bottom > 0, bottom, np.inf)


def from_each_row_on(values: Floats) -> Floats:
    """Sums along the last axis, from each place to the end, and then a 0."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values[..., ::-1], axis=-1, out=sums[..., -2::-1])
    return sums


def known_until(time: Floats, kind: Floats) -> float:
    """How far an arm's curve is known. If its last patients all had events, that is for ever."""
    last = time.max()
    return float(last if (kind[time == last] == CENSORED).any() else np.inf)


@dataclass(frozen=True)
class LifeTable:
    """One arm, at its distinct times of events. The other fields are (E, times)."""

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
    def censoring(self) -> list[Censoring]:
        sample, columns = self.sample, list(self.censoring_columns[1:])
        return [
            fit_censoring(
                sample.columns[columns, rows],
                self.time[rows],
                self.kind[rows] == CENSORED,
                sample.weights[rows],
            )
            for rows in sample.arms
            if self.censoring_columns
        ]

    @cached
    def followed(self) -> list[Floats]:
        """K(T- | x) for each arm's rows."""
        arms = zip(self.censoring, self.sample.arms, strict=False)
        return [model.chance_at(self.time[rows]) for model, rows in arms]

    def _table(self, arm: int) -> LifeTable:
        rows = self.sample.arms[arm]
        time, kind, w = self.time[rows], self.kind[rows], self.weighting.w[:, rows]
        ended = np.flatnonzero(kind != CENSORED)
        first = np.flatnonzero(np.diff(time[ended], prepend=-np.inf))  # of each run of ties
        times = time[ended[first]]
        at_risk = from_each_row_on(w)[:, np.searchsorted(time, times)]
        events = np.add.reduceat(w[:, ended], first, axis=1)
        own = w[:, ended] * (kind[ended] == CAUSE)
        causes = np.add.reduceat(own, first, axis=1)
        surviving = np.maximum(1 - ratio(events, at_risk), 0).cumprod(axis=1)
        before = np.insert(surviving, 0, 1, axis=1)[:, :-1]
        steps = before * ratio(causes, at_risk)
        if self.censoring:
            steps = np.add.reduceat(own / self.followed[arm][ended], first, axis=1)
            steps /= self.weighting.arm_totals[arm][:, None]
        return LifeTable(times, at_risk, events, causes, before, steps)

    @cached
    def tables(self) -> list[LifeTable]:
        return [self._table(arm) for arm in range(len(self.sample.arms))]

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
            again = FollowUp(self.weighting.resampled(counts, refit_scores), self.censoring_columns)
            latest = self.__dict__["_latest"] = counts, refit_scores, again
        return latest[2]

    @property
    def status(self) -> Status:
        return self.weighting.status

    @property
    def irregular(self) -> bool:
        return self.weighting.irregular
