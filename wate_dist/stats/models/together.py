"""Newton's method for many resamples at once, each starting from the full-sample fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.block import Block, OneByOne
from wate_dist.stats.models.model import DesignMatrix

MAX_STEPS = 9
_LAST_STEP = 2e-4  # in any linear predictor. The next step would be about its square
_LEAST_PIVOT = 1e-3  # of the Hessian's Cholesky factor, where the full sample's are about 1
_WORST_CONDITION = 1e5
_MOST_PRODUCTS = 2**23  # with more, the arithmetic outweighs what a block saves

# From some problems' numbers and their coefficients' changes, their gradients and Hessians.
Derivatives = Callable[[Ints | slice, Floats], tuple[Floats, Floats]]
# From the changes of the linear predictors (K, B, rows): for a case weight of 1, the residuals
# (K, B, rows), and the lower triangle of the curvature (K (K + 1) / 2, B, rows).
Terms = Callable[[Floats], tuple[Floats, Floats]]


def solve(derivatives: Derivatives, shape: tuple[int, int], reach: float) -> tuple[Floats, Bools]:
    """The changes of the coefficients (problems, p), and which problems converged.

    `reach` bounds how far a step of length 1 moves a predictor. It is 0 if one step is exact.
    """
    change, converged = np.zeros(shape), np.zeros(shape[0], bool)
    live, identity = np.arange(shape[0]), np.eye(shape[1])
    for _ in range(MAX_STEPS):
        chosen = live if len(live) < shape[0] else slice(None)
        gradient, hessian = derivatives(chosen, change[chosen])
        sound = np.isfinite(hessian).all(axis=(1, 2))
        hessian[~sound] = identity
        ridge = 1e-12 * (1 + hessian.trace(axis1=1, axis2=2))[:, None, None] * identity
        try:
            pivots = np.linalg.cholesky(hessian + ridge).diagonal(axis1=1, axis2=2)
        except np.linalg.LinAlgError:
            break
        sound &= (pivots.min(axis=1) > _LEAST_PIVOT) & (ridge[:, 0, 0] < 1e-8)
        hessian[~sound] = identity
        step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
        change[chosen] += step
        moved = reach * np.sqrt(np.vecdot(step, step))
        converged[chosen] = sound & (moved < _LAST_STEP)
        if not len(live := live[sound & (moved >= _LAST_STEP)]):
            break
    change[~converged] = 0
    return change, converged


@dataclass(frozen=True)
class Regression:
    """A model's columns, in coordinates that make its Hessian about the identity."""

    x: Floats  # (p, n)
    rows: slice
    products: Floats  # (rows, pairs of columns)
    places: Ints  # (K p, K p): where each entry of the Hessian is among the sums of those
    reach: float

    @classmethod
    def of(cls, design: DesignMatrix, basis: Floats, rows: slice, predictors: int = 1) -> Self:
        p, n = len(basis), design.columns.shape[1]
        if n * p * p > 2 * _MOST_PRODUCTS or np.linalg.cond(basis) > _WORST_CONDITION:
            raise OneByOne
        x = design.predict(basis, slice(0, n))
        own, (left, right) = x[:, rows], np.tril_indices(p)
        ones = np.ones((predictors, predictors), np.int64)
        places = np.kron(_in_triangle(predictors) * len(left), np.ones((p, p), np.int64))
        places += np.kron(ones, _in_triangle(p))
        reach = float(np.sqrt((own**2).sum(axis=0).max()))
        return cls(x, rows, (own[left] * own[right]).T, places, reach)

    def refit(
        self,
        block: Block,
        weights: Floats,
        terms: Terms,
        *,
        linear: bool = False,
        pull: Floats | None = None,
    ) -> Floats:
        """How far each resample moves every row's predictors, (K, B, n).

        `weights` are the case weights of the model's rows. `pull` (B, p) is added to the gradient.
        """
        x, p = self.x[:, self.rows], len(self.x)
        cases, predictors = block.counts[:, self.rows] * weights, len(self.places) // p

        def by_predictor(change: Floats) -> Floats:
            return np.ascontiguousarray(change.reshape(-1, predictors, p).swapaxes(0, 1))

        def derivatives(live: Ints | slice, change: Floats) -> tuple[Floats, Floats]:
            own = cases[live]
            # At the start, all resamples have the same terms.
            residuals, curvature = terms(by_predictor(change if change.any() else change[:1]) @ x)
            gradient = ((residuals * own) @ x.T).swapaxes(0, 1).reshape(len(own), -1)
            sums = ((curvature * own) @ self.products).swapaxes(0, 1).reshape(len(own), -1)
            return gradient if pull is None else gradient + pull[live], sums[:, self.places]

        shape = len(block), len(self.places)
        change, converged = solve(derivatives, shape, 0 if linear else self.reach)
        block.unsettled |= ~converged
        return by_predictor(change) @ self.x


def _in_triangle(size: int) -> Ints:
    """For each entry of a symmetric matrix, its place in the lower triangle read by rows."""
    larger, smaller = (f.outer(np.arange(size), np.arange(size)) for f in (np.maximum, np.minimum))
    return larger * (larger + 1) // 2 + smaller
