"""Canonical links of the three families, written so that loops over them vectorize."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from wate_dist.stats.arrays import Floats
from wate_dist.stats.fast.jit import helper, leaf
from wate_dist.stats.models.families import EPSILON

GAUSSIAN, BINOMIAL, POISSON = range(3)  # as in FAMILY_CODES


def _bit_cast(_context: Any, value: Any) -> Any:
    target = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return target(value), generate


_reinterpret: Any = intrinsic(_bit_cast)  # a float64's bits as an int64, and the reverse


@helper
def exp(x: float) -> float:
    """exp(x) as 2^k times a Taylor polynomial, since calls to libm's would stay scalar."""
    x = x if x > -300.0 else -300.0
    x = x if x < 300.0 else 300.0
    k = np.floor(x * 1.4426950408889634 + 0.5)
    r = x - k * 0.6931471805599453
    s = r * r
    even = 1 / 720 + s * (1 / 40320 + s * (1 / 3628800 + s * (1 / 479001600)))
    even = 1 + s * (1 / 2 + s * (1 / 24 + s * even))
    odd = 1 / 5040 + s * (1 / 362880 + s * (1 / 39916800))
    odd = 1 + s * (1 / 6 + s * (1 / 120 + s * odd))
    return (even + r * odd) * _reinterpret((np.int64(np.int32(k)) + 1023) << 52)


@helper
def log(x: float) -> float:
    """log(x) for a normal positive x, from x = 2^k f with f near 1 and the series of artanh."""
    bits = _reinterpret(x)
    k = (bits - 0x3FE6A09E667F3BCD) >> 52  # the bits of sqrt(1/2)
    f = _reinterpret(bits - (k << 52))
    r = (f - 1) / (f + 1)
    s = r * r
    t = s * s
    even = 2 + t * (2 / 5 + t * (2 / 9 + t * (2 / 13 + t * (2 / 17))))
    odd = 2 / 3 + t * (2 / 7 + t * (2 / 11 + t * (2 / 15)))
    return np.int32(k) * 0.6931471805599453 + r * (even + s * odd)


@leaf
def mean(predictor: float, family: int) -> float:
    """The inverse link of a binomial or Poisson model."""
    if family == BINOMIAL:
        value = 1 / (1 + exp(-predictor))
        value = value if value < 1 - EPSILON else 1 - EPSILON
    else:
        value = exp(predictor)
    return value if value > EPSILON else EPSILON


@leaf
def to_means(values: Floats, family: int) -> None:
    """Turn a vector of linear predictors into means, in place."""
    if family != GAUSSIAN:
        for i in range(len(values)):
            values[i] = mean(values[i], family)


@helper
def variance(mean: float, family: int) -> float:
    """The variance function, which under a canonical link is also d mean / d predictor."""
    if family == BINOMIAL:
        return mean * (1 - mean)
    return mean if family == POISSON else 1.0


@helper
def link(mean: float, family: int) -> float:
    if family == BINOMIAL:
        return np.log(mean / (1 - mean))
    return np.log(mean) if family == POISSON else mean


@helper
def loss(predictor: float, y: float, family: int) -> float:
    """One row's negative log-likelihood, up to a constant, for a binomial or Poisson model."""
    if family == BINOMIAL:
        return max(predictor, 0.0) + np.log1p(exp(-abs(predictor))) - y * predictor
    return exp(predictor) - y * predictor
