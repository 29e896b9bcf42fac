"""An additive model that finds each term's smoothness itself, and then adds the products it needs.

Every block of columns has a normal prior, whose variance maximizes the marginal likelihood. A block
that explains nothing so shrinks to zero and is dropped, and a strong one is hardly shrunk at all.
That matters, since shrinking a confounder in both the score and the outcome biases an effect.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from wate_dist.stats.arrays import Floats
from wate_dist.stats.models.families import FAMILIES

_KNOTS, _SMOOTH_COLUMNS, _STEPS = 16, 12, 20
_UNDERSMOOTHING = 4  # times the variances, since noise in an outcome model harms less than bias
_MOST_CURVED, _MOST_PRODUCTS = 40, 30
_UPDATES = 4  # of the variances, for each weighted Gram matrix
_DEAD = 0.02  # the degrees of freedom under which a block is dropped
_CLEAR = 3  # the standard errors by which the residuals must call for a product
_FURTHEST = 12  # of a linear predictor on a logarithmic scale


def _limited(predictor: Floats, family: str) -> Floats:
    return predictor if FAMILIES[family].linear else predictor.clip(-_FURTHEST, _FURTHEST)


def link(mean: float, family: str) -> float:
    with np.errstate(divide="ignore"):
        return float(_limited(FAMILIES[family].link(np.array(mean)), family))


def mean_of(predictor: Floats, family: str) -> Floats:
    return FAMILIES[family].mean(_limited(predictor, family))


class Block(NamedTuple):
    values: Floats  # (columns, rows): the training rows, and then those to predict
    variance: float


@dataclass
class _Model:
    y: Floats
    weights: Floats
    family: str
    blocks: list[Block]
    predictor: Floats  # at all rows
    dispersion: float = 1.0

    def block(self, values: Floats) -> Block:
        """Centred, and scaled to a total variance of 1."""
        values = np.atleast_2d(values - values[..., : len(self.y)].mean(axis=-1, keepdims=True))
        size = np.sqrt((values[:, : len(self.y)] ** 2).mean(axis=1).sum())
        return Block(values / max(size, 1e-9), 0.01)

    @property
    def working(self) -> tuple[Floats, Floats]:
        """The weights and the residuals of a Newton step."""
        mean = mean_of(self.predictor[: len(self.y)], self.family)
        variance = FAMILIES[self.family].slope(mean)
        return self.weights * variance, (self.y - mean) / variance

    def _step(self, updates: int) -> tuple[Floats, Floats]:
        """Newton's, with MacKay's updates of the variances. Returns the factors of H^-1/2 X."""
        n, (w, residuals) = len(self.y), self.working
        columns = np.vstack([np.ones(len(self.predictor)), *(own.values for own in self.blocks)])
        owner = np.repeat(np.arange(len(self.blocks)), [len(own.values) for own in self.blocks])
        x, response = columns[:, :n] * np.sqrt(w), (self.predictor[:n] + residuals) * np.sqrt(w)
        gram, pull = x @ x.T, x @ response
        variances = np.array([own.variance for own in self.blocks])
        for _ in range(updates):
            penalties = np.append(1e-9, self.dispersion / variances[owner])
            root = linalg.cholesky(gram + np.diag(penalties), lower=True, check_finite=False)
            whitener = linalg.lapack.dtrtri(root, lower=True)[0]
            beta = whitener.T @ (whitener @ pull)
            freedom = np.bincount(owner, (1 - penalties * (whitener**2).sum(axis=0))[1:])
            variances = (np.bincount(owner, beta[1:] ** 2) / freedom.clip(1e-9)).clip(1e-10, 100)
            if self.family != "binomial":
                squares = ((response - beta @ x) ** 2).sum()
                self.dispersion = max(squares / max(n - 1 - freedom.sum(), 1), 1e-8)
        change = beta @ columns - self.predictor
        self.predictor = self.predictor + (
            change if self.family == "gaussian" else change.clip(-3, 3)
        )
        kept = zip(self.blocks, variances, freedom, strict=True)
        self.blocks = [Block(own.values, v) for own, v, df in kept if df > _DEAD]
        return whitener, x

    def fit(self, steps: int, updates: int = _UPDATES) -> Floats:
        """Returns each training row's predictor as it would be without that row."""
        for _ in range(steps):
            whitener, x = self._step(updates)
        leverage = ((whitener @ x) ** 2).sum(axis=0).clip(0, 0.9)
        return self.predictor[: len(self.y)] - self.working[1] * leverage / (1 - leverage)

    def strengths(self, first: Floats, second: Floats) -> Floats:
        """How clearly the residuals call for each product of two columns, in standard errors."""
        n, (w, residuals) = len(self.y), self.working
        first, second, pulls = first[:, :n], second[:, :n], w * residuals
        spread = np.maximum(pulls**2, w * self.dispersion / 2)
        return np.abs(first * pulls @ second.T) / np.sqrt(first**2 * spread @ second.T**2 + 1e-12)


