"""Who is at risk when, in one arm. A row is at risk at u if entry < u <= its own time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.caching import Summed, cached


def from_each_row_on(values: Floats) -> Floats:
    """Sums along the last axis, from each place to the end, and then a 0."""
    sums = np.empty((*values.shape[:-1], values.shape[-1] + 1))
    sums[..., -1] = 0
    np.cumsum(values[..., ::-1], axis=-1, out=sums[..., -2::-1])
    return sums


class Exits(NamedTuple):
    """When an arm's rows leave, in all parts of the table."""

    all: across.Tally
    events: across.Tally  # of any kind
    causes: across.Tally


@dataclass(frozen=True, eq=False)
class RiskSet(Summed):
    time: Floats  # in order
    ended: Bools  # by an event of any kind
    entry: Floats | None = None  # if some rows enter after the start
    start: float = 0
    by_cause: Bools | None = None  # ended by the event that is studied, if others may compete

    @cached
    def exits(self) -> Exits:
        rows = slice(None), self.ended, self.ended if self.by_cause is None else self.by_cause
        return Exits(*across.each(lambda own: across.tally(self.time[own]), rows))

    @property
    def last_time(self) -> float:
        return float(self.exits.all.values[-1])

    @cached
    def _late(self) -> tuple[Ints, Floats]:
        """The rows that enter after the start, in order; and when they do."""
        if self.entry is None:
            return np.empty(0, np.int64), np.empty(0)
        rows = np.flatnonzero(self.entry > self.start)
        rows = rows[np.argsort(self.entry[rows], kind="stable")]
        return rows, self.entry[rows]

    def count(self, times: Floats) -> Ints:
        rows, entry = self._late
        waiting = len(rows) - np.searchsorted(entry, times)
        return self.exits.all.counts.sum() - self.exits.all.up_to(times, "left") - waiting

    def weight(self, w: Floats, times: Floats) -> Floats:
        """This part's weight at risk at each of these times: (..., rows) to (..., times)."""
        total = from_each_row_on(w).take(np.searchsorted(self.time, times), axis=-1)
        rows, entry = self._late
        if not len(rows):
            return total
        total -= from_each_row_on(w[..., rows])[..., np.searchsorted(entry, times)]
        return total * (self.count(times) > 0)  # or rounding would leave a trace of nobody

    def passed(self, times: Floats) -> Ints:
        """For each row, how many of these sorted times are no later than its own."""
        # There are fewer times than rows, so it is they that are searched for.
        rows = np.diff(np.searchsorted(self.time, times), prepend=0, append=len(self.time))
        return np.repeat(np.arange(len(rows)), rows)

    def while_at_risk(self, values: Floats, times: Floats) -> Floats:
        """For each row, the sum of the values at those of the `times` at which it is at risk."""
        so_far, (rows, entry) = np.insert(values.cumsum(axis=-1), 0, 0, axis=-1), self._late
        sums = so_far.take(self.passed(times), axis=-1)
        sums[..., rows] -= so_far[..., np.searchsorted(times, entry, "right")]
        return sums

    @property
    def lengths(self) -> Floats:
        """Each row's time at risk."""
        return self.time - (self.start if self.entry is None else self.entry)

    @cached
    def breaks(self) -> Floats:
        """The times after which the curve is lost, though more rows are still to enter.

        Either nobody is at risk just after, or everyone who was at risk has just had an event.
        """
        _, entry = self._late
        if not len(entry):
            return np.empty(0)
        times = np.unique(np.append(self.start, self.time[self.time <= entry[-1]]))
        nobody = self.count(np.nextafter(times, np.inf)) == 0
        ended = self.time[self.ended]
        events = np.searchsorted(ended, times, "right") - np.searchsorted(ended, times)
        return times[nobody | ((events > 0) & (events == self.count(times)))]

    def entered_after_breaks(self, until: float) -> float:
        """The earliest start from which the curve has no break up to this time."""
        _, entry = self._late
        breaks = self.breaks[self.breaks <= until]
        return float(entry[np.searchsorted(entry, breaks[-1])]) if len(breaks) else self.start

    @cached
    def known_until(self) -> float:
        """How far the curve is known. If the last rows all had events, that is for ever."""
        if len(self.breaks):
            return float(np.nextafter(self.breaks[0], -np.inf))
        last, events = self.last_time, self.exits.events
        all_ended = events.counts[events.values == last].sum() == self.exits.all.counts[-1]
        return np.inf if all_ended else last
