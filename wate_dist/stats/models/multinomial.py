"""The multinomial logit: log(e_k / e_last) = x' coef_k, for each arm k but the last."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from wate_dist.stats import across
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.block import Block, OneByOne
from wate_dist.stats.caching import Summed, cached
from wate_dist.stats.models import newton
from wate_dist.stats.models.families import EPSILON
from wate_dist.stats.models.model import DesignMatrix
from wate_dist.stats.models.together import Regression
from wate_dist.stats.sample import Sample

_FLAT = 1e-12  # a direction with this share of the largest curvature has run off to infinity


@dataclass(frozen=True, eq=False)
class Multinomial(Summed):
    """A `Model` with A - 1 linear predictors."""

    sample: Sample
    index: Ints  # the sample's columns that were kept
    design: DesignMatrix  # those columns, made orthonormal
    coef: Floats  # (A - 1, p), of the columns as they are in the sample
    e: Floats  # (A, n)
    whitener: Floats
    aliased: tuple[int, ...]
    separated: bool

    @property
    def rows(self) -> slice:
        return self.sample.everyone

    @cached
    def residuals(self) -> Floats:
        return self.sample.weights * (self.sample.z - self.e)[:-1]

    def curvature(self, rows: slice | Ints) -> Floats:
        e = self.e[:-1, rows]
        return self.sample.weights[rows] * e[:, None] * (np.eye(len(e))[..., None] - e)

    def scores_over(self, block: Block) -> Floats:
        """`e` when it is refitted to each resample, (A, B, n)."""
        if self.separated:
            raise OneByOne
        odds, count = (self.e[:-1] / self.e[-1])[:, None], len(self.e) - 1
        z, basis = self.sample.z[:-1, None].astype(float), np.eye(len(self.design))

        def scores(change: Floats) -> Floats:
            e = np.empty((count + 1, *change.shape[1:]))
            np.multiply(np.exp(change, out=change), odds, out=e[:-1])
            np.divide(1, e[:-1].sum(axis=0) + 1, out=e[-1])
            e[:-1] *= e[-1]
            return e

        def terms(change: Floats) -> tuple[Floats, Floats]:
            e, pairs = scores(change), [(k, j) for k in range(count) for j in range(k + 1)]
            curvature = np.empty((len(pairs), *e.shape[1:]))
            for (k, j), out in zip(pairs, curvature, strict=True):
                np.multiply(e[k], float(k == j) - e[j], out=out)
            return z - e[:-1], curvature

        regression = block.once(self, lambda: Regression.of(self.design, basis, self.rows, count))
        e = scores(regression.refit(block, self.sample.weights, terms))
        return e.clip(EPSILON, 1 - EPSILON, out=e)


def _with_last_arm(predictors: Floats) -> Floats:
    return np.vstack([predictors, np.zeros(predictors.shape[1])])


def _scores(predictors: Floats) -> Floats:
    every = _with_last_arm(predictors)
    odds = np.exp(every - every.max(axis=0))
    return (odds / odds.sum(axis=0)).clip(EPSILON, 1 - EPSILON)


def _hessian(design: DesignMatrix, e: Floats, w: Floats) -> Floats:
    """Block (k, l) is X' diag(w e_k (delta_kl - e_l)) X."""
    p, everyone = len(design), slice(0, len(w))
    hessian = np.zeros((len(e) * p, len(e) * p))
    for part, x in design.chunks(everyone, len(e)):
        stacked = (np.sqrt(w[part]) * e[:, None, part] * x).reshape(len(hessian), -1)
        hessian -= stacked @ stacked.T
    for k, own in enumerate(e):  # directly, since e - e^2 would lose its digits near 1
        hessian[k * p : (k + 1) * p, k * p : (k + 1) * p] = design.gram(
            w * own * (1 - own), everyone
        )
    return hessian


def _whitener(hessian: Floats) -> Floats:
    if (whitener := newton.cholesky_whitener(hessian)) is not None:
        return whitener
    values, vectors = np.linalg.eigh(hessian)
    curved = values > _FLAT * values[-1]
    return (vectors[:, curved] / np.sqrt(values[curved])).T


def fit_multinomial(sample: Sample, columns: Sequence[int] | Ints) -> Multinomial:
    """Every arm must have rows."""
    given, everyone, w, z = (
        DesignMatrix(sample.columns, columns),
        sample.everyone,
        sample.weights,
        sample.z,
    )
    # With orthonormal columns, only separation can make the Hessian ill-conditioned.
    gram, totals = across.total(lambda: (given.gram(w, everyone), z @ w))
    basis, kept = newton.cholesky_whitener(gram), np.ones(len(given), bool)
    if basis is None:
        basis, kept = newton.qr_whitener(newton.triangle_of(given, w, everyone), newton.ALIASED)
    design = DesignMatrix(given.predict(basis, everyone), range(len(basis)))

    def loss(predictors: Floats) -> Floats:
        return w * (logsumexp(_with_last_arm(predictors), axis=0) - (z[:-1] * predictors).sum(0))

    def derivatives() -> tuple[Floats, Floats]:
        e = _scores(predictors)
        return design.project(w * (z - e)[:-1], everyone), _hessian(design, e[:-1], w)

    def fall() -> float:
        return float((w * (z - _scores(predictors + change))[:-1] * change).sum())

    converged = False
    predictors = np.log(totals[:-1] / totals[-1])[:, None] + np.zeros(sample.n)
    for step in range(newton.MAX_STEPS + 1):
        gradient, hessian = across.total(derivatives)
        whitener = _whitener(hessian)
        if converged or step == newton.MAX_STEPS:
            break
        delta = (whitener.T @ (whitener @ gradient.ravel())).reshape(gradient.shape)
        change, safe = design.predict(delta, everyone), newton.SAFE_STEP / 2  # two may move apart
        converged, overshoots = newton.judge(change, delta @ basis, fall, safe)
        predictors += change * (newton.step_length(loss, predictors, change) if overshoots else 1)
    separated = not converged or len(whitener) < whitener.shape[1]
    aliased = tuple(given.index[~kept].tolist())
    coef = across.total(lambda: design.project(w * predictors, everyone)) @ basis[:, kept]
    e = _scores(predictors)
    return Multinomial(sample, given.index[kept], design, coef, e, whitener, aliased, separated)
