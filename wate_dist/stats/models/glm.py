"""A GLM, by R's rules: aliased columns are dropped in order, and Newton stops after 25 steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wate_dist.stats.arrays import Bools, Floats, Ints, total
from wate_dist.stats.block import Block, OneByOne
from wate_dist.stats.caching import cached
from wate_dist.stats.models import newton
from wate_dist.stats.models.families import Family
from wate_dist.stats.models.model import DesignMatrix
from wate_dist.stats.models.together import Regression
from wate_dist.stats.sample import Sample


@dataclass(frozen=True, eq=False)
class GLM:
    """A `Model` with one linear predictor. It is fitted to `rows`, and predicts for everyone."""

    sample: Sample
    rows: slice
    y: Floats  # (rows,)
    family: Family
    design: DesignMatrix  # without the aliased columns
    coef: Floats  # (p,)
    whitener: Floats
    aliased: tuple[int, ...] = ()
    separated: bool = False
    unfitted: bool = False  # it had no rows, or no events

    @property
    def w(self) -> Floats:
        return self.sample.weights[self.rows]

    @cached
    def mean(self) -> Floats:
        """(n,)."""
        return self.family.mean(self.design.predict(self.coef, self.sample.everyone))

    @cached
    def error(self) -> Floats:
        """y - mean, (rows,)."""
        return self.y - self.mean[self.rows]

    @cached
    def residuals(self) -> Floats:
        return (self.w * self.family.residual(self.y, self.mean[self.rows]))[None]

    @cached
    def _working_weights(self) -> Floats:
        v = np.zeros(self.sample.n)
        v[self.rows] = self.curvature(self.rows)
        return v

    def curvature(self, rows: slice | Ints) -> Floats:
        if rows is self.rows:  # the usual case, which is asked once
            return (self.w * self.family.curvature(self.y, self.mean[rows]))[None, None]
        return self._working_weights[rows][None, None]

    def means_over(self, block: Block) -> Floats:
        """`mean` when it is refitted to each resample, (B, n)."""
        if self.separated or self.unfitted:
            raise OneByOne
        family, start = self.family, self.design.predict(self.coef, self.sample.everyone)

        def terms(change: Floats) -> tuple[Floats, Floats]:
            change += start[self.rows]
            # A family is written for flat arrays.
            y, mean = np.tile(self.y, change.shape[1]), family.mean(change.ravel())
            residuals, curvature = family.residual(y, mean), family.curvature(y, mean)
            return residuals.reshape(change.shape), curvature.reshape(change.shape)

        regression = block.once(self, lambda: Regression.of(self.design, self.whitener, self.rows))
        predictors = regression.refit(block, self.w, terms, linear=family.linear)[0]
        predictors += start
        return family.mean(predictors.ravel()).reshape(predictors.shape)


class Share:
    """The rows that one part of a table has in a fit. Its methods give partial sums."""

    def __init__(
        self, sample: Sample, columns: Sequence[int] | Ints, rows: slice, y: Floats, family: Family
    ) -> None:
        self.sample, self.rows, self.y, self.family = sample, rows, y, family
        self.w, self.moving = sample.weights[rows], DesignMatrix(sample.columns, columns)
        self.predictor, self._change = np.zeros((2, len(y)))

    def sums(self) -> tuple[Floats, Floats]:
        """Of the gradient and the Hessian."""
        mean = self.family.mean(self.predictor)
        self._v = self.w * self.family.curvature(self.y, mean)
        gradient = self.moving.project(self.w * self.family.residual(self.y, mean), self.rows)
        return gradient, self.moving.gram(self._v, self.rows)

    def triangle(self) -> Floats:
        return newton.triangle_of(self.moving, self._v, self.rows)

    def aim(self, delta: Floats) -> float:
        """Take this change of the coefficients as the step. Returns a predictor's largest."""
        self._change = self.moving.predict(delta, self.rows)
        return np.abs(self._change).max(initial=0)

    def fall_at_the_end(self) -> float:
        """How fast the loss is falling at the end of the step."""
        mean = self.family.mean(self.predictor + self._change)
        return float((self.w * self.family.residual(self.y, mean)) @ self._change)

    def loss_rise(self, length: float) -> float:
        def loss(predictor: Floats) -> Floats:
            return self.w * self.family.loss(self.y, predictor)

        return newton.loss_rise(loss, self.predictor, self._change, length)

    def move(self, length: float) -> None:
        self.predictor += length * self._change

    def model(self, index: Ints, *fit: Any, **flags: Any) -> GLM:
        design = DesignMatrix(self.sample.columns, index)
        return GLM(self.sample, self.rows, self.y, self.family, design, *fit, **flags)


