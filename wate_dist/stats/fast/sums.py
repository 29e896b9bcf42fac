"""The weighted sums from which each resample's estimate is formed.

The paper's five tilts g, and their weights w in either arm, come from a constant 1 and four
values of each kind. With `own` the score of the row's arm, and H the entropy, those are

    g:  e                 e (1 - e)     min(e, 1 - e)           H
    w:  (1 - own) / own   1 - own       min(e, 1 - e) / own     H / own
"""

import numpy as np

from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.fast import lanes, links
from wate_dist.stats.fast.batched import Interleaved
from wate_dist.stats.fast.jit import helper, kernel, leaf, routine
from wate_dist.stats.fast.lanes import WIDTH, Lanes, fabs, from_bytes, if_less
from wate_dist.stats.fast.products import add_inner, five_rows, lanes_tile, load, predict, tile

# Which of these, from 1 on, is each tilt's g, its w in the treated arm, and its w in the control
# arm. The constant is 0; it is also added to ATE's w. Any other tilt is left to NumPy.
COMPILED_TILTS = {
    "ATE": (0, 1, 1),
    "ATT": (1, 0, 1),
    "ATO": (2, 2, 2),
    "ATM": (3, 3, 3),
    "ATEN": (4, 4, 4),
}
CHUNK = 128  # rows at a time, so that the tiles stay in cache


@leaf
def _write_values(e: Lanes, logit: Lanes, treated: bool, g: Lanes, w: Lanes, i: int) -> None:
    """The four of each kind."""
    rest = 1 - e
    own, other = (e, rest) if treated else (rest, e)
    odds, smaller = other / own, if_less(e, rest, e, rest)
    entropy = smaller * fabs(logit) + links.minus_log_rest(smaller)  # one logarithm, and not two
    g[0, i], g[1, i], g[2, i], g[3, i] = e, e * rest, smaller, entropy
    w[0, i], w[1, i] = odds, other
    w[2, i], w[3, i] = smaller + smaller * odds, entropy + entropy * odds


@routine
def _weigh(logits: Lanes, treated: bool, g: Lanes, w: Lanes) -> None:
    for i in range(len(logits)):
        g[0, i] = links.mean(logits[i], links.BINOMIAL)
    for i in range(len(logits)):
        logit = links.clip(logits[i], -links.LARGEST_LOGIT, links.LARGEST_LOGIT)
        _write_values(g[0, i], logit, treated, g, w, i)


