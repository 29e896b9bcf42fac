"""The weighted curves as a result has them, and the follow-up behind them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.pooling import mean_by_index, stacked
from wate_dist.analysis.record import Analysis, Evidence
from wate_dist.results.records import Curves, TimeAxis
from wate_dist.stats import across
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.augmented_survival import incidence
from wate_dist.stats.effects.follow_up import FollowUp
from wate_dist.stats.inference import CLOSED_FORMS, influences
from wate_dist.stats.variance.intervals import Interval
from wate_dist.stats.variance.pooling import median_of_splits, rubin
from wate_dist.stats.variance.spread import spread

_AT_ONCE = 2**19  # values in an array of derivatives
_WIDEST = 10  # times the half-width of the untransformed interval
_BUDGET = 4_000_000  # rows times event times: each time costs as much as a horizon
_CROWDED = 0.025  # of the distinct times of events


@dataclass(frozen=True)
class Risks:
    times: Floats
    risk: Interval  # (A, times, E); NaN past an arm's last follow-up
    at_risk: Floats  # (A, times), in rows
    event_times: Floats  # all of them
    steps: Floats  # the weighted curves there, with no augmentation: (A, event times, E)


def _steps(follow_up: FollowUp, times: Floats) -> Floats:
    found = []
    for table, risk_set in zip(follow_up.tables, follow_up.risk_sets, strict=True):
        risk = np.insert(table.steps.cumsum(axis=1), 0, 0, axis=1)
        risk = risk[:, np.searchsorted(table.times, times, "right")]
        found.append(np.where(times <= risk_set.known_until, risk, np.nan).T)
    return np.array(found)


def compute_risks(
    follow_up: FollowUp, times: Floats, event_times: Floats, method: str, horizon: float
) -> Risks:
    """A curve that is complete before the last `horizon` goes on, flat, to there."""
    sample, estimands = follow_up.sample, len(follow_up.weighting.w)
    form, shape = CLOSED_FORMS[method](sample), (len(sample.arms), -1, estimands)
    step = max(1, _AT_ONCE // (sample.table_size * estimands * len(sample.arms)))

    def from_time(start: int) -> list[Floats]:
        risk = incidence(follow_up, times[start : start + step])
        (influence,) = influences(risk, [form])
        return [risk.values.reshape(shape), spread(influence, form.centred).se.reshape(shape)]

    with np.errstate(all="ignore"):
        parts = across.each(from_time, range(0, len(times), step))
    at_risk = np.array([own.count(times) for own in follow_up.risk_sets], float)
    ends = np.array([[own.known_until, own.last_time] for own in follow_up.risk_sets])
    known = (times <= ends[:, :1]) & (times <= np.maximum(ends[:, 1:], horizon))
    estimate, se = np.where(known[..., None], np.concatenate(parts, axis=2), np.nan)
    risks = Interval(estimate, se, np.zeros(se.shape), np.full(se.shape, sample.sampling.df, float))
    return Risks(times, risks, at_risk, event_times, _steps(follow_up, event_times))


def bands(curve: Interval, level: float) -> tuple[Floats, Floats]:
    """They are formed on log(-log(1 - risk)), and so stay within 0 and 1."""
    risk = curve.estimate.clip(0, 1)
    inside = (risk > 0) & (risk < 1 - 1e-12)
    with np.errstate(all="ignore"):
        hazard = -np.log1p(-risk)
        scaled = Interval(np.log(hazard), curve.se / ((1 - risk) * hazard), df=curve.df)
        low, high = (np.where(inside, -np.expm1(-np.exp(x)), risk) for x in scaled.limits(level))
    # Near a risk of 0, an error that is not the risk's own size blows the upper limit up to 1.
    # That happens to augmented and interpolated curves, and never to Kaplan-Meier's.
    plain_high = curve.limits(level)[1]
    return low, np.fmin(high, risk + _WIDEST * (plain_high - curve.estimate))


def pooled_risks(parts: list[Risks], units: int) -> Risks:
    with np.errstate(all="ignore"):
        risk = rubin(stacked([part.risk for part in parts]), units)
    at_risk, steps = (np.mean([getattr(p, k) for p in parts], axis=0) for k in ("at_risk", "steps"))
    return Risks(parts[0].times, risk, at_risk, parts[0].event_times, steps)


def _median_risks(parts: list[Later[Risks]]) -> Risks:
    with np.errstate(all="ignore"):
        return replace(
            parts[0].get(), risk=median_of_splits(stacked([own.get().risk for own in parts]))
        )


def _at_every_event(risks: Risks, arm: int, estimand: int) -> Interval:
    """The weighted curve is known at every event. What is smooth is interpolated between times."""
    estimate, se, df = (
        np.broadcast_to(each, risks.risk.se.shape)[arm, :, estimand]
        for each in (risks.risk.estimate, risks.risk.se, risks.risk.df)
    )
    known, steps = np.isfinite(estimate + se), risks.steps[arm, :, estimand]
    if not known.any():
        return Interval(steps * np.nan, steps * np.nan)

    def between(values: Floats) -> Floats:
        return np.interp(risks.event_times, risks.times[known], values[known])

    passed = np.searchsorted(risks.event_times, risks.times, "right")
    augmentation = between(estimate - np.append(0, steps)[passed])
    return Interval(steps + augmentation, between(se), df=1 / between(1 / df))


def median_times(risks: Risks, arms: Arms, estimands: list[str], level: float) -> pd.DataFrame:
    rows = []
    for t, estimand in enumerate(estimands):
        for arm in arms.shown:
            with np.errstate(all="ignore"):
                risk = _at_every_event(risks, arm, t)
            low, high = bands(risk, level)
            low[risk.estimate >= 1 - 1e-12] = np.nan  # a band of no width says nothing
            reached = (risks.event_times[own >= 0.5 - 1e-12] for own in (risk.estimate, high, low))
            rows.append([estimand, arms.labels[arm], *(next(iter(t), np.nan) for t in reached)])
    return pd.DataFrame(rows, columns=["estimand", "arm", "median", "ci_low", "ci_high"])


def time_axis(time: across.Tally, start: float, until: float, from_round_time: bool) -> TimeAxis:
    """`from_round_time` is for a start that is one patient's own time of entry."""
    span = max(min(time.values[-1], until) - start, 1e-300)
    steps = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(span / 7.5))
    step, parts = steps[steps >= span / 7.5][0], 20 if time.counts.sum() <= 100_000 else 5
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


