"""Intervals and p-values. With T = (estimate - truth) / se, each takes h(T) as Student's t, where

    h(T) = ((1 + c T / 3)^3 - 1) / c + c / 6

is Hall's transformation, which removes a skewness c. With c = 0 and infinite degrees of freedom,
that is the Wald interval.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from wate_dist.stats.arrays import Floats


@dataclass(frozen=True)
class Interval:
    """On the scale of inference. The fields broadcast against each other."""

    estimate: Floats
    se: Floats
    skewness: Floats | float = 0.0
    df: Floats | float = np.inf

    def _quantile(self, probability: float) -> Floats:
        df = np.asarray(self.df)
        quantile, finite = np.full(df.shape, ndtri(probability)), df < np.inf
        quantile[finite] = stdtrit(df[finite], probability)  # which is slow
        return quantile

    def _inverse(self, t: Floats) -> Floats:
        """h^-1, written so that it loses no digits as c nears 0."""
        shifted = t - self.skewness / 6
        root = np.cbrt(1 + self.skewness * shifted)
        return 3 * shifted / (1 + root + root**2)

    def limits(self, level: float) -> tuple[Floats, Floats]:
        t = self._quantile(0.5 + level / 2)
        low, high = (self.estimate - self.se * self._inverse(side * t) for side in (1, -1))
        return low, high

    def p_value(self) -> Floats:
        """Two-sided, against a truth of 0."""
        with np.errstate(all="ignore"):
            t, c = self.estimate / self.se, self.skewness
            h = -np.abs(t * (1 + c * t / 3 + (c * t) ** 2 / 27) + c / 6)
        return 2 * np.where(np.isinf(self.df), ndtr(h), stdtr(self.df, h))