@helper
def _weigh_fixed(fixed: Floats, first: int, n: int, treated: bool) -> tuple[Floats, Floats]:
    """The same for scores that all resamples share. Here a lane is a row."""
    sets = len(fixed) // 2
    numbers, g, w = tile(2 * sets, n), tile(4 * sets, n), tile(4 * sets, n)
    load(fixed, np.arange(2 * sets), first, n, numbers)
    for k in range(sets):
        e, logits = lanes.over(numbers)[k], lanes.over(numbers)[sets + k]
        own_g, own_w = lanes.over(g)[4 * k :], lanes.over(w)[4 * k :]
        for i in range(-(-n // WIDTH)):
            _write_values(e[i], logits[i], treated, own_g, own_w, i)
    return g, w


@leaf
def _add_totals(terms: Lanes, m: int, out: Lanes) -> None:
    for j in range(0, len(out), 5):
        t0, t1, t2, t3, t4 = five_rows(terms, j)
        s0, s1, s2, s3, s4 = t0[0], t1[0], t2[0], t3[0], t4[0]
        for i in range(1, m):
            s0, s1, s2, s3, s4 = s0 + t0[i], s1 + t1[i], s2 + t2[i], s3 + t3[i], s4 + t4[i]
        totals = s0, s1, s2, s3, s4
        for k in range(min(5, len(out) - j)):
            out[j + k] += totals[k]


@leaf
def _write_terms(
    count: Lanes, y: Floats, means: Lanes, treated: bool, residual: Lanes, predictions: Lanes
) -> None:
    """Counts times one outcome model's residuals, and times m1 - m0 or else m1 and m0."""
    m1, m0, own = means[0], means[1], means[0 if treated else 1]
    for i in range(len(count)):
        residual[i] = count[i] * (y[i] - own[i])
        if len(predictions) == 1:
            predictions[0, i] = count[i] * (m1[i] - m0[i])
        else:
            predictions[0, i], predictions[1, i] = count[i] * m1[i], count[i] * m0[i]


@kernel
def add_sums(
    data: tuple[Floats, Ints, Floats, Floats],
    counts: Interleaved,
    rows: tuple[int, int],
    treated: bool,
    refits: tuple[Floats, Ints, Ints],
    family: int,
    fixed: Floats,
    given: Floats,
    tilted: Floats,
    weighted: Floats,
) -> None:
    """Add a range of one arm's rows to the sums of a block of resamples.

    `data` is the columns, the index of those in use, M outcomes, and the case weights. `refits` is
    all the coefficients (., B), their places in that index, and the bounds between models: each
    outcome's treated and control models in turn, and then the refitted score models. `fixed` has
    the scores that are not refitted, and then their logits.

    The first axis of the sums has the constant; four values for each refitted score, and for each
    fixed one; and the tilts `given`, as (g and w, B / WIDTH, tilts, rows * WIDTH).
    `tilted` (., 1 + M or 1 + 2M, B) sums g times 1 and the predictions. `weighted` (., 1 + M, B)
    sums w times 1 and the residuals.
    """
    (columns, index, y, prior), (coefs, places, bounds) = data, refits
    models, n = len(y), rows[1] - rows[0]
    refitted, each = len(bounds) - 1 - 2 * models, (tilted.shape[1] - 1) // models
    x, (fixed_g, fixed_w) = tile(len(index), n), _weigh_fixed(fixed, rows[0], n, treated)
    load(columns, index, rows[0], n, x)
    g, w, means = lanes_tile(4, CHUNK), lanes_tile(4, CHUNK), lanes_tile(2, CHUNK)
    predictions, residuals = lanes_tile(tilted.shape[1], CHUNK), lanes_tile(1 + models, CHUNK)
    first_fixed, first_given = 1 + 4 * refitted, 1 + 4 * refitted + len(fixed_g)
    for group in range(len(counts)):
        at = lanes.over(coefs)[:, group]
        by_g, by_w = lanes.over(tilted)[:, :, group], lanes.over(weighted)[:, :, group]
        for start in range(0, n, CHUNK):
            m, first = min(CHUNK, n - start), rows[0] + start
            drawn, weight, count = counts[group, first:], prior[first:], residuals[0, :m]
            for i in range(m):
                count[i] = predictions[0, i] = from_bytes(drawn[i]) * weight[i]
            for j in range(models):
                for arm in range(2):
                    a, b = bounds[2 * j + arm], bounds[2 * j + arm + 1]
                    predict(at[a:b], places[a:b], x, start, m, means[arm])
                    links.to_means(means[arm, :m], family)
                own = predictions[1 + each * j : 1 + each * (j + 1)]
                _write_terms(count, y[j, first:], means, treated, residuals[1 + j], own)
            _add_totals(predictions, m, by_g[0])
            _add_totals(residuals, m, by_w[0])
            for k in range(refitted):
                a, b = bounds[2 * models + k], bounds[2 * models + k + 1]
                predict(at[a:b], places[a:b], x, start, m, means[0])
                _weigh(means[0, :m], treated, g, w)
                add_inner(g, 0, predictions, m, by_g[1 + 4 * k : 5 + 4 * k])
                add_inner(w, 0, residuals, m, by_w[1 + 4 * k : 5 + 4 * k])
            add_inner(fixed_g, start, predictions, m, by_g[first_fixed:first_given])
            add_inner(fixed_w, start, residuals, m, by_w[first_fixed:first_given])
            add_inner(lanes.over(given)[0, group], start, predictions, m, by_g[first_given:])
            add_inner(lanes.over(given)[1, group], start, residuals, m, by_w[first_given:])
