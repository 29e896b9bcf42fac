"""Tied events in a Cox model. Each event is a step, and the events of one time share theirs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wate_dist.stats.arrays import Floats, Ints


@dataclass(frozen=True)
class Ties:
    first: Ints  # the first step at each distinct time
    run: Ints  # each step's distinct time, numbered
    count: Ints  # m: each step's number of tied events
    gone: Floats  # the share of those that has left the risk set: k / m by Efron, and 0 by Breslow

    @classmethod
    def of(cls, times: Floats, efron: bool) -> Self:
        """`times` are the events', in order."""
        new = np.diff(times, prepend=-np.inf) > 0
        first, run = np.flatnonzero(new), new.cumsum() - 1
        count = np.bincount(run)[run]
        return cls(first, run, count, efron * (np.arange(len(times)) - first[run]) / count)

    def sums(self, values: Floats) -> Floats:
        """For each step along the last axis, the sum over the steps at its time."""
        if not self.any:
            return values
        return np.add.reduceat(values, self.first, axis=-1).take(self.run, axis=-1)

    @property
    def any(self) -> bool:
        return len(self.first) < len(self.run)

    def among(self, drawn: Floats) -> tuple[Floats, Floats]:
        """Each step's share 1 / m of its time's events, and `gone`, if only some are drawn (1)."""
        share = drawn / np.maximum(self.sums(drawn), 1)
        earlier = drawn.cumsum(axis=-1) - drawn
        earlier -= earlier.take(self.first[self.run], axis=-1)
        return share, earlier * share * self.gone.any()
