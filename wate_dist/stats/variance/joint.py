"""The Wald test that several contrasts are all zero."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from wate_dist.stats.arrays import Floats


def wald_statistics(effects: Floats, influences: Floats) -> Floats:
    """effect' covariance^-1 effect for each estimand, from (C, E) and (C, E, units).

    It is NaN where the covariance is singular, as it is with fewer clusters than arms.
    """
    statistics = np.full(effects.shape[1], np.nan)
    for t in range(len(statistics)):
        covariance = influences[:, t] @ influences[:, t].T
        se = np.sqrt(covariance.diagonal())
        correlation, z = covariance / np.outer(se, se), effects[:, t] / se
        if np.isfinite(correlation).all() and np.linalg.eigvalsh(correlation)[0] > 1e-12:
            statistics[t] = z @ np.linalg.solve(correlation, z)
    return statistics


def p_values(statistics: Floats, df: int, clusters: int | None) -> Floats:
    """From chi-square; or, for several contrasts of clustered data, from Hotelling's F.

    Few clusters estimate a large covariance so badly that chi-square would reject far too often.
    """
    if clusters is None or df == 1:
        return chdtrc(df, statistics)
    return fdtrc(df, clusters - df, statistics * (clusters - df) / (df * (clusters - 1)))
