"""A GLM, by R's rules: aliased columns are dropped in order, and Newton stops after 25 steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wate_dist.stats import across
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.block import Block, OneByOne
from wate_dist.stats.caching import Summed, cached
from wate_dist.stats.models import newton
from wate_dist.stats.models.families import Family
from wate_dist.stats.models.model import DesignMatrix
from wate_dist.stats.models.together import Regression
from wate_dist.stats.sample import Sample


@dataclass(frozen=True, eq=False)
class GLM(Summed):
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


class _Descent:
    """A fit's predictor, as Newton's steps move it."""

    def __init__(self, w: Floats, y: Floats, family: Family, rows: slice, start: float) -> None:
        self.w, self.y, self.family, self.rows = w, y, family, rows
        self.predictor = np.full(len(y), start)

    def _residuals(self, mean: Floats) -> Floats:
        return self.w * self.family.residual(self.y, mean)

    def gradient_and_hessian(self, design: DesignMatrix) -> tuple[Floats, Floats]:
        def own() -> tuple[Floats, Floats]:
            mean = self.family.mean(self.predictor)
            v = self.w * self.family.curvature(self.y, mean)
            return design.project(self._residuals(mean), self.rows), design.gram(v, self.rows)

        return across.total(own)

    def triangle(self, design: DesignMatrix) -> Floats:
        v = self.w * self.family.curvature(self.y, self.family.mean(self.predictor))
        return newton.triangle_of(design, v, self.rows)

    def step(self, design: DesignMatrix, delta: Floats) -> tuple[float, bool]:
        """Returns how much of the step was taken, and whether the fit has converged."""
        change, length = design.predict(delta, self.rows), 1.0

        def fall() -> float:
            return float(self._residuals(self.family.mean(self.predictor + change)) @ change)

        def loss(predictor: Floats) -> Floats:
            return self.w * self.family.loss(self.y, predictor)

        verdict = newton.Verdict(False, False)
        if not self.family.linear:
            verdict = newton.judge(change, delta, fall)
        if verdict.overshoots:
            length = newton.step_length(loss, self.predictor, change)
        self.predictor += length * change
        return length, verdict.converged


def fit_glm(
    sample: Sample, columns: Sequence[int] | Ints, rows: slice, y: Floats, family: Family
) -> GLM:
    """Regress `y` on these columns, of which the first is the intercept."""
    w, moving = sample.weights[rows], DesignMatrix(sample.columns, columns)
    index, coef = moving.index, np.zeros(len(moving))
    weight, weighted = across.total(lambda: (w.sum(), (w * y).sum()))
    average = weighted / weight if weight else np.nan
    if not family.bounds[0] < average < family.bounds[1]:
        return GLM(sample, rows, y, family, moving, coef, np.empty((0, len(coef))), unfitted=True)
    coef[0] = family.link(np.array(average))
    descent = _Descent(w, y, family, rows, coef[0])
    aliased, vanished, converged = (), False, False

    for step in range(newton.MAX_STEPS + 1):
        gradient, hessian = descent.gradient_and_hessian(moving)
        whitener = newton.cholesky_whitener(hessian)
        exact = whitener is not None
        if whitener is None:
            least = newton.VANISHED if step else newton.ALIASED
            whitener, kept = newton.qr_whitener(descent.triangle(moving), least)
            whitener, gradient = whitener[:, kept], gradient[kept]
            moving = DesignMatrix(sample.columns, moving.index[kept])
            if step == 0:
                aliased, index, coef = tuple(index[~kept].tolist()), index[kept], coef[kept]
            vanished = len(gradient) < len(index)  # those coefficients stay where they are
        places = np.isin(index, moving.index) if vanished else slice(None)
        if step == newton.MAX_STEPS:
            break

        delta = whitener.T @ (whitener @ gradient)
        if family.linear and (exact or step):  # an ill-conditioned fit is refined once
            length, converged = 1.0, True
        else:
            length, converged = descent.step(moving, delta)
        coef[places] += length * delta
        if converged:
            break

    assert whitener is not None
    if vanished:
        whitener, partial = np.zeros((len(whitener), len(index))), whitener
        whitener[:, places] = partial
    design, separated = DesignMatrix(sample.columns, index), vanished or not converged
    return GLM(sample, rows, y, family, design, coef, whitener, aliased, separated)
