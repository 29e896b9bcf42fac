"""GLM families. All that the package knows about one is in its class."""

import math
from abc import ABC, abstractmethod

import numpy as np

from wate_dist.stats.arrays import Bools, Floats

EPSILON = 2.0**-52  # how far means are kept from the edge of their range, as in R's glm


class Family(ABC):
    name: str
    regression: str  # as a methods paragraph calls it
    bounds = (-math.inf, math.inf)  # of the mean
    rule = "a number"  # what `allows` asks of an outcome, in words
    linear = False  # one Newton step solves it

    @property
    def title(self) -> str:
        """The name within a sentence."""
        return self.regression if self.regression.lower() == self.name else self.name

    @abstractmethod
    def link(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def mean(self, predictor: Floats) -> Floats: ...

    @abstractmethod
    def slope(self, mean: Floats) -> Floats:
        """d mean / d predictor."""

    @abstractmethod
    def loss(self, y: Floats, predictor: Floats) -> Floats:
        """The negative log-likelihood, up to a constant. It must be convex."""

    # These two are -d loss / d predictor and d^2 loss / d predictor^2. They are written for a
    # canonical link, so a family with another replaces them.
    def residual(self, y: Floats, mean: Floats) -> Floats:
        return y - mean

    def curvature(self, y: Floats, mean: Floats) -> Floats:
        return self.slope(mean)

    def allows(self, y: Floats) -> Bools:
        return np.isfinite(y)


def _exp(x: Floats) -> Floats:
    return np.exp(np.minimum(x, 300))


class Gaussian(Family):
    name, regression, linear = "gaussian", "linear", True

    def link(self, mean: Floats) -> Floats:
        return mean

    def mean(self, predictor: Floats) -> Floats:
        return predictor

    def slope(self, mean: Floats) -> Floats:
        return np.ones(mean.shape)

    def loss(self, y: Floats, predictor: Floats) -> Floats:
        return (y - predictor) ** 2 / 2


class Binomial(Family):
    name, regression, bounds, rule = "binomial", "logistic", (0, 1), "0 or 1"

    def link(self, mean: Floats) -> Floats:
        return np.log(mean / (1 - mean))

    def mean(self, predictor: Floats) -> Floats:
        return np.minimum(np.maximum(1 / (1 + _exp(-predictor)), EPSILON), 1 - EPSILON)

    def slope(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def loss(self, y: Floats, predictor: Floats) -> Floats:
        return np.maximum(predictor, 0) + np.log1p(np.exp(-np.abs(predictor))) - y * predictor

    def allows(self, y: Floats) -> Bools:
        return (y == 0) | (y == 1)


class Poisson(Family):
    name, regression, bounds, rule = "poisson", "Poisson", (0, math.inf), "a count"

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, predictor: Floats) -> Floats:
        return np.maximum(_exp(predictor), EPSILON)

    def slope(self, mean: Floats) -> Floats:
        return mean

    def loss(self, y: Floats, predictor: Floats) -> Floats:
        return _exp(predictor) - y * predictor

    def allows(self, y: Floats) -> Bools:
        return (y >= 0) & (y % 1 == 0)


FAMILIES: dict[str, Family] = {each.name: each for each in (Gaussian(), Binomial(), Poisson())}
