"""The weighted curves as a result has them, and the follow-up behind them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.outcomes.time_to_event.medians import median_times
from wate_dist.analysis.outcomes.time_to_event.risks import Risks, bands, pooled_risks
from wate_dist.analysis.pooling import mean_by_index
from wate_dist.analysis.record import Analysis, Evidence
from wate_dist.results.records import Curves, TimeAxis
from wate_dist.stats.arrays import Floats
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.follow_up import CAUSE, CENSORED, COMPETING, FollowUp

_BUDGET = 4_000_000  # rows times event times: each time costs as much as a horizon
_CROWDED = 0.025  # of the distinct times of events


def time_axis(time: Floats, start: float, until: float, from_round_time: bool) -> TimeAxis:
    """`from_round_time` is for a start that is one patient's own time of entry."""
    span = max(min(time.max(), until) - start, 1e-300)
    steps = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(span / 7.5))
    step, parts = steps[steps >= span / 7.5][0], 20 if len(time) <= 100_000 else 5
    if from_round_time:
        span, start = span + start % step, float(f"{start // step * step:.12g}")
    places = range(int(span / step * parts) + 1)
    grid = np.array([start, *(float(f"{start + i * step / parts:.12g}") for i in places[1:])])
    return TimeAxis(grid, grid[::parts])


def thinned(event_times: Floats, rows: int) -> Floats:
    """In a large table, evenly spaced ones."""
    return event_times[:: max(1, -(-len(event_times) * rows // _BUDGET))]


def between(times: Floats, event_times: Floats) -> Floats:
    """More times, where these leave too many events between them to interpolate a median's error.

    That happens early in a follow-up with a long tail.
    """
    events = np.setdiff1d(event_times, times)
    cells = np.searchsorted(times, events)
    crowded = np.bincount(cells)[cells] > _CROWDED * len(event_times)
    return events[crowded][:: max(1, int(_CROWDED * len(event_times)))]


def curves_frame(
    curves: Risks, shown: Floats, arms: Arms, estimands: list[str], level: float
) -> pd.DataFrame:
    risk, se = curves.risk.estimate.clip(0, 1), curves.risk.se
    low, high = bands(curves.risk, level)
    keys = [estimands, [arms.labels[a] for a in arms.shown], curves.times]
    table = pd.MultiIndex.from_product(keys, names=["estimand", "arm", "time"]).to_frame(
        index=False
    )
    at_risk = np.broadcast_to(curves.at_risk.round().astype(int)[..., None], risk.shape)
    figures = {"risk": risk, "se": se, "ci_low": low, "ci_high": high, "at_risk": at_risk}
    table = table.assign(
        **{k: np.moveaxis(v[arms.shown], -1, 0).ravel() for k, v in figures.items()}
    )
    return table[table["risk"].notna() & table["time"].isin(shown)].reset_index(drop=True)


def follow_up_table(follow_up: FollowUp, arms: Arms) -> pd.DataFrame:
    """Before weighting. The median is by the reverse Kaplan-Meier method."""
    found = []
    for arm in arms.shown:
        risk_set, kind = follow_up.risk_sets[arm], follow_up.kind[follow_up.sample.arms[arm]]
        lengths = risk_set.lengths
        order = np.lexsort([kind == CENSORED, lengths])
        followed = (1 - (kind[order] == CENSORED) / np.arange(len(kind), 0, -1)).cumprod()
        median = next(iter(lengths[order][followed <= 0.5 + 1e-12]), np.nan)
        counts = (int((kind == each).sum()) for each in (CAUSE, COMPETING, CENSORED))
        found.append((len(kind), *counts, lengths.sum(), median))
    columns = ["rows", "events", "competing", "censored", "total_time", "median_follow_up"]
    return pd.DataFrame(found, pd.Index([arms.labels[a] for a in arms.shown], name="arm"), columns)


@dataclass(frozen=True)
class CurveEvidence(Evidence):
    risks: Later[Risks]
    shown: Floats  # of their times; the others serve the medians alone
    follow_up: pd.DataFrame
    arms: Arms
    estimands: list[str]
    level: float
    axis: TimeAxis
    horizons: tuple[float, ...]
    time_label: str
    time_unit: str
    event_label: str
    without_median: dict[str, str]

    def compute(self) -> None:
        self.risks.get()

    def pooled(self, parts: Sequence[Self], units: int) -> Self:
        table = mean_by_index([part.follow_up for part in parts])
        counts = ["rows", "events", "competing", "censored"]
        table[counts] = table[counts].round().astype(int)
        risks = Later(pooled_risks, [part.risks.get() for part in parts], units)
        return replace(self, risks=risks, follow_up=table)

    def _frame(self) -> pd.DataFrame:
        return curves_frame(self.risks.get(), self.shown, self.arms, self.estimands, self.level)

    def _medians(self) -> pd.DataFrame:
        return median_times(self.risks.get(), self.arms, self.estimands, self.level)

    def record(self, analysis: Analysis) -> Curves:
        labels = self.time_label, self.time_unit, self.event_label
        return Curves(
            Later(self._frame),
            Later(self._medians),
            self.follow_up,
            self.axis,
            self.horizons,
            *labels,
            self.without_median,
        )