def _drop_columns(shares: Sequence[Share], least: float) -> tuple[Floats, Bools]:
    """For a Hessian that is ill-conditioned: its whitener, and which columns go on moving."""
    triangle: Any = np.linalg.qr(np.vstack([own.triangle() for own in shares]), mode="r")
    whitener, kept = newton.qr_whitener(triangle, least)
    for own in shares:
        own.moving = DesignMatrix(own.sample.columns, own.moving.index[kept])
    return whitener[:, kept], kept


def fit_shares(shares: Sequence[Share]) -> list[GLM]:
    """One model, as each part sees it. The parts' columns must be on one scale."""
    family, index = shares[0].family, shares[0].moving.index
    coef, weight = np.zeros(len(index)), sum(own.w.sum() for own in shares)
    average = sum((own.w * own.y).sum() for own in shares) / weight if weight else np.nan
    if not family.bounds[0] < average < family.bounds[1]:
        return [own.model(index, coef, np.empty((0, len(coef))), unfitted=True) for own in shares]
    coef[0] = family.link(np.array(average))
    for own in shares:
        own.predictor += coef[0]
    aliased, vanished, converged = (), False, False

    for step in range(newton.MAX_STEPS + 1):
        gradient, hessian = map(total, zip(*[own.sums() for own in shares], strict=True))
        whitener = newton.cholesky_whitener(hessian)
        exact = whitener is not None
        if whitener is None:
            whitener, kept = _drop_columns(shares, newton.VANISHED if step else newton.ALIASED)
            gradient = gradient[kept]
            if step == 0:
                aliased, index, coef = tuple(index[~kept].tolist()), index[kept], coef[kept]
            vanished = len(gradient) < len(index)  # those coefficients stay where they are
        places = np.isin(index, shares[0].moving.index) if vanished else slice(None)
        if step == newton.MAX_STEPS:
            break

        delta = whitener.T @ (whitener @ gradient)
        if family.linear and (exact or step):  # an ill-conditioned fit is refined once
            coef[places] += delta
            converged = True
            break
        largest, length = max(own.aim(delta) for own in shares), 1.0
        # The loss is convex, so it has fallen if it is still falling at the end of the step.
        long = largest > newton.SAFE_STEP and not family.linear
        if long and sum(own.fall_at_the_end() for own in shares) < 0:
            length = newton.step_length(lambda at: sum(own.loss_rise(at) for own in shares))
        coef[places] += length * delta
        for own in shares:
            own.move(length)
        if converged := largest < newton.CONVERGED and not family.linear:
            break

    assert whitener is not None
    if vanished:
        whitener, partial = np.zeros((len(whitener), len(index))), whitener
        whitener[:, places] = partial
    separated = vanished or not converged
    return [own.model(index, coef, whitener, aliased, separated=separated) for own in shares]


def fit_glm(
    sample: Sample, columns: Sequence[int] | Ints, rows: slice, y: Floats, family: Family
) -> GLM:
    """Regress `y` on these columns, of which the first is the intercept."""
    return fit_shares([Share(sample, columns, rows, y, family)])[0]
