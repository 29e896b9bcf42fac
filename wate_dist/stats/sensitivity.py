"""E-values (VanderWeele and Ding, 2017). For a risk ratio r of at least 1, r + sqrt(r (r - 1))."""

import numpy as np

from wate_dist.stats.arrays import Floats

PER_SD = 0.91  # the log risk ratio that a difference of one SD is taken for
RARE = 0.15  # below this risk, a hazard ratio is taken for a risk ratio


def e_value(log_ratio: Floats) -> Floats:
    with np.errstate(all="ignore"):
        r = np.exp(np.abs(log_ratio))
        return np.where(np.isfinite(r), r + np.sqrt(r * (r - 1)), np.nan)


def nearer_limit(low: Floats, high: Floats) -> Floats:
    """Of an interval for a logarithm: the limit nearer 0, or 0 if it holds that."""
    return np.maximum(low, 0) + np.minimum(high, 0)


def from_common_hazard(log_hazard_ratio: Floats) -> Floats:
    """The log risk ratio that a hazard ratio is taken for, when events are common."""
    with np.errstate(all="ignore"):
        root = np.exp(log_hazard_ratio / 2)
        return np.log((1 - 0.5**root) / (1 - 0.5 ** (1 / root)))
