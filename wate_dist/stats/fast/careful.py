"""The compiled twin of `models.glm.fit_glm`, for the resamples that the batched path hands back.

In small samples that is most of them, and NumPy's overhead would be most of their time.
"""

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats, Ints
from wate_dist.stats.fast import links
from wate_dist.stats.fast.jit import helper, kernel, routine
from wate_dist.stats.fast.products import add_inner, tile
from wate_dist.stats.models.newton import (
    ALIASED,
    CONVERGED,
    MAX_STEPS,
    PIVOT_FLOOR,
    SAFE_STEP,
    VANISHED,
)

REGULAR, RANK_DEFICIENT, SEPARATED, UNFITTED = 0, 1, 2, 4  # bits of a fit's condition
CHUNK = 256  # rows at a time, so that the tiles stay in cache


@routine
def cholesky(gram: Floats, active: Bools, lower: Floats) -> bool:
    """Factor the active rows and columns of `gram`. False if it is too ill-conditioned."""
    p = len(active)
    for j in range(p):
        for k in range(p):
            lower[j, k] = 0.0
        if not active[j]:
            continue
        for k in range(j + 1):
            if not active[k]:
                continue
            rest = gram[j, k]
            for i in range(k):
                rest -= lower[j, i] * lower[k, i]
            if k < j:
                lower[j, k] = rest / lower[k, k]
            elif rest > PIVOT_FLOOR * gram[j, j]:
                lower[j, j] = np.sqrt(rest)
            else:
                return False
    return True


@routine
def solve(lower: Floats, active: Bools, vector: Floats) -> None:
    """Solve (lower lower') x = vector in place, with x = 0 outside the active set."""
    p = len(active)
    for j in range(p):
        rest = vector[j]
        for k in range(j):
            rest -= lower[j, k] * vector[k]
        vector[j] = rest / lower[j, j] if active[j] else 0.0
    for j in range(p - 1, -1, -1):
        rest = vector[j]
        for k in range(j + 1, p):
            rest -= lower[k, j] * vector[k]
        vector[j] = rest / lower[j, j] if active[j] else 0.0


@routine
def _predict(x: Floats, coef: Floats, out: Floats) -> None:
    for start in range(0, len(out), 8 * CHUNK):
        part = out[start : start + 8 * CHUNK]
        for i in range(len(part)):
            part[i] = 0.0
        for j in range(len(x)):
            column, b = x[j, start:], coef[j]
            for i in range(len(part)):
                part[i] += b * column[i]


@routine
def _normal_equations(x: Floats, v: Floats, r: Floats, scaled: Floats, out: Floats) -> None:
    """Write X'VX beside X'r into `out`, which is (p, p + 1). `scaled` is work space."""
    p = len(x)
    out[:] = 0.0
    for start in range(0, len(v), CHUNK):
        m, weight, residual = min(CHUNK, len(v) - start), v[start:], r[start:]
        for j in range(p):
            column = x[j, start:]
            for i in range(m):
                scaled[j, i] = column[i] * weight[i]
        for i in range(m):
            scaled[p, i] = residual[i]
        add_inner(x, start, scaled, m, out)


@routine
def _orthogonal_factor(q: Floats, v: Floats, least: float, active: Bools, lower: Floats) -> None:
    """Factor X'VX by modified Gram-Schmidt, deactivating columns with too little left.

    `q` holds X, and is overwritten.
    """
    p, n = len(active), len(v)
    lower[:] = 0.0
    for j in range(p):
        if not active[j]:
            continue
        before = after = 0.0
        for i in range(n):
            before += v[i] * q[j, i] * q[j, i]
        column = q[j]
        for k in range(j):
            if active[k]:
                basis, overlap = q[k], 0.0
                for i in range(n):
                    overlap += v[i] * basis[i] * column[i]
                lower[j, k] = overlap / lower[k, k]
                share = lower[j, k] / lower[k, k]
                for i in range(n):
                    column[i] -= share * basis[i]
        for i in range(n):
            after += v[i] * column[i] * column[i]
        active[j] = after > least * least * before
        lower[j, j] = np.sqrt(after)


