"""From resampled effects to a standard error."""

import numpy as np

from wate_dist.stats.arrays import Floats, Ints

NORMAL_IQR = 1.349  # as the paper rounds it
_QUARTILES = np.array([[0.25], [0.75]])


def _interquartile_range(ordered: Floats, used: Ints) -> Floats:
    """Of the first `used` values of each sorted row, with linear interpolation."""
    last = np.maximum(used - 1, 0)
    position = last * _QUARTILES
    below, row = position.astype(int), np.arange(len(ordered))
    low, high = ordered[row, below], ordered[row, np.minimum(below + 1, last)]
    first, third = low + (position - below) * (high - low)
    return third - first


def measure(effects: Floats, spread: str) -> tuple[Floats, Ints]:
    """The spread of the finite values along the last axis, and how many were not finite."""
    rows = effects.copy().reshape(-1, effects.shape[-1])
    failed = ~np.isfinite(rows)
    lost = failed.sum(axis=1) if failed.any() else np.zeros(len(rows), np.int64)
    used = rows.shape[1] - lost
    with np.errstate(all="ignore"):
        if spread == "sd":
            rows[failed] = 0
            rows -= (rows.sum(axis=1) / used)[:, None]
            rows[failed] = 0
            se = np.sqrt(np.vecdot(rows, rows) / (used - 1))
        else:
            rows[failed] = np.inf
            rows.sort()
            se = _interquartile_range(rows, used) / NORMAL_IQR
    return se.reshape(effects.shape[:-1]), lost.reshape(effects.shape[:-1])
