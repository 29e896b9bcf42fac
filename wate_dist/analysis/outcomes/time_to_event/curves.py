"""The weighted curves with their standard errors, and the follow-up behind them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.pooling import mean_by_index, stacked
from wate_dist.analysis.record import Evidence
from wate_dist.results.records import Curves, TimeAxis
from wate_dist.stats.arrays import Floats
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.follow_up import CAUSE, CENSORED, COMPETING, FollowUp, known_until
from wate_dist.stats.effects.survival import Incidence
from wate_dist.stats.inference import CLOSED_FORMS, influences
from wate_dist.stats.variance.intervals import Interval
from wate_dist.stats.variance.pooling import rubin

_AT_ONCE = 2**19  # values in an array of derivatives
_BUDGET = 4_000_000  # rows times event times: each time costs as much as a horizon


@dataclass(frozen=True)
class Risks:
    times: Floats
    risk: Interval  # (A, times, E); NaN past an arm's last follow-up
    at_risk: Floats  # (A, times), in rows


def time_axis(time: Floats, until: float) -> TimeAxis:
    last = max(min(time.max(), until), 1e-300)
    steps = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(last / 7.5))
    step, parts = steps[steps >= last / 7.5][0], 20 if len(time) <= 100_000 else 5
    grid = np.array(
        [float(f"{i * step / parts:.12g}") for i in range(int(last / step * parts) + 1)]
    )
    return TimeAxis(grid, grid[::parts])


def event_times(follow_up: FollowUp, until: float) -> Floats:
    """Where the curves step. In a large table, evenly spaced ones of those."""
    times = np.unique(follow_up.time[(follow_up.kind == CAUSE) & (follow_up.time <= until)])
    return times[:: max(1, -(-len(times) * follow_up.sample.n // _BUDGET))]


def compute_curves(follow_up: FollowUp, times: Floats, method: str, horizon: float) -> Risks:
    """A curve that is complete before the last `horizon` goes on, flat, to there."""
    sample, estimands = follow_up.sample, len(follow_up.weighting.w)
    form, shape = CLOSED_FORMS[method](sample), (len(sample.arms), -1, estimands)
    step, parts = max(1, _AT_ONCE // (sample.n * estimands * len(sample.arms))), []
    with np.errstate(all="ignore"):
        for start in range(0, len(times), step):
            risk = Incidence(follow_up, times[start : start + step])
            influence = influences(risk, form)
            se = np.sqrt(np.vecdot(influence, influence))
            parts.append([risk.values.reshape(shape), se.reshape(shape)])
    own = [follow_up.time[rows] for rows in sample.arms]
    at_risk = np.array([len(time) - np.searchsorted(time, times) for time in own], float)
    ends = [known_until(follow_up.time[rows], follow_up.kind[rows]) for rows in sample.arms]
    known = (at_risk > 0) | (times <= np.minimum(ends, horizon)[:, None])
    figures = np.where(known[..., None], np.concatenate(parts, axis=2), np.nan)
    return Risks(times, Interval(*figures), at_risk)


def curves_frame(curves: Risks, arms: Arms, estimands: list[str], level: float) -> pd.DataFrame:
    """The bands are formed on log(-log(1 - risk)), and so stay within 0 and 1."""
    risk, se = curves.risk.estimate.clip(0, 1), curves.risk.se
    inside = (risk > 0) & (risk < 1 - 1e-12)
    with np.errstate(all="ignore"):
        hazard = -np.log1p(-risk)
        scaled = Interval(np.log(hazard), se / ((1 - risk) * hazard), df=curves.risk.df)
        low, high = (np.where(inside, -np.expm1(-np.exp(x)), risk) for x in scaled.limits(level))
    keys = [estimands, [arms.labels[a] for a in arms.shown], curves.times]
    table = pd.MultiIndex.from_product(keys, names=["estimand", "arm", "time"]).to_frame(
        index=False
    )
    at_risk = np.broadcast_to(curves.at_risk.round().astype(int)[..., None], risk.shape)
    figures = {"risk": risk, "se": se, "ci_low": low, "ci_high": high, "at_risk": at_risk}
    table = table.assign(
        **{k: np.moveaxis(v[arms.shown], -1, 0).ravel() for k, v in figures.items()}
    )
    return table[table["risk"].notna()].reset_index(drop=True)


def follow_up_table(follow_up: FollowUp, arms: Arms) -> pd.DataFrame:
    """Before weighting. The median is by the reverse Kaplan-Meier method."""
    found = []
    for rows in (follow_up.sample.arms[a] for a in arms.shown):
        time, kind = follow_up.time[rows], follow_up.kind[rows]
        followed = (1 - (kind == CENSORED) / np.arange(len(time), 0, -1)).cumprod()
        median = time[followed <= 0.5 + 1e-12].min(initial=np.inf)
        counts = (int((kind == each).sum()) for each in (CAUSE, COMPETING, CENSORED))
        found.append((len(time), *counts, time.sum(), median if median < np.inf else np.nan))
    columns = ["rows", "events", "competing", "censored", "total_time", "median_follow_up"]
    return pd.DataFrame(found, pd.Index([arms.labels[a] for a in arms.shown], name="arm"), columns)


def _pooled_risks(parts: list[Risks], units: int) -> Risks:
    with np.errstate(all="ignore"):
        risk = rubin(stacked([part.risk for part in parts]), units)
    return Risks(parts[0].times, risk, np.mean([part.at_risk for part in parts], axis=0))


@dataclass(frozen=True)
class CurveEvidence(Evidence):
    risks: Later[Risks]
    follow_up: pd.DataFrame
    arms: Arms
    estimands: list[str]
    level: float
    axis: TimeAxis
    horizons: tuple[float, ...]
    time_label: str
    time_unit: str
    event_label: str

    def compute(self) -> None:
        self.risks.get()

    def pooled(self, parts: Sequence[Self], units: int) -> Self:
        table = mean_by_index([part.follow_up for part in parts])
        counts = ["rows", "events", "competing", "censored"]
        table[counts] = table[counts].round().astype(int)
        risks = Later(_pooled_risks, [part.risks.get() for part in parts], units)
        return replace(self, risks=risks, follow_up=table)

    def _frame(self) -> pd.DataFrame:
        return curves_frame(self.risks.get(), self.arms, self.estimands, self.level)

    def record(self) -> Curves:
        labels = self.time_label, self.time_unit, self.event_label
        return Curves(Later(self._frame), self.follow_up, self.axis, self.horizons, *labels)
