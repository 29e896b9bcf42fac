"""Canonical links of the three families. Their inverses avoid libm, which would not vectorize.

All but `link` and `loss` take `Lanes` as well as plain numbers.
"""

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.fast.jit import helper, leaf
from wate_dist.stats.fast.lanes import Lanes, exponent, if_less, ldexp, rint
from wate_dist.stats.models.families import EPSILON

GAUSSIAN, BINOMIAL, POISSON = range(3)  # as in FAMILY_CODES
LARGEST_LOGIT = np.log((1 - EPSILON) / EPSILON)
_LEAST_LOG, _LOG_2 = np.log(EPSILON), np.log(2)
# 2 artanh(z) / z as a polynomial in z^2, for z up to 1/3.
_ARTANH = tuple(
    np.polynomial.Chebyshev.interpolate(lambda s: 2 * np.arctanh(s**0.5) / s**0.5, 7, [0, 1 / 9])
    .convert(kind=np.polynomial.Polynomial)
    .coef
)


@leaf
def clip(x: Lanes, low: float, high: float) -> Lanes:
    x = if_less(low, x, x, low)
    return if_less(x, high, x, high)


@leaf
def _exp_as_fraction(x: Lanes) -> tuple[Lanes, Lanes]:
    """For |x| < 700, by Pade's approximant."""
    k = rint(x * (1 / _LOG_2))
    r = x - k * _LOG_2
    s = r * r
    even, odd = 1 + s * (1 / 9 + s * (1 / 1008)), r * (1 / 2 + s * (1 / 72 + s * (1 / 30240)))
    return ldexp(even + odd, k), even - odd


@leaf
def exp(x: Lanes) -> Lanes:
    above, below = _exp_as_fraction(x)
    return above / below


@leaf
def minus_log_rest(x: Lanes) -> Lanes:
    """-log(1 - x), for x from 0 to 1/2."""
    z, c = x / (2 - x), _ARTANH
    s = z * z
    t = s * s
    even = c[0] + t * (c[2] + t * (c[4] + t * c[6]))
    return z * (even + s * (c[1] + t * (c[3] + t * (c[5] + t * c[7]))))


@leaf
def minus_log(x: Lanes) -> Lanes:
    """-log(x), for a normal positive x."""
    k = exponent(x)
    return minus_log_rest(1 - ldexp(x, 0 - k)) - k * _LOG_2


@leaf
def mean(predictor: Lanes, family: int) -> Lanes:
    """The inverse link of a binomial or Poisson model."""
    if family == BINOMIAL:  # a separated fit shows any rounding that differs from NumPy's here
        return 1 / (1 + exp(0 - clip(predictor, -LARGEST_LOGIT, LARGEST_LOGIT)))
    return exp(clip(predictor, _LEAST_LOG, 300.0))


@leaf
def regular_mean(predictor: Lanes, family: int) -> Lanes:
    """`mean` with one division less, for a fit that is not separated."""
    if family != BINOMIAL:
        return mean(predictor, family)
    above, below = _exp_as_fraction(clip(predictor, -LARGEST_LOGIT, LARGEST_LOGIT))
    return above / (above + below)


@leaf
def to_means(values: Floats, family: int) -> None:
    """Turn a vector of linear predictors into means, in place."""
    if family != GAUSSIAN:
        for i in range(len(values)):
            values[i] = mean(values[i], family)


@leaf
def variance(mean: Lanes, family: int) -> Lanes:
    """Of a binomial or Poisson model. Under a canonical link it is also d mean / d predictor."""
    return mean * (1 - mean) if family == BINOMIAL else mean


@helper
def link(mean: float, family: int) -> float:
    if family == BINOMIAL:
        return np.log(mean / (1 - mean))
    return np.log(mean) if family == POISSON else mean


@helper
def loss(predictor: float, y: float, family: int) -> float:
    """One row's negative log-likelihood, up to a constant, for a binomial or Poisson model."""
    if family == BINOMIAL:
        return max(predictor, 0.0) + np.log1p(np.exp(-abs(predictor))) - y * predictor
    return np.exp(min(predictor, 300.0)) - y * predictor
