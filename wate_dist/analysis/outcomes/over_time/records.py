"""The records of a target trial: who enters which arm when, and how long they keep to it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wate_dist.analysis.data.selection import holds
from wate_dist.analysis.outcomes.over_time.endings import Followed
from wate_dist.analysis.outcomes.over_time.periods import Periods
from wate_dist.errors import Diagnostic, InputError
from wate_dist.stats.arrays import Bools, Ints
from wate_dist.tables.expressions.parser import Source


def _eligible(periods: Periods, source: Source, diagnostics: list[Diagnostic]) -> Ints:
    met = holds(periods.table, source, diagnostics)
    periods.refuse(
        np.isnan(met), "It is unknown whether a person is eligible", "Settle those with is.na."
    )
    if not met.any():
        raise source.error("no row meets it")
    return np.flatnonzero(met)


@dataclass(frozen=True)
class Records:
    """The arrays are by record, and hold rows of the person-periods."""

    starts: Ints
    is_treated: Bools  # its arm
    departures: Ints  # its first row that departs from the arm's strategy; or else its person's end
    ends: Ints  # one past its person's last row whose outcome is known

    @classmethod
    def of(
        cls,
        followed: Followed,
        treated: Bools,
        grace: int | None,
        eligible: Source | None,
        diagnostics: list[Diagnostic],
    ) -> Self:
        periods, departs_from_treatment = followed.periods, ~treated
        starts = _eligible(periods, eligible, diagnostics) if eligible else periods.firsts
        is_treated = treated[starts]
        if grace is not None:
            starts, is_treated = np.repeat(starts, 2), np.tile([True, False], len(starts))
            departs_from_treatment = (periods.steps == grace) & ~treated & ~periods.earlier(treated)
        elif is_treated.all() or not is_treated.any():
            raise InputError(
                "Everybody has the same treatment in their first period, so there is one arm. To "
                "compare those who start later, set grace or eligible."
            )
        by_arm = (periods.next_marked(own)[starts] for own in (departs_from_treatment, treated))
        ends = periods.ends[starts]
        unknown = followed.lost[ends - 1] & (not periods.columns.delay)
        return cls(starts, is_treated, np.where(is_treated, *by_arm), ends - unknown)

    def __getitem__(self, chosen: Ints | slice) -> "Records":
        return Records(*(own[chosen] for own in vars(self).values()))

    def lengths(self, most: float | None, adhering: bool = True) -> Ints:
        """Their periods at risk."""
        stops = np.minimum(self.departures, self.ends) if adhering else self.ends
        return np.minimum(stops - self.starts, int(most or stops.max()))


def rows_within(starts: Ints, stops: Ints, count: int) -> Bools:
    """Of `count` rows, those in any of these ranges."""
    opened = np.bincount(starts, minlength=count + 1) - np.bincount(stops, minlength=count + 1)
    return opened.cumsum()[:count] > 0
