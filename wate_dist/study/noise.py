"""How a user's outcomes scatter about their fitted means, so that `calibrate` can imitate it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from wate_dist.stats.arrays import Floats
from wate_dist.stats.models.glm import GLM

_ROWS_A_COLUMN = 15  # with fewer, the model of the spread would follow chance
_WIDEST_RATIO = 30  # of a row's variance to the arm's, either way
_STEPS = 40


@dataclass(frozen=True)
class Noise:
    """One arm's noise, for every row of the sample."""

    variance: Floats  # (n,) relative to that of `residuals`; for counts, relative to the mean
    residuals: Floats  # (the arm's rows,) standardized
    shares: Floats  # their sampling weights, under which they average zero

    def draw_residuals(self, rng: np.random.Generator, rows: np.ndarray) -> Floats:
        return np.sqrt(self.variance[rows]) * rng.choice(self.residuals, len(rows), p=self.shares)


def draw_counts(rng: np.random.Generator, mean: Floats, dispersion: Floats) -> Floats:
    """Counts whose variance is dispersion x mean: negative binomial, Poisson or binomial."""
    over, under = dispersion > 1, dispersion < 1
    rate, excess = mean.copy(), dispersion[over] - 1
    rate[over] = rng.gamma(mean[over] / excess, excess)
    counts = rng.poisson(rate).astype(float)
    trials = np.ceil(mean[under] / np.maximum(1 - dispersion[under], 1e-6)).clip(1)
    counts[under] = rng.binomial(trials.astype(np.int64), mean[under] / trials)
    return counts


def _relative_variance(fit: GLM, e: Floats, squares: Floats) -> Floats:
    """A gamma regression of the squared residuals, predicted for every row.

    A standard error depends most on how the variance moves with the score and the mean, so
    those get a quadratic surface. The model's own columns follow, if the arm has the rows.
    """
    sample, rows = fit.sample, fit.rows

    def bounded(x: Floats) -> Floats:
        """Nearly linear in the bulk, and flat far out, where a fitted curve would run away."""
        spread = x[rows].std()
        varies = spread > 1e-9 * np.abs(x).max()
        return np.tanh((x - x[rows].mean()) / (2 * spread)) if varies else np.zeros_like(x)

    score, mean, room = bounded(logit(e)), bounded(fit.mean), len(squares) // _ROWS_A_COLUMN
    columns = [score, mean, score**2, score * mean, mean**2]
    columns += map(bounded, sample.columns[fit.design.index[1:]])
    size = max(k for k in (0, 2, 5, len(columns)) if k <= room)
    x, root = np.column_stack([np.ones(sample.n), *columns[:size]]), np.sqrt(fit.w)
    # Fisher scoring, whose weights are constant in this family. Half steps keep it steady.
    projection = np.linalg.pinv(x[rows] * root[:, None], rcond=1e-6) * root
    log_variance, bound = np.zeros(sample.n), np.log(_WIDEST_RATIO)
    for _ in range(_STEPS):
        own = log_variance[rows]
        working = own + (squares * np.exp(-own) - 1) / 2
        log_variance = (x @ (projection @ working)).clip(-bound, bound)
    return np.exp(log_variance)


def fit_noise(fit: GLM, e: Floats, constant: bool) -> Noise:
    """With `constant`, counts are Poisson, and residuals have one spread in the whole arm."""
    family = fit.family.name
    shares, residuals = fit.w / fit.w.sum(), fit.error
    if constant or family == "binomial" or not residuals.any():
        return Noise(np.ones(fit.sample.n), residuals, shares)
    squares = residuals**2 / (fit.mean[fit.rows] if family == "poisson" else 1)
    variance = _relative_variance(fit, e, squares / (shares @ squares))
    # Residuals are smaller than the errors, by the coefficients that were fitted.
    level = (shares @ squares) * len(squares) / (len(squares) - len(fit.design.index))
    variance *= level / (shares @ variance[fit.rows])
    standardized = residuals / np.sqrt(variance[fit.rows])
    standardized -= shares @ standardized
    return Noise(variance, standardized / np.sqrt(shares @ standardized**2), shares)
