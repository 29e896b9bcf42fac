"""Weighted times to event, as their measures share them.

The sample's outcomes are each row's time, how it ended, and any time of entry. An arm's rows are in
order of time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Counts, Floats
from wate_dist.stats.block import Block, OneByOne
from wate_dist.stats.caching import Summed, cached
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

    @classmethod
    def of(cls, times: Floats, at_risk: Floats, events: Floats, causes: Floats | None) -> Self:
        """`causes` is None if no event competes."""
        hazard = ratio(events, at_risk)
        before = np.ones(hazard.shape)
        np.cumprod(np.maximum(1 - hazard[..., :-1], 0), axis=-1, out=before[..., 1:])
        if causes is None:
            return cls(times, at_risk, events, events, before, before * hazard)
        return cls(times, at_risk, events, causes, before, before * ratio(causes, at_risk))

    def slopes(self, counted: Floats) -> tuple[Floats, Floats, Floats]:
        """How the sum of `counted` times the steps moves with a weight at each time.

        It falls by the first if that is at risk, and rises by the second with any event, and by the
        third too with the event that is studied.
        """
        # At u, a row moves C / R, and so that step; and D / R, and so every later step.
        parts = counted * self.steps
        later = parts[..., ::-1].cumsum(axis=-1)[..., ::-1] - parts
        as_cause = ratio(counted * self.before, self.at_risk)
        as_event = -ratio(later, self.at_risk - self.events)
        expected = ratio(as_cause * self.causes + as_event * self.events, self.at_risk)
        return expected, as_event, as_cause


class _Heavy(NamedTuple):
    unit: int | None  # None if another part of the table counts it
    estimands: Bools  # under which it is heavy
    rest: "FollowUp"  # without it


@dataclass(frozen=True, eq=False)
class FollowUp(Summed):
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
        risk_sets = [
            RiskSet(
                self.time[rows],
                self.kind[rows] != CENSORED,
                None if entry is None else entry[rows],
                self.start,
                self.kind[rows] == CAUSE,
            )
            for rows in self.sample.arms
        ]
        if across.in_parts():  # so that all arms take one pass
            across.each(lambda own: own.exits, risk_sets)
        return risk_sets

    def competes_in(self, arm: int) -> bool:
        if not across.in_parts():  # which is quicker, for a resample
            return bool((self.kind[self.sample.arms[arm]] == COMPETING).any())
        exits = self.risk_sets[arm].exits
        return bool(exits.events.counts.sum() > exits.causes.counts.sum())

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
    def competing_models(self) -> list[Cox]:
        """Of all other events together."""
        arms, x = self.sample.arms if self.outcome_columns else (), self.outcome_covariates
        return [self._cox(x, self.kind[rows] == COMPETING, rows, True) for rows in arms]

    @cached
    def followed(self) -> list[Floats]:
        """K(T- | x) for each arm's rows."""
        arms = zip(self.censoring, self.sample.arms, strict=False)
        return [model.chance_at(self.time[rows]) for model, rows in arms]

    def _table(self, arm: int, w: Floats) -> LifeTable:
        """`w` has every row's weights, along its last axis."""
        rows, risk_set, competes = self.sample.arms[arm], self.risk_sets[arm], self.competes_in(arm)
        time, kind, w = self.time[rows], self.kind[rows], w[..., rows]
        ended = np.flatnonzero(kind != CENSORED)
        first = np.flatnonzero(np.diff(time[ended], prepend=-np.inf))  # of each run of ties
        own_times = time[ended[first]]
        times = risk_set.exits.events.values if across.in_parts() else own_times

        def by_time(values: Floats) -> Floats:
            sums = values if len(first) == len(ended) else np.add.reduceat(values, first, axis=-1)
            if len(own_times) == len(times):
                return sums
            every = np.zeros((*values.shape[:-1], len(times)))
            every[..., np.searchsorted(times, own_times)] = sums
            return every

        own = w.take(ended, axis=-1)
        of_cause = own * (kind[ended] == CAUSE) if competes else own
        at_risk, events, causes = across.together(
            lambda: across.total(lambda: risk_set.weight(w, times)),
            lambda: across.total(lambda: by_time(own)),
            lambda: across.total(lambda: by_time(of_cause)) if competes else None,
        )
        table = LifeTable.of(times, at_risk, events, causes)
        if not self.censoring:
            return table
        steps = by_time(of_cause / self.followed[arm][ended]) / w.sum(axis=-1, keepdims=True)
        return replace(table, steps=steps)

    @cached
    def tables(self) -> list[LifeTable]:
        return across.each(
            lambda arm: self._table(arm, self.weighting.w), range(len(self.sample.arms))
        )

    def _heavy_shares(self) -> Floats:
        """Each unit's largest share of an arm's weight where it is heavy, or else 0, (E, units)."""
        sample = self.sample
        shares = np.zeros((len(self.weighting.w), sample.n_units))

        def of_arm(rows: slice) -> None:
            w = sample.completed(sample.by_unit(self.weighting.w[:, rows], rows))
            own, units = w[:, sample.first_counted :], sample.units_of(rows)
            total, count = across.total((own.sum(axis=1)[:, None], (own > 0).sum(axis=1)[:, None]))
            shares[:, units] = np.maximum(
                shares[:, units], w / total * (w * count > _HEAVY * total)
            )

        across.each(of_arm, sample.arms)
        return np.where(shares > _HEAVY_SHARE, shares, 0)

    @cached
    def _without_heavy_units(self) -> list["_Heavy"]:
        sample = self.sample
        if sample.table_size > _MOST_ROWS:
            return []
        shares = self._heavy_shares()
        own = sample.first_counted + np.flatnonzero(shares[:, sample.first_counted :].any(axis=0))
        by_part = across.gather(lambda: (own, shares[:, own]))
        units = [(part, unit) for part, (found, _) in enumerate(by_part) for unit in found.tolist()]
        shares = np.hstack([found for _, found in by_part])
        for row in shares if len(units) > _MOST_HEAVY else ():
            # Ties are all kept, or the order of the rows would choose among them.
            row[row < np.sort(row)[-_MOST_HEAVY] * (1 - 1e-9)] = 0

        def without(place: int) -> _Heavy:
            (part, unit), kept = units[place], np.ones(sample.n, np.uint8)
            is_counted = part == across.part_number()
            if is_counted or unit < sample.spanning:
                kept[unit if sample.clusters is None else sample.clusters == unit] = 0
            rest = replace(self, weighting=self.weighting.resampled(kept, refit_scores=True))
            return _Heavy(unit if is_counted else None, shares[:, place] > 0, rest)

        return across.each(without, np.flatnonzero(shares.any(axis=0)))

    def deleted(self, value: Callable[["FollowUp"], Floats]) -> dict[int, Floats]:
        """How `value` changes without each of the few heaviest units; NaN where it is not one.

        One heavy row can be most of a late risk set, and then no derivative says what it does.
        """
        if not (heavy := self._without_heavy_units):
            return {}
        values = across.each(value, [self, *(own.rest for own in heavy)])
        whole, *rests = (own.reshape(-1, len(self.weighting.w)) for own in values)
        return {
            own.unit: np.where(own.estimands, whole - rest, np.nan).ravel()
            for own, rest in zip(heavy, rests, strict=True)
            if own.unit is not None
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
