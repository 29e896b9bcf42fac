"""Row-by-row terms of the influence functions, for one score model and one outcome model.

Arguments are the scores `e` (n), the tilts `g` and their derivatives `slope` (E, n, with
sampling weights multiplied in), the predictions `m` (treated model, control model), and per
estimand the derivatives `a` (2, E) of the scale's link at the two arm means.
"""

import numpy as np

from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.kernels import dense, links
from wate_dist.stats.kernels.jit import kernel
from wate_dist.stats.kernels.products import CHUNK, add_inner, combine, tile

FULL_LEVERAGE = 1e-7  # below this, 1 - h is taken as 0: the unit alone determines a coefficient


@kernel
def linearize(
    n_treated: int,
    y: Floats,
    e: Floats,
    g: Floats,
    slope: Floats,
    m: tuple[Floats, Floats],
    family: int,
    a: Floats,
    total: Floats,
    arm_total: Floats,
    predicted: Floats,
    correction: Floats,
    out: Floats,
) -> None:
    """Write (5, E, n): the two direct terms, then kappa of the score, m1 and m0 models."""
    for t in range(len(g)):
        a1, a0, per_total = a[0, t], a[1, t], 1 / total[t]
        centre = a1 * predicted[0, t] - a0 * predicted[1, t]
        for arm, (low, high) in enumerate(((0, n_treated), (n_treated, len(y)))):
            z, u = 1.0 - arm, correction[arm, t]
            factor = (2 * z - 1) * a[arm, t] / arm_total[arm, t]
            tilt, turn, score = g[t, low:high], slope[t, low:high], e[low:high]
            m1, m0, own, outcome = m[0][low:high], m[1][low:high], m[arm][low:high], y[low:high]
            population, weighting = out[0, t, low:high], out[1, t, low:high]
            kappa, kappa1, kappa0 = out[2, t, low:high], out[3, t, low:high], out[4, t, low:high]
            for i in range(high - low):
                share = factor / (score[i] if arm == 0 else 1 - score[i])
                effect = (a1 * m1[i] - a0 * m0[i] - centre) * per_total
                residual = share * (outcome[i] - own[i] - u)
                population[i], weighting[i] = tilt[i] * effect, tilt[i] * residual
                kappa[i] = turn[i] * score[i] * (1 - score[i]) * (effect + residual)
                kappa[i] -= (z - score[i]) * tilt[i] * residual
            for i in range(high - low):
                share = factor / (score[i] if arm == 0 else 1 - score[i])
                kappa1[i] = tilt[i] * (a1 * per_total - z * share) * links.variance(m1[i], family)
                kappa0[i] = (
                    -tilt[i] * (a0 * per_total + (1 - z) * share) * links.variance(m0[i], family)
                )


@kernel
def efficient_influence(
    n_treated: int,
    y: Floats,
    e: Floats,
    g: Floats,
    slope: Floats,
    m: tuple[Floats, Floats],
    a: Floats,
    total: Floats,
    means: Floats,
    out: Floats,
) -> None:
    """Write (2, E, n): phi1 / n, which takes the scores as known, and phi2 / n, which does not."""
    m1, m0 = m
    for t in range(len(g)):
        a1, a0, per_total = a[0, t], a[1, t], 1 / total[t]
        centre = a1 * means[0, t] - a0 * means[1, t]
        tilt, turn, phi1, phi2 = g[t], slope[t], out[0, t], out[1, t]
        for i in range(len(y)):
            treated = i < n_treated
            residual = a1 * (y[i] - m1[i]) if treated else a0 * (m0[i] - y[i])
            residual /= e[i] if treated else 1 - e[i]
            effect = a1 * m1[i] - a0 * m0[i] - centre
            known = tilt[i] * (residual + effect) * per_total
            phi1[i] = known
            phi2[i] = known + turn[i] * effect * (treated - e[i]) * per_total


@kernel
def gradient(columns: Floats, index: Ints, kappa: Floats) -> Floats:
    """kappa (E, n) times the design: the estimate's gradient in a model's coefficients, (E, p)."""
    out, x, terms = np.zeros((len(kappa), len(index))), tile(len(index)), tile(len(kappa))
    for start in range(0, kappa.shape[1], CHUNK):
        m = min(CHUNK, kappa.shape[1] - start)
        dense.load(columns, index, start, m, x)
        dense.load(kappa, np.arange(len(kappa)), start, m, terms)
        add_inner(terms, x, m, out)
    return out


@kernel
def add_through_fit(
    columns: Floats, index: Ints, first: int, w: Floats, r: Floats, direction: Floats, out: Floats
) -> None:
    """out[t, i] += direction[t]' x_i w_i r_i, over a model's rows, which start at `first`."""
    x, moved = tile(len(index)), tile(len(out))
    for start in range(0, len(r), CHUNK):
        m, weight, residual = min(CHUNK, len(r) - start), w[start:], r[start:]
        dense.load(columns, index, first + start, m, x)
        combine(direction, x, m, moved)
        for t in range(len(out)):
            target = out[t, first + start :]
            for i in range(m):
                target[i] += moved[t, i] * weight[i] * residual[i]


@kernel
def add_perturbed(phi: Floats, first: int, multipliers: Floats, total: Floats) -> None:
    """total (R, B) += phi (R, units from `first` on) times multipliers (m <= CHUNK, B)."""
    m, size = multipliers.shape
    terms, by_draw = tile(len(phi)), tile(size)
    dense.load(phi, np.arange(len(phi)), first, m, terms)
    for start in range(0, m, 16):  # transposed in strips that stay in cache
        for b in range(size):
            for i in range(start, min(start + 16, m)):
                by_draw[b, np.uint64(i)] = multipliers[np.uint64(i), b]
    add_inner(terms, by_draw, m, total)


@kernel
def cluster_steps(u: Floats, v: Floats, r: Floats, members: Ints, ends: Ints) -> Floats:
    """The Newton step that deleting each cluster undoes, (clusters, p), in whitened terms.

    `u` (rows, p) is the design whitened so that the Hessian is the identity. `members` lists
    the rows by cluster, and `ends` is where each cluster's rows end in that list.
    """
    p = u.shape[1]
    steps, active = np.zeros((len(ends), p)), np.ones(p, np.bool_)
    hessian, lower = np.empty((p, p)), np.empty((p, p))
    for c in range(len(ends)):
        rows, step = members[ends[c - 1] if c else 0 : ends[c]], steps[c]
        if len(rows) == 0:
            continue
        hessian[:] = 0.0
        for j in range(p):
            hessian[j, j] = 1.0
        for row in rows:
            x = u[row]
            for j in range(p):
                step[j] += r[row] * x[j]
                for k in range(p):
                    hessian[j, k] -= v[row] * x[j] * x[k]
        sound = dense.cholesky(hessian, active, lower)
        for j in range(p):
            sound = sound and lower[j, j] ** 2 > FULL_LEVERAGE
        if sound:
            dense.solve(lower, active, step)
        else:
            step[0] = np.nan  # left to the caller's pseudo-inverse
    return steps
