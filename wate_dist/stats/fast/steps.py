"""Newton steps for a block of resamples, from their gradients and packed Hessians."""

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.fast import lanes
from wate_dist.stats.fast.jit import kernel, leaf, routine
from wate_dist.stats.fast.lanes import Lanes, fabs, if_less
from wate_dist.stats.fast.products import lanes_tile
from wate_dist.stats.models.newton import PIVOT_FLOOR

TOLERANCE = 2e-8  # bound on the root mean square error left in the linear predictors


@leaf
def _packed(j: int, k: int) -> int:
    return j * (j + 1) // 2 + k


@routine
def _factor(a: Lanes, p: int) -> None:
    """Cholesky's, in place, with inverted diagonals. An ill-conditioned one solves to NaN."""
    for j in range(p):
        for k in range(j + 1):
            for g in range(a.shape[1]):
                rest = entry = a[_packed(j, k), g]
                for i in range(k):
                    rest -= a[_packed(j, i), g] * a[_packed(k, i), g]
                if k < j:
                    a[_packed(j, k), g] = rest * a[_packed(k, k), g]
                else:
                    inverse = 1 / lanes.sqrt(rest)
                    a[_packed(j, j), g] = if_less(PIVOT_FLOOR * entry, rest, inverse, np.nan)


@routine
def _substitute(a: Lanes, x: Lanes) -> None:
    """Solve each resample's factored system in place."""
    for j in range(len(x)):
        for g in range(a.shape[1]):
            rest = x[j, g]
            for k in range(j):
                rest -= a[_packed(j, k), g] * x[k, g]
            x[j, g] = rest * a[_packed(j, j), g]
    for j in range(len(x) - 1, -1, -1):
        for g in range(a.shape[1]):
            rest = x[j, g]
            for k in range(j + 1, len(x)):
                rest -= a[_packed(k, j), g] * x[k, g]
            x[j, g] = rest * a[_packed(j, j), g]


@kernel
def solve(matrices: Floats, vectors: Floats) -> None:
    """In place; `vectors` is (p, B). It is NaN where a matrix is ill-conditioned."""
    _factor(lanes.over(matrices), len(vectors))
    _substitute(lanes.over(matrices), lanes.over(vectors))


@leaf
def _dot(a: Lanes, b: Lanes) -> Lanes:
    total = a[0] * b[0]
    for j in range(1, len(a)):
        total += a[j] * b[j]
    return total


@leaf
def _furthest(step: Lanes, reach: Floats) -> Lanes:
    """A bound on how far the step moves any linear predictor."""
    total = fabs(step[0]) * reach[0]
    for j in range(1, len(reach)):
        total += fabs(step[j]) * reach[j]
    return total


@kernel
def advance(
    gradients: Floats,
    hessians: Floats,
    fresh: bool,
    third: Floats,
    reach: Floats,
    information: float,
    coefs: Floats,
    progress: Floats,
) -> None:
    """Take a step in `coefs` (p, B). Hessians that are `fresh` are factored in place.

    `progress` (2, B) holds the drift, which bounds the predictors' moves since the Hessian was
    formed, and then a bound on the error left in them. `reach` is each column's largest size.

    `third`, unless it is empty, is half the full-sample loss's third derivative, (p, p, p). It
    bends the step as Chebyshev's method does, which saves a pass. It has no say in convergence.
    """
    gradient, hessian, at = lanes.over(gradients), lanes.over(hessians), lanes.over(coefs)
    drift, left = lanes.over(progress)[0], lanes.over(progress)[1]
    p, groups = at.shape
    step, bend = lanes_tile(p, groups), lanes_tile(p, groups)
    if fresh:
        _factor(hessian, p)
    for j in range(p):
        for g in range(groups):
            step[j, g] = gradient[j, g]
    _substitute(hessian, step)
    for g in range(groups):
        for j in range(p):
            at[j, g] += step[j, g]
        drift[g] = if_less(0, fresh, 0, drift[g]) + _furthest(step[:, g], reach)
        # No row's weight is off by more than the factor exp(drift), so at most that share of the
        # step remains. Under separation the step vanishes but the drift does not.
        left[g] = lanes.sqrt(fabs(_dot(step[:, g], gradient[:, g])) / information) * drift[g]
    if len(third) == 0:
        return
    for j in range(p):
        for g in range(groups):
            total = step[0, g] * _dot(step[:, g], third[j, 0])
            for k in range(1, p):
                total += step[k, g] * _dot(step[:, g], third[j, k])
            bend[j, g] = total
    _substitute(hessian, bend)
    for g in range(groups):
        bent = _furthest(bend[:, g], reach)
        helps = if_less(left[g], TOLERANCE, 0, if_less(bent, drift[g] / 2, 1, 0))
        drift[g] += helps * bent
        for j in range(p):
            at[j, g] -= helps * bend[j, g]
