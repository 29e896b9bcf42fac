"""The bias that negative controls show. Their true effects are 0, so each estimate is taken as

    estimate ~ Normal(mean, sd^2 + se^2)

and a new estimate's bias as one more draw from Normal(mean, sd^2).
"""

from typing import NamedTuple, Self

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.variance.intervals import Interval

_GRID = 60  # the likelihood can have two peaks in sd, so a grid finds the higher first


def _profile(sd: float, estimates: Floats, se: Floats) -> tuple[float, float, float]:
    """At this sd: twice the negative log-likelihood, the best mean, and that mean's error."""
    precision = 1 / (sd**2 + se**2)
    mean = precision @ estimates / precision.sum()
    loss = precision @ (estimates - mean) ** 2 - np.log(precision).sum()
    return loss, mean, precision.sum() ** -0.5


class SystematicError(NamedTuple):
    controls: int
    mean: float
    mean_se: float
    sd: float

    @classmethod
    def fit(cls, estimates: Floats, se: Floats) -> Self:
        """By maximum likelihood."""
        from scipy.optimize import minimize_scalar  # slow to import, and seldom needed

        def loss(sd: float) -> float:
            return _profile(sd, estimates, se)[0]

        grid = np.append(0, np.geomspace(se.min() / 100, np.ptp(estimates) + se.min(), _GRID))
        best = int(np.argmin([loss(sd) for sd in grid]))
        around = grid[max(best - 1, 0)], grid[min(best + 1, _GRID)]
        found = minimize_scalar(loss, bounds=around, options={"xatol": 1e-9 * around[1]})
        sd = float(found.x) if found.fun < loss(0) else 0.0
        return cls(len(se), *_profile(sd, estimates, se)[1:], sd)

    def calibrated(self, estimate: float, se: float) -> Interval:
        """The interval also allows for having estimated the mean, and by its t for the sd."""
        error = np.sqrt(se**2 + self.sd**2 + self.mean_se**2)
        return Interval(np.array(estimate - self.mean), error, df=np.array(self.controls - 1.0))
