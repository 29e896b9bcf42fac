"""Each arm's risk over time, with its standard error and its band."""

from dataclasses import dataclass

import numpy as np

from wate_dist.analysis.pooling import stacked
from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.augmented_survival import incidence
from wate_dist.stats.effects.follow_up import FollowUp
from wate_dist.stats.inference import CLOSED_FORMS, influences
from wate_dist.stats.variance.intervals import Interval
from wate_dist.stats.variance.pooling import rubin

_AT_ONCE = 2**19  # values in an array of derivatives
_WIDEST = 10  # times the half-width of the untransformed interval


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
    step, parts = max(1, _AT_ONCE // (sample.n * estimands * len(sample.arms))), []
    with np.errstate(all="ignore"):
        for start in range(0, len(times), step):
            risk = incidence(follow_up, times[start : start + step])
            (influence,) = influences(risk, [form])
            se = np.sqrt(np.vecdot(influence, influence))
            parts.append([risk.values.reshape(shape), se.reshape(shape)])
    at_risk = np.array([own.count(times) for own in follow_up.risk_sets], float)
    ends = np.array([[own.known_until, own.time[-1]] for own in follow_up.risk_sets])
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
