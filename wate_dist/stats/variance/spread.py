"""From resampled effects to a standard error."""

import numpy as np

from wate_dist.stats.arrays import Floats, Ints

NORMAL_IQR = 1.349  # as the paper rounds it


def _quantile(ordered: Floats, used: Ints, probability: float) -> Floats:
    """A linearly interpolated quantile of the first `used` values of each sorted row."""
    last = np.maximum(used - 1, 0)
    position = last * probability
    below, row = position.astype(int), np.arange(len(ordered))
    low, high = ordered[row, below], ordered[row, np.minimum(below + 1, last)]
    return low + (position - below) * (high - low)


def measure(effects: Floats, spread: str) -> tuple[Floats, Ints]:
    """The spread of the finite values along the last axis, and how many were not finite."""
    rows = effects.reshape(-1, effects.shape[-1])
    finite = np.isfinite(rows)
    used = finite.sum(axis=1)
    with np.errstate(all="ignore"):
        if spread == "sd":
            mean = np.where(finite, rows, 0).sum(axis=1) / used
            deviations = np.where(finite, rows - mean[:, None], 0)
            se = np.sqrt(np.vecdot(deviations, deviations) / (used - 1))
        else:
            ordered = np.sort(np.where(finite, rows, np.inf))
            se = (_quantile(ordered, used, 0.75) - _quantile(ordered, used, 0.25)) / NORMAL_IQR
    return se.reshape(effects.shape[:-1]), (rows.shape[1] - used).reshape(effects.shape[:-1])
