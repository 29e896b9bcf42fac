"""A GLM, by R's rules: aliased columns are dropped in order, and Newton stops after 25 steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.block import Block, OneByOne
from wate_dist.stats.caching import cached
from wate_dist.stats.models import newton
from wate_dist.stats.models.design import Design
from wate_dist.stats.models.families import Family
from wate_dist.stats.models.together import Regression
from wate_dist.stats.sample import Sample


@dataclass(frozen=True, eq=False)
class GLM:
    """A `Model` with one linear predictor. It is fitted to `rows`, and predicts for everyone."""

    sample: Sample
    rows: slice
    y: Floats  # (rows,)
    family: Family
    design: Design  # without the aliased columns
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


def fit_glm(
    sample: Sample, columns: Sequence[int] | Ints, rows: slice, y: Floats, family: Family
) -> GLM:
    """Regress `y` on these columns, of which the first is the intercept."""
    design, w = Design(sample.columns, columns), sample.weights[rows]
    coef = np.zeros(len(design))
    average = (w * y).sum() / w.sum() if len(y) else np.nan
    if not family.bounds[0] < average < family.bounds[1]:
        return GLM(sample, rows, y, family, design, coef, np.empty((0, len(coef))), unfitted=True)
    coef[0] = family.link(np.array(average))
    predictor = np.full(len(y), coef[0])
    aliased, moving, vanished, converged = (), design, False, False

    for step in range(newton.MAX_STEPS + 1):
        mean = family.mean(predictor)
        v, r = w * family.curvature(y, mean), w * family.residual(y, mean)
        whitener = newton.cholesky_whitener(moving.gram(v, rows))
        exact = whitener is not None
        if whitener is None:
            least = newton.VANISHED if step else newton.ALIASED
            whitener, kept = newton.qr_whitener(moving, v, rows, least)
            whitener, moving = whitener[:, kept], Design(sample.columns, moving.index[kept])
            if step == 0:
                aliased, design, coef = tuple(design.index[~kept].tolist()), moving, coef[kept]
            vanished = len(moving) < len(design)  # those coefficients stay where they are
        places = np.isin(design.index, moving.index) if vanished else slice(None)
        if step == newton.MAX_STEPS:
            break

        delta = whitener.T @ (whitener @ moving.project(r, rows))
        if family.linear and (exact or step):  # an ill-conditioned fit is refined once
            coef[places] += delta
            converged = True
            break
        change = moving.predict(delta, rows)
        largest, length = np.abs(change).max(), 1.0
        # The loss is convex, so it has fallen if it is still falling at the end of the step.
        long = largest > newton.SAFE_STEP and not family.linear
        if long and (w * family.residual(y, family.mean(predictor + change))) @ change < 0:
            length = newton.step_length(lambda at: w * family.loss(y, at), predictor, change)
        coef[places] += length * delta
        predictor += length * change
        if converged := largest < newton.CONVERGED and not family.linear:
            break

    assert whitener is not None
    if vanished:
        whitener, partial = np.zeros((len(whitener), len(design))), whitener
        whitener[:, places] = partial
    return GLM(sample, rows, y, family, design, coef, whitener, aliased, vanished or not converged)
