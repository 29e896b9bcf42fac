"""The weighted sums from which each resample's estimate is formed."""

import numpy as np

from wate_dist.stats.arrays import Counts, Floats, Ints
from wate_dist.stats.fast import dense, links
from wate_dist.stats.fast.jit import kernel, leaf
from wate_dist.stats.fast.products import CHUNK, PITCH, add_inner, clear_from, combine, padded, tile
from wate_dist.stats.models.families import EPSILON

# Tilting functions with a compiled twin below. Any other is evaluated by NumPy, and passed in.
COMPILED_TILTS = ("ATE", "ATT", "ATO", "ATM", "ATEN")
GIVEN = -1
_LARGEST_LOGIT = -np.log(EPSILON)


@leaf
def _entropy(e: float, logit: float) -> float:
    """With one logarithm, and not two."""
    smaller, size = e if e < 0.5 else 1 - e, abs(logit)
    return smaller * (size if size < _LARGEST_LOGIT else _LARGEST_LOGIT) - links.log(1 - smaller)


@leaf
def _weigh_all(logit: Floats, treated: bool, g: Floats, w: Floats) -> None:
    """`_weigh` for just COMPILED_TILTS, in one pass. `g` and `w` are flattened tiles."""
    for i in range(len(logit)):
        e = links.mean(logit[i], links.BINOMIAL)
        inverse = 1 / (e if treated else 1 - e)
        overlap, smaller, entropy = e * (1 - e), e if e < 0.5 else 1 - e, _entropy(e, logit[i])
        g[i], w[i] = 1.0, inverse
        g[i + PITCH], w[i + PITCH] = e, e * inverse
        g[i + 2 * PITCH], w[i + 2 * PITCH] = overlap, overlap * inverse
        g[i + 3 * PITCH], w[i + 3 * PITCH] = smaller, smaller * inverse
        g[i + 4 * PITCH], w[i + 4 * PITCH] = entropy, entropy * inverse


@leaf
def _weigh(
    e: Floats, logit: Floats, treated: bool, codes: Ints, given: Floats, g: Floats, w: Floats
) -> None:
    """Write the tilts `g` and the weights `w`, both (E, m), for one set of scores."""
    m, taken, inverse = len(e), 0, w[len(codes) - 1]
    for i in range(m):
        inverse[i] = 1 / (e[i] if treated else 1 - e[i])
    for t in range(len(codes)):
        code, tilt, weight = codes[t], g[t], w[t]
        if code == GIVEN:
            for i in range(min(m, given.shape[1])):
                tilt[i] = given[taken, i]
            taken += 1
        elif code == 0:
            for i in range(m):
                tilt[i] = 1.0
        elif code == 1:
            for i in range(m):
                tilt[i] = e[i]
        elif code == 2:
            for i in range(m):
                tilt[i] = e[i] * (1 - e[i])
        elif code == 3:
            for i in range(m):
                tilt[i] = e[i] if e[i] < 0.5 else 1 - e[i]
        else:
            for i in range(m):
                tilt[i] = _entropy(e[i], logit[i])
        if t < len(codes) - 1:
            for i in range(m):
                weight[i] = tilt[i] * inverse[i]
        else:
            for i in range(m):
                weight[i] *= tilt[i]


@leaf
def _count_terms(
    y: Floats, start: int, m: int, own: int, means: Floats, predictions: Floats, residuals: Floats
) -> None:
    """Fill the rows after the first, which holds the counts, with counts times each term."""
    models, count = len(y), residuals[0]
    for j in range(models):
        outcome, mean, residual = y[j, start:], means[own + j], residuals[1 + j]
        for i in range(m):
            residual[i] = count[i] * (outcome[i] - mean[i])
    if len(predictions) == 1 + models:
        for j in range(models):
            m1, m0, prediction = means[j], means[models + j], predictions[1 + j]
            for i in range(m):
                prediction[i] = count[i] * (m1[i] - m0[i])
    else:
        for j in range(2 * models):
            mean, prediction = means[j], predictions[1 + j]
            for i in range(m):
                prediction[i] = count[i] * mean[i]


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

    `coefs` (B, 2M + S, p) holds the treated arm's outcome models, the control arm's, then the
    refitted score models. Score sets are those S, then `fixed_scores` (S', n). `given` has their
    tilts that are not compiled, as (B, S, E', rows) and (S', E', rows).

    `tilted` (B, 1 + 2M, sets * E) sums g times 1, m1 and m0; or, if its middle axis is 1 + M, times
    1 and m1 - m0. `weighted` (B, 1 + M, sets * E) sums the weights times 1 and the residuals.
    """
    models, estimands, height = len(y), len(codes), tilted.shape[2]
    refitted, own = coefs.shape[1] - 2 * models, 0 if treated else models
    x, means, g, w = tile(len(index)), tile(coefs.shape[1]), tile(height), tile(height)
    flat_g, flat_w, usual = g.reshape(-1), w.reshape(-1), estimands == len(COMPILED_TILTS)
    for t in range(estimands):
        usual &= codes[t] == t
    other = tile(1)[0]  # the logits of scores, or the scores of logits
    predictions, residuals = tile(tilted.shape[1]), tile(1 + models)
    for start in range(rows[0], rows[1], CHUNK):
        m, offset = min(CHUNK, rows[1] - start), start - rows[0]
        dense.load(columns, index, start, m, x)
        wide = padded(m)
        for values in (x, g, w, predictions, residuals):
            clear_from(m, values)
        for k in range(len(fixed_scores)):
            top, e = (refitted + k) * estimands, fixed_scores[k, start : start + m]
            for i in range(m):
                other[i] = links.log(e[i] / (1 - e[i]))
            _weigh(e, other, treated, codes, given[1][k, :, offset:], g[top:], w[top:])

        weight = prior[start:]
        for b in range(len(counts)):
            combine(coefs[b], x, wide, means)
            for j in range(0 if family == links.GAUSSIAN else 2 * models):
                links.to_means(means[j, :m], family)
            for k in range(refitted):
                top, logit = k * estimands, means[2 * models + k]
                if usual:
                    _weigh_all(logit[:wide], treated, flat_g[top * PITCH :], flat_w[top * PITCH :])
                    continue
                for i in range(wide):
                    other[i] = links.mean(logit[i], links.BINOMIAL)
                _weigh(
                    other[:wide],
                    logit,
                    treated,
                    codes,
                    given[0][b, k, :, offset:],
                    g[top:],
                    w[top:],
                )
            drawn = counts[b, start:]
            for i in range(m):
                residuals[0, i] = predictions[0, i] = drawn[i] * weight[i]
            _count_terms(y, start, m, own, means, predictions, residuals)
            add_inner(predictions, g, wide, tilted[b])
            add_inner(residuals, w, wide, weighted[b])