def _curves(column: Floats, n: int) -> Iterator[Floats]:
    """A smoothing spline without its line, and a staircase."""
    own = column[:n]
    knots = np.unique(np.quantile(own, np.linspace(0, 1, _KNOTS + 1), method="nearest"))
    if len(knots) > _KNOTS:  # quantiles alone would leave the tails stiff
        knots = (knots + np.linspace(knots[0], knots[-1], len(knots))) / 2
    if len(knots) > 2:
        line = np.array([np.ones(len(column)), column.clip(knots[0], knots[-1])])
        hinges = np.maximum(line[1] - knots[1:-1, None], 0)
        hinges -= np.linalg.lstsq(line[:, :n].T, hinges[:, :n].T)[0].T @ line
        yield np.linalg.eigh(hinges[:, :n] @ hinges[:, :n].T)[1].T[-_SMOOTH_COLUMNS:] @ hinges
    edges = np.unique(np.quantile(own, np.arange(1, _STEPS) / _STEPS, method="nearest"))
    if len(edges) > 2:
        yield (column > edges[:, None]).astype(float)


def _products(model: _Model, columns: Floats) -> Iterator[Floats]:
    strengths = np.triu(model.strengths(columns, columns))
    for place in np.argsort(-strengths, axis=None)[:_MOST_PRODUCTS]:
        i, j = np.unravel_index(place, strengths.shape)
        if strengths[i, j] > _CLEAR:
            yield columns[i] * columns[j]


def additive(
    x: Floats, y: Floats, weights: Floats, family: str, arms: Floats
) -> tuple[Floats, Floats]:
    """The linear predictor of each training row without itself, and that of the further rows.

    `x` is standardized, and is (columns, rows), with the training rows first. `arms` has indicators
    of the arms of an outcome, which share the terms but may each depart from them.
    """
    n, mean = len(y), np.average(y, weights=weights)
    model = _Model(y, weights / weights.mean(), family, [], np.full(x.shape[1], link(mean, family)))
    is_curved = np.array([len(np.unique(column[:n])) > 2 for column in x])
    curved = np.flatnonzero(is_curved)
    squares = x[curved] ** 2 - 1
    clues = model.strengths(np.vstack([x[curved], squares]), np.ones((1, x.shape[1])))
    curved = curved[np.argsort(-clues.reshape(2, -1).max(axis=0))[:_MOST_CURVED]]
    terms = [*arms, *x, *(own for j in curved for own in _curves(x[j], n))]
    model.blocks = list(map(model.block, terms))
    model.fit(3)
    centred = (arms - arms[:, :n].mean(axis=1, keepdims=True))[1 if len(arms) == 2 else 0 :]

    def by_arm(blocks: list[Block]) -> list[Block]:
        return [model.block(own.values * arm) for own in blocks for arm in centred]

    strongest = sorted(model.blocks, key=lambda own: -own.variance)
    model.blocks += by_arm(strongest[: _MOST_PRODUCTS // max(len(centred), 1)])
    for _ in range(2):
        new = list(map(model.block, _products(model, x)))
        model.blocks += new + by_arm(new)
        held = model.fit(2)
    if len(arms):
        model.blocks = [Block(own.values, _UNDERSMOOTHING * own.variance) for own in model.blocks]
        held = model.fit(1, updates=1)
    return held, model.predictor[n:]
