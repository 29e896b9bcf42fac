"""The weighted sums from which each resample's estimate is formed."""

import numpy as np

from wate_dist.stats.arrays import Counts, Floats, Ints
from wate_dist.stats.kernels import dense, links
from wate_dist.stats.kernels.jit import kernel


@kernel
def tally(draws: Ints, counts: Counts) -> None:
    """Add each row of drawn positions to its row of counts."""
    for b in range(len(draws)):
        for position in draws[b]:
            counts[b, position] += 1


@kernel
def add_sums(
    x: Floats,
    y: Floats,
    w: Floats,
    counts: Counts,
    treated: bool,
    coefs: Floats,
    family: int,
    refitted: tuple[Floats, Floats],
    fixed: tuple[Floats, Floats],
    sums: Floats,
) -> None:
    """Add one chunk of one arm's rows to `sums`, which is (B, score sets, E, 3M + 2).

    `coefs` (B, 2M, p) holds the treated arm's outcome models, then the control arm's. The score
    sets are `refitted`, as scores (K, B, m) and tilts (K, B, E, m), then `fixed`, the same with
    1 for B. The last axis of `sums` is: g m1 (M), g m0 (M), g, weight, weight * residual (M).
    """
    models, m = y.shape
    own = 0 if treated else models
    terms, residuals = np.empty((3 * models + 2, m)), np.empty((models, m))
    predictions, count, inverse = terms[: 2 * models], terms[2 * models], terms[2 * models + 1]
    part = np.empty(sums.shape[2:])
    for b in range(len(counts)):
        if len(x):
            np.dot(coefs[b], x, predictions)
            links.to_means(predictions.reshape(-1), family)
        else:
            predictions[:] = 0.0
        for i in range(m):
            count[i] = counts[b, i] * w[i]
        for j in range(models):
            outcome, prediction, residual = y[j], predictions[own + j], residuals[j]
            for i in range(m):
                residual[i] = outcome[i] - prediction[i]
        for j in range(2 * models):
            prediction = predictions[j]
            for i in range(m):
                prediction[i] *= count[i]

        slot = 0
        for scores, tilts in (refitted, fixed):
            lane = min(b, scores.shape[1] - 1)
            for k in range(len(scores)):
                e = scores[k, lane]
                for i in range(m):
                    inverse[i] = count[i] / (e[i] if treated else 1 - e[i])
                for j in range(models):
                    term, residual = terms[2 * models + 2 + j], residuals[j]
                    for i in range(m):
                        term[i] = inverse[i] * residual[i]
                np.dot(tilts[k, lane], terms.T, part)
                dense.accumulate(sums[b, slot], part)
                slot += 1
