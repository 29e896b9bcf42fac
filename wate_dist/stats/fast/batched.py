"""The sums that regressions need, for a block of resamples at once.

A resample is a vector of counts, so the Gram matrices of a block are one matrix product of the
counts with the row-wise products of columns. They are held as packed lower triangles. Resamples
run along the last axis, in whole `Lanes`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wate_dist.stats.arrays import Counts, Floats, Ints
from wate_dist.stats.fast import lanes, links
from wate_dist.stats.fast.jit import kernel, routine
from wate_dist.stats.fast.lanes import WIDTH, Lanes, from_bytes
from wate_dist.stats.fast.products import add_inner, lanes_tile, load, predict, tile

CHUNK = 96  # rows at a time: the working set stays in cache, whatever n is
SLAB = 72  # column products formed at a time, for the same reason
Interleaved = NDArray[np.unsignedinteger]  # (B / WIDTH, n): counts, with a byte for each lane
_WORD: Any = np.uint64 if WIDTH == 8 else np.uint32


@kernel
def interleave(counts: Counts, chosen: Ints) -> Interleaved:
    """These resamples of (B, n), which fill whole lanes."""
    out = np.zeros((len(chosen) // WIDTH, counts.shape[1]), _WORD)
    for b in range(len(chosen)):
        source, words, shift = counts[chosen[b]], out[b // WIDTH], _WORD(b % WIDTH * 8)
        for i in range(len(words)):
            words[i] |= _WORD(source[i]) << shift
    return out


@routine
def _add_pair_sums(x: Floats, pairs: Ints, v: Lanes, m: int, slab: Floats, out: Lanes) -> None:
    """out[q] += the sum over rows of v times the two columns of pairs[q]."""
    for start in range(0, len(out), SLAB):
        for q in range(start, min(start + SLAB, len(out))):
            left, right, product = x[pairs[q, 0]], x[pairs[q, 1]], slab[q - start]
            for i in range(m):
                product[i] = left[i] * right[i]
        add_inner(slab, 0, v, m, out[start : start + SLAB])


@kernel
def add_cross_products(
    columns: Floats,
    index: Ints,
    first: int,
    extra: Floats,
    w: Floats,
    pairs: Ints,
    counts: Interleaved,
    out: Floats,
) -> None:
    """Count-weighted sums of products, (pairs, B), over the chosen columns and then `extra`."""
    x, slab = tile(len(index) + len(extra), CHUNK), tile(SLAB, CHUNK)
    v, extras = lanes_tile(len(counts), CHUNK), np.arange(len(extra))
    for start in range(0, len(w), CHUNK):
        m, prior = min(CHUNK, len(w) - start), w[start:]
        load(columns, index, first + start, m, x)
        load(extra, extras, start, m, x[len(index) :])
        for g in range(len(counts)):
            drawn = counts[g, first + start :]
            for i in range(m):
                v[g, i] = from_bytes(drawn[i]) * prior[i]
        _add_pair_sums(x, pairs, v, m, slab, lanes.over(out))


@kernel
def add_derivatives(
    columns: Floats,
    index: Ints,
    first: int,
    y: Floats,
    w: Floats,
    family: int,
    pairs: Ints,
    counts: Interleaved,
    known: Floats,
    coefs: Floats,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """Of the log-likelihood, at the `known` means or else at `coefs`. `hessian` may be empty."""
    x, slab, places = tile(len(index), CHUNK), tile(SLAB, CHUNK), np.arange(len(index))
    v, r = lanes_tile(len(counts), CHUNK), lanes_tile(len(counts), CHUNK)
    at = lanes.over(coefs)
    for start in range(0, len(y), CHUNK):
        m = min(CHUNK, len(y) - start)
        load(columns, index, first + start, m, x)
        outcome, prior, means = y[start:], w[start:], known[start:]
        for g in range(len(counts)):
            drawn = counts[g, first + start :]
            if len(known):
                for i in range(m):
                    count = from_bytes(drawn[i]) * prior[i]
                    v[g, i] = count * links.variance(means[i], family)
                    r[g, i] = count * (outcome[i] - means[i])
                continue
            predict(at[:, g], places, x, 0, m, r[g])
            for i in range(m):  # a processor overlaps more rows of a short loop
                r[g, i] = links.regular_mean(r[g, i], family)
            for i in range(m):
                count, mean = from_bytes(drawn[i]) * prior[i], r[g, i]
                v[g, i] = count * links.variance(mean, family)
                r[g, i] = count * (outcome[i] - mean)
        add_inner(x, 0, r, m, lanes.over(gradient))
        _add_pair_sums(x, pairs, v, m, slab, lanes.over(hessian))
