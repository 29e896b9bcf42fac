"""Each arm's median time: where its risk, and the limits of its band, first reach one half."""

import numpy as np
import pandas as pd

from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.outcomes.time_to_event.risks import Risks, bands
from wate_dist.stats.arrays import Floats
from wate_dist.stats.variance.intervals import Interval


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
