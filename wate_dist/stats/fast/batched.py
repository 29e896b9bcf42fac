"""Regressions for a block of resamples at once.

A resample is a vector of counts, so the Gram matrices of a block are one matrix product of the
counts with the row-wise products of columns. They are held as packed lower triangles, one
resample a lane: (p (p + 1) / 2, B). Resamples that are not marked settled need `careful`.
"""

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats, Ints
from wate_dist.stats.fast import dense, links
from wate_dist.stats.fast.jit import helper, kernel, leaf
from wate_dist.stats.fast.products import CHUNK, add_inner, clear_from, combine, padded, tile
from wate_dist.stats.models.newton import PIVOT_FLOOR

SLAB = 10  # column products formed at a time, so that they stay in the first cache
MAX_STEPS = 12
TOLERANCE = 2e-8  # bound on the root mean square error left in the linear predictors
STALE = 0.05  # a Hessian is reused until some predictor may have moved this far
LANES = 100  # resamples that take Newton steps together, so that their tiles stay in cache


@kernel
def triangle(p: int) -> Ints:
    """The (row, column) pairs of a packed lower triangle."""
    pairs = np.empty((p * (p + 1) // 2, 2), np.int64)
    for j in range(p):
        for k in range(j + 1):
            pairs[j * (j + 1) // 2 + k, 0], pairs[j * (j + 1) // 2 + k, 1] = j, k
    return pairs


@leaf
def _add_pair_sums(
    x: Floats, pairs: Ints, weights: Floats, m: int, slab: Floats, out: Floats
) -> None:
    """out[q, b] += sum over rows of weights[b] times the two columns of pairs[q]."""
    for start in range(0, len(pairs), len(slab)):
        for q in range(start, min(start + len(slab), len(pairs))):
            left, right, product = x[pairs[q, 0]], x[pairs[q, 1]], slab[q - start]
            for i in range(m):
                product[i] = left[i] * right[i]
        add_inner(slab[: len(pairs) - start], weights, m, out[start : start + len(slab)])


@kernel
def factor_lanes(packed: Floats, p: int) -> Bools:
    """Cholesky-factor every lane in place, with inverted diagonals. True where it is sound."""
    lanes = packed.shape[1]
    sound, rest = np.ones(lanes, np.bool_), np.empty(lanes)
    for j in range(p):
        row = j * (j + 1) // 2
        for k in range(j + 1):
            other = k * (k + 1) // 2
            entry, pivot = packed[row + k], packed[other + k]
            for b in range(lanes):
                rest[b] = entry[b]
            for i in range(k):
                left, right = packed[row + i], packed[other + i]
                for b in range(lanes):
                    rest[b] -= left[b] * right[b]
            if k < j:
                for b in range(lanes):
                    entry[b] = rest[b] * pivot[b]
            else:
                for b in range(lanes):
                    sound[b] &= rest[b] > PIVOT_FLOOR * entry[b]
                    entry[b] = 1 / np.sqrt(rest[b]) if sound[b] else 0.0
    return sound


@kernel
def solve_lanes(factor: Floats, vectors: Floats) -> None:
    """Solve each lane's system in place; `vectors` is (p, B)."""
    p, lanes = vectors.shape
    for j in range(p):
        target = vectors[j]
        for k in range(j + 1):
            entry, known = factor[j * (j + 1) // 2 + k], vectors[k]
            for b in range(lanes):
                target[b] = target[b] - entry[b] * known[b] if k < j else target[b] * entry[b]
    for j in range(p - 1, -1, -1):
        target = vectors[j]
        for k in range(p - 1, j - 1, -1):
            entry, known = factor[k * (k + 1) // 2 + j], vectors[k]
            for b in range(lanes):
                target[b] = target[b] - entry[b] * known[b] if k > j else target[b] * entry[b]


@kernel
def cross_products(
    columns: Floats, index: Ints, first: int, extra: Floats, w: Floats, pairs: Ints, counts: Counts
) -> Floats:
    """Count-weighted sums of products, (pairs, B), over the chosen columns and then `extra`."""
    lanes, height = len(counts), len(index) + len(extra)
    out = np.zeros((len(pairs), lanes))
    x, weights, slab = tile(height), tile(lanes), tile(SLAB)
    for start in range(0, len(w), CHUNK):
        m = min(CHUNK, len(w) - start)
        dense.load(columns, index, first + start, m, x)
        dense.load(extra, np.arange(len(extra)), start, m, x[len(index) :])
        prior = w[start:]
        for b in range(lanes):
            drawn, weight = counts[b, first + start :], weights[b]
            for i in range(m):
                weight[i] = drawn[i] * prior[i]
        clear_from(m, x)
        clear_from(m, weights)
        _add_pair_sums(x, pairs, weights, padded(m), slab, out)
    return out


@helper
def _lanes_of(values: Floats, lanes: Ints) -> Floats:
    out = np.empty((len(values), len(lanes)))
    for j in range(len(values)):
        for a in range(len(lanes)):
            out[j, a] = values[j, lanes[a]]
    return out


@leaf
def _working_terms(
    counts: Counts,
    live: Ints,
    first: int,
    m: int,
    y: Floats,
    w: Floats,
    known: Floats,
    family: int,
    v: Floats,
    r: Floats,
) -> None:
    """Write weights `v` and residuals `r`, from `known` means or else from predictors in `r`."""
    for a in range(len(live)):
        drawn, weight, residual = counts[live[a], first:], v[a], r[a]
        for i in range(m):
            mean = known[i] if len(known) else links.mean(residual[i], family)
            count = drawn[i] * w[i]
            weight[i] = count * links.variance(mean, family)
            residual[i] = count * (y[i] - mean)


@helper
def _bend(third: Floats, steps: Floats) -> Floats:
    """Half of the third derivative, (p, pairs), taken twice along each lane's step."""
    p, lanes = steps.shape
    bend, product = np.zeros((p, lanes)), np.empty(lanes)
    for j in range(p):
        for k in range(j + 1):
            for b in range(lanes):
                product[b] = steps[j, b] * steps[k, b] * (0.5 if j == k else 1.0)
            for row in range(p):
                value, out = third[row, j * (j + 1) // 2 + k], bend[row]
                for b in range(lanes):
                    out[b] += value * product[b]
    return bend


@kernel
def newton(
    columns: Floats,
    index: Ints,
    first: int,
    y: Floats,
    w: Floats,
    family: int,
    counts: Counts,
    fitted: Floats,
    reach: Floats,
    third: Floats,
    coefs: Floats,
) -> Bools:
    """Advance `coefs` (B, p) from the full-sample fit, whose means are `fitted`.

    `reach` is each column's largest absolute value. Returns which resamples converged.

    `third`, unless it is empty, is the full-sample loss's third derivative. It bends the first
    two steps as Chebyshev's method does, which saves a pass. It has no say in convergence.
    """
    lanes, p = coefs.shape
    pairs = triangle(p)
    settled, live, drift = np.zeros(lanes, np.bool_), np.arange(lanes), np.zeros(lanes)
    x, v, r, slab = tile(p), tile(lanes), tile(lanes), tile(SLAB)
    hessian, refresh, information = np.empty((0, 0)), True, 0.0
    for i in range(len(y)):
        information += w[i] * links.variance(fitted[i], family)
    for step in range(MAX_STEPS):
        size = len(live)
        current = np.empty((size, p))
        for a in range(size):
            for j in range(p):
                current[a, j] = coefs[live[a], j]
        gradient = np.zeros((p, size))
        if refresh:
            hessian = np.zeros((len(pairs), size))
            drift[:] = 0.0

        for start in range(0, len(y), CHUNK):
            m = min(CHUNK, len(y) - start)
            dense.load(columns, index, first + start, m, x)
            known = fitted[start:]  # the first step starts from these, with no exponential
            if step > 0:
                known = known[:0]
                combine(current, x, m, r)
            outcome, prior = y[start:], w[start:]
            _working_terms(counts, live, first + start, m, outcome, prior, known, family, v, r)
            add_inner(x, r, m, gradient)
            if refresh:
                _add_pair_sums(x, pairs, v, m, slab, hessian)

        going = factor_lanes(hessian, p) if refresh else np.ones(size, np.bool_)
        steps = gradient.copy()
        solve_lanes(hessian, steps)
        bend = np.zeros((p, size))
        if step < 2 and len(third):
            bend = _bend(third, steps)
            solve_lanes(hessian, bend)
        stale = 0
        for a, b in enumerate(live):
            decrement = bent = 0.0
            for j in range(p):
                coefs[b, j] += steps[j, a]
                drift[b] += abs(steps[j, a]) * reach[j]
                decrement += steps[j, a] * gradient[j, a]
                bent += abs(bend[j, a]) * reach[j]
            # No row's weight is off by more than the factor exp(drift), so at most that share of
            # the step remains. Under separation the step vanishes but the drift does not.
            left = np.sqrt(abs(decrement) / information) * drift[b]
            settled[b] = going[a] and left < TOLERANCE and drift[b] < STALE
            going[a] = going[a] and not settled[b] and np.isfinite(left)
            if going[a] and bent < drift[b] / 2:
                drift[b] += bent
                for j in range(p):
                    coefs[b, j] -= bend[j, a]
            stale += going[a] and drift[b] > STALE
        remaining = np.flatnonzero(going)
        refresh = 2 * stale > len(remaining) * (step == 1)  # the few others can wait for a pass
        if len(remaining) == 0:
            break
        live, hessian = live[remaining], _lanes_of(hessian, remaining)
    return settled