@routine
def _step_length(
    eta: Floats, change: Floats, y: Floats, w: Floats, family: int, means: Floats
) -> float:
    """Halve a long Newton step until it no longer lowers the likelihood. `means` is work space."""
    length = 1.0
    for _ in range(40):
        # The loss is convex, so it has fallen if it is still falling; that needs no logarithm.
        for i in range(len(y)):
            means[i] = eta[i] + length * change[i]
        links.to_means(means, family)
        slope = 0.0
        for i in range(len(y)):
            slope += w[i] * (means[i] - y[i]) * change[i]
        if slope <= 0:
            break
        rise = size = 0.0
        for i in range(len(y)):
            old = w[i] * links.loss(eta[i], y[i], family)
            rise += w[i] * links.loss(eta[i] + length * change[i], y[i], family) - old
            size += abs(old)
        if rise <= 1e-12 * (size + 1):
            break
        length /= 2
    return length


@helper
def _fit_one(x: Floats, y: Floats, w: Floats, family: int) -> tuple[Floats, int]:
    """By Newton's method. The first row of `x` (p, n) is the intercept.

    Returns the coefficients and the fit's condition.
    """
    p, n = x.shape
    coef, delta = np.zeros(p), np.empty(p)
    lower, equations = np.zeros((p, p)), np.empty((p, p + 1))
    kept, active = np.ones(p, np.bool_), np.ones(p, np.bool_)
    eta, v, r = np.empty(n), np.empty(n), np.empty(n)
    work = tile(p + 1, min(n, CHUNK))
    total = mass = 0.0
    for i in range(n):
        total += w[i] * y[i]
        mass += w[i]
    coef[0] = links.link(total / mass, family)
    if not np.isfinite(coef[0]):  # no rows, or no events
        return np.zeros(p), UNFITTED
    eta[:] = coef[0]

    condition, converged = REGULAR, False
    for step in range(MAX_STEPS + 1):
        for i in range(n):
            r[i] = eta[i]
        links.to_means(r, family)
        for i in range(n):
            v[i] = w[i] * (1.0 if family == links.GAUSSIAN else links.variance(r[i], family))
            r[i] = w[i] * (y[i] - r[i])
        _normal_equations(x, v, r, work, equations)
        new_weights = step == 0 or family != links.GAUSSIAN
        sound = not new_weights or cholesky(equations, active, lower)
        if not sound:
            least = ALIASED if step == 0 else VANISHED
            _orthogonal_factor(x.copy(), v, least, active, lower)
            for j in range(p):
                if kept[j] and not active[j]:
                    condition |= RANK_DEFICIENT if step == 0 else SEPARATED
                    kept[j] = step > 0
        if step == MAX_STEPS:
            break

        change = r
        for j in range(p):
            delta[j] = equations[j, p]
        solve(lower, active, delta)
        _predict(x, delta, change)
        largest = 0.0
        for i in range(n):
            largest = max(largest, abs(change[i]))
        length = 1.0
        if family != links.GAUSSIAN and largest > SAFE_STEP:
            length = _step_length(eta, change, y, w, family, v)
        for j in range(p):
            coef[j] += length * delta[j]
        for i in range(n):
            eta[i] += length * change[i]
        # An ill-conditioned linear fit takes a second step, which refines the first.
        converged = sound if family == links.GAUSSIAN else largest < CONVERGED
        if converged:
            break

    return coef, condition if converged else condition | SEPARATED


@kernel
def fit_resamples(
    columns: Floats,
    index: Ints,
    first: int,
    y: Floats,
    w: Floats,
    family: int,
    counts: Counts,
    settled: Bools,
    coefs: Floats,
) -> Ints:
    """Fit each resample that is not yet settled, into `coefs` (p, B). Returns the conditions."""
    conditions = np.zeros(len(counts), np.int64)
    for b in range(len(counts)):
        if settled[b]:
            continue
        drawn = np.flatnonzero(counts[b, first : first + len(y)])
        x = np.empty((len(index), len(drawn)))
        outcome, weight = np.empty(len(drawn)), np.empty(len(drawn))
        for i, row in enumerate(drawn):
            outcome[i], weight[i] = y[row], w[row] * counts[b, first + row]
        for j in range(len(index)):
            for i, row in enumerate(drawn):
                x[j, i] = columns[index[j], first + row]
        coef, conditions[b] = _fit_one(x, outcome, weight, family)
        for j in range(len(index)):
            coefs[j, b] = coef[j]
    return conditions