def events_by(follow_up: FollowUp, times: Floats) -> Ints:
    """The number of events up to each time, (times, A)."""
    return np.column_stack([own.exits.causes.up_to(times) for own in follow_up.risk_sets])


def follow_up_table(follow_up: FollowUp, arms: Arms) -> pd.DataFrame:
    """Before weighting. The median is by the reverse Kaplan-Meier method."""

    def of_arm(arm: int) -> tuple[Any, ...]:
        risk_set = follow_up.risk_sets[arm]
        lengths, (size, events, causes) = risk_set.lengths, (t.counts.sum() for t in risk_set.exits)
        every, lost = across.each(across.tally, [lengths, lengths[~risk_set.ended]])
        left = size - every.up_to(lost.values)  # events come before any censoring at their time
        followed = (left / (left + lost.counts)).cumprod()
        median = next(iter(lost.values[followed <= 0.5 + 1e-12]), np.nan)
        return size, causes, events - causes, size - events, every.values @ every.counts, median

    found = across.each(of_arm, arms.shown)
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
    events_by: pd.DataFrame
    competing: dict[str, str]

    def compute(self) -> None:
        self.risks.get()

    def pooled(self, parts: Sequence[Self], units: int) -> Self:
        table = mean_by_index([part.follow_up for part in parts])
        counts = ["rows", "events", "competing", "censored"]
        table[counts] = table[counts].round().astype(int)
        risks = Later(pooled_risks, [part.risks.get() for part in parts], units)
        return replace(self, risks=risks, follow_up=table)

    def over_splits(self, parts: Sequence[Self]) -> Self:
        return replace(self, risks=Later(_median_risks, [part.risks for part in parts]))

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
            self.events_by,
            self.competing,
        )
