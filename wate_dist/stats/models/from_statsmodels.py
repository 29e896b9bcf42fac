"""Outcome families that take their link and their variance function from statsmodels."""

import math
from typing import Any

import numpy as np

from wate_dist.errors import InputError
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.stats.models.families import EPSILON, FAMILIES, Family

NAMED = ("gamma", "tweedie", "negative_binomial")
# The links under which the loss is convex, and the mean stays within its range.
_LINKS = {
    "Gaussian": ["Identity"],
    "Binomial": ["Logit", "Probit", "CLogLog", "LogLog"],
    "Poisson": ["Log"],
    "Gamma": ["Log"],
    "Tweedie": ["Log"],
    "NegativeBinomial": ["Log"],
}
_BINARY = {"probit": "probit", "cloglog": "complementary log-log", "loglog": "log-log"}


class FromStatsmodels(Family):
    """With g the link and v the variance function, r = (y - mean) / (g' v)."""

    def __init__(self, source: Any, name: str, regression: str) -> None:
        self._source, self.name, self.regression = source, name, regression
        self._is_binary = name == "binomial"
        self.bounds = (0, 1) if self._is_binary else (0, math.inf)
        self._allows_zero = name != "gamma" and getattr(source, "var_power", 0) != 2
        self.rule = "zero or more" if self._allows_zero else "positive"
        if self._is_binary or name == "negative_binomial":
            self.rule = "0 or 1" if self._is_binary else "a count"

    def link(self, mean: Floats) -> Floats:
        return np.asarray(self._source.link(mean))

    def mean(self, predictor: Floats) -> Floats:
        mean = self._source.link.inverse(np.minimum(predictor, 100))
        return np.clip(mean, EPSILON, self.bounds[1] - EPSILON)

    def slope(self, mean: Floats) -> Floats:
        return 1 / self._source.link.deriv(mean)

    def loss(self, y: Floats, predictor: Floats) -> Floats:
        return self._source.resid_dev(y, self.mean(predictor)) ** 2 / 2

    def residual(self, y: Floats, mean: Floats) -> Floats:
        return (y - mean) * self.slope(mean) / self._source.variance(mean)

    def curvature(self, y: Floats, mean: Floats) -> Floats:
        """The observed curvature. With the expected one, the sandwich would need a right model."""
        link, variance, slope = self._source.link, self._source.variance, self.slope(mean)
        bend = link.deriv2(mean) * slope + variance.deriv(mean) / variance(mean)
        return np.maximum(slope**2 / variance(mean) * (1 + (y - mean) * bend), 0)

    def allows(self, y: Floats) -> Bools:
        if self._is_binary or self.name == "negative_binomial":
            return FAMILIES["binomial" if self._is_binary else "poisson"].allows(y)
        return y >= 0 if self._allows_zero else y > 0


def by_name(name: str) -> Family:
    from statsmodels.genmod import families  # which takes most of a second

    log = families.links.Log()
    if name == "negative_binomial":
        return adapted(families.NegativeBinomial(log, alpha=1))
    return adapted(families.Gamma(log) if name == "gamma" else families.Tweedie(log, var_power=1.5))


def adapted(source: Any) -> Family:
    kind, link = type(source).__name__, type(source.link).__name__.lower()
    if kind not in _LINKS:
        raise InputError(
            f"The family {kind} has no convex loss, so its fit may not be unique. For a skewed, "
            "positive outcome use family='gamma'."
        )
    if link not in map(str.lower, _LINKS[kind]):
        raise InputError(
            f"The family {kind} cannot have the link {type(source.link).__name__}: its loss is "
            "then not convex, or its mean can leave its range. Use "
            f"{kind}(link=links.{_LINKS[kind][0]}())."
        )
    if link in _BINARY:
        return FromStatsmodels(source, "binomial", _BINARY[link])
    if kind == "Gamma":
        return FromStatsmodels(source, "gamma", "log-link gamma")
    if kind == "NegativeBinomial":
        regression = f"log-link negative binomial (dispersion fixed at {source.alpha:g})"
        return FromStatsmodels(source, "negative_binomial", regression)
    if kind != "Tweedie":
        return FAMILIES[kind.lower()]
    if not 1 <= source.var_power <= 2:
        raise InputError(
            f"A Tweedie family with var_power={source.var_power:g} has no convex loss. Choose a "
            "power from 1 to 2."
        )
    return FromStatsmodels(source, "tweedie", f"log-link Tweedie (power {source.var_power:g})")
