"""The weighted sums from which each resample's estimate is formed."""

import numpy as np

from wate_dist.stats.arrays import Counts, Floats, Ints
from wate_dist.stats.kernels import dense, links
from wate_dist.stats.kernels.jit import kernel

# Tilting functions with a compiled twin below. Any other is evaluated by NumPy, and passed in.
COMPILED_TILTS = ("ATE", "ATT", "ATO", "ATM", "ATEN")
GIVEN = -1
_ROWS = 256


@kernel
def tally(draws: Ints, counts: Counts) -> None:
    """Add each row of drawn positions to its row of counts."""
    for b in range(len(draws)):
        drawn, count = draws[b], counts[b]
        for i in range(len(drawn)):
            count[np.uint64(drawn[i])] += 1


@kernel
def _weigh(
    e: Floats, treated: bool, codes: Ints, given: Floats, inverse: Floats, g: Floats, w: Floats
) -> None:
    """Write the tilts `g` and the weights `w`, both (E, m), for one set of scores."""
    m, taken = len(e), 0
    for i in range(m):
        inverse[i] = 1 / (e[i] if treated else 1 - e[i])
    for t, code in enumerate(codes):
        if code == GIVEN:
            for i in range(m):
                g[t, i] = given[taken, i]
            taken += 1
        elif code == 4:
            for i in range(m):
                g[t, i] = -e[i] * links.log(e[i]) - (1 - e[i]) * links.log(1 - e[i])
        else:
            for i in range(m):
                small = e[i] if e[i] < 0.5 else 1 - e[i]
                g[t, i] = (
                    1.0
                    if code == 0
                    else e[i]
                    if code == 1
                    else e[i] * (1 - e[i])
                    if code == 2
                    else small
                )
        for i in range(m):
            w[t, i] = g[t, i] * inverse[i]


@kernel
def add_sums(
    columns: Floats,
    index: Ints,
    y: Floats,
    prior: Floats,
    counts: Counts,
    rows: tuple[int, int],
    treated: bool,
    coefs: Floats,
    family: int,
    fixed_scores: Floats,
    codes: Ints,
    given: tuple[Floats, Floats],
    tilted: Floats,
    weighted: Floats,
) -> None:
    """Add a range of one arm's rows to the sums of a block of resamples.

    `coefs` (B, 2M + K, p) holds the treated arm's outcome models, the control arm's, then the
    refitted score models. Score sets are those K, then `fixed_scores` (K', n). `given` has their
    tilts that are not compiled, as (B, K, E', rows) and (K', E', rows).

    `tilted` (B, sets * E, 1 + 2M) sums g times 1, m1 and m0; or, if its last axis is 1 + M, times
    1 and m1 - m0. `weighted` (B, sets * E, 1 + M) sums the weights times 1 and the residuals.
    """
    models, estimands, height = len(y), len(codes), tilted.shape[1]
    refitted, own = coefs.shape[1] - 2 * models, 0 if treated else models
    work = np.empty((6, max(height, len(index), coefs.shape[1] + 1) * _ROWS))
    tilted_part, weighted_part = np.empty(tilted.shape[1:]), np.empty(weighted.shape[1:])
    inverse = np.empty(_ROWS)
    pieces = -((rows[0] - rows[1]) // _ROWS)
    step = -((rows[0] - rows[1]) // (32 * pieces)) * 32  # even pieces, in whole vectors
    for start in range(rows[0], rows[1], step):
        m, offset = min(step, rows[1] - start), start - rows[0]
        x, means = dense.matrix(work[0], len(index), m), dense.matrix(work[1], coefs.shape[1], m)
        g, w = dense.matrix(work[2], height, m), dense.matrix(work[3], height, m)
        predictions = dense.matrix(work[4], tilted.shape[2], m)
        residuals = dense.matrix(work[5], 1 + models, m)
        dense.load(columns, index, start, x)
        for k in range(len(fixed_scores)):
            top, e = (refitted + k) * estimands, fixed_scores[k, start : start + m]
            _weigh(e, treated, codes, given[1][k, :, offset:], inverse, g[top:], w[top:])

        weight = prior[start:]
        for b in range(len(counts)):
            np.dot(coefs[b], x, means)
            links.to_means(work[1, : 2 * models * m], family)
            links.to_means(work[1, 2 * models * m : means.size], links.BINOMIAL)
            for k in range(refitted):
                top, e = k * estimands, means[2 * models + k]
                _weigh(e, treated, codes, given[0][b, k, :, offset:], inverse, g[top:], w[top:])

            drawn, count = counts[b, start:], residuals[0]
            for i in range(m):
                count[i] = predictions[0, i] = drawn[i] * weight[i]
            for j in range(models):
                outcome = y[j, start:]
                for i in range(m):
                    residuals[1 + j, i] = count[i] * (outcome[i] - means[own + j, i])
            if len(predictions) == 1 + models:
                for j in range(models):
                    for i in range(m):
                        predictions[1 + j, i] = count[i] * (means[j, i] - means[models + j, i])
            else:
                for j in range(2 * models):
                    for i in range(m):
                        predictions[1 + j, i] = count[i] * means[j, i]
            np.dot(g, predictions.T, tilted_part)
            np.dot(w, residuals.T, weighted_part)
            dense.accumulate(tilted[b], tilted_part)
            dense.accumulate(weighted[b], weighted_part)
