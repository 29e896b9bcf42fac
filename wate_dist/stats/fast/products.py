"""Products of small matrices, whose entries are numbers or `Lanes`.

BLAS repacks its operands on most processors, which at these shapes costs several times the
arithmetic. These loops keep a block of results in registers.
"""

import numpy as np

from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.fast import lanes
from wate_dist.stats.fast.jit import helper, leaf, routine
from wate_dist.stats.fast.lanes import WIDTH, Lanes

# Indices below are cast to unsigned, so that Numba does not check them for counting from the end.
Four = tuple[Lanes, Lanes, Lanes, Lanes]
# Rows of results at a time. Twenty sums fit in the 32 registers of AVX-512, but not in AVX2's 16.
_HEIGHT = 4 if WIDTH == 8 else 2


@helper
def tile(height: int, width: int) -> Floats:
    """Room for `height` rows of at least `width` values, each starting on a cache line."""
    pitch = (width + 7) // 8 * 8 | 8  # with a power of two, rows would compete for the cache
    buffer = np.empty(height * pitch + 8)
    skip = -np.int64(buffer.ctypes.data) % 64 // 8
    return buffer[skip : skip + height * pitch].reshape((height, pitch))


@helper
def lanes_tile(height: int, width: int) -> Lanes:
    return lanes.over(tile(height, width * WIDTH))


@routine
def load(columns: Floats, index: Ints, first: int, m: int, out: Floats) -> None:
    """Copy m rows of the chosen columns, from row `first` on, into the top of a tile."""
    for j in range(len(index)):
        source, target = columns[index[j], first:], out[j]
        for i in range(m):
            target[i] = source[i]
        for i in range(m, (m + 7) // 8 * 8):  # `predict` reads these
            target[i] = 0.0


@leaf
def five_rows(a: Lanes, j: int) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Rows from j on. The last row stands in for any beyond it."""
    end = len(a) - 1
    return a[j], a[min(j + 1, end)], a[min(j + 2, end)], a[min(j + 3, end)], a[min(j + 4, end)]


@leaf
def _plus(total: Four, a: Lanes, b: Four) -> Four:
    return total[0] + a * b[0], total[1] + a * b[1], total[2] + a * b[2], total[3] + a * b[3]


@leaf
def _add_four(total: Four, out: Lanes, k: int, j: int) -> None:
    if j < out.shape[1]:
        out[k, j] += total[0]
        if k + 1 < len(out):
            out[k + 1, j] += total[1]
        if _HEIGHT > 2 and k + 2 < len(out):
            out[k + 2, j] += total[2]
        if _HEIGHT > 2 and k + 3 < len(out):
            out[k + 3, j] += total[3]


@routine
def add_inner(a: Lanes, first: int, b: Lanes, m: int, out: Lanes) -> None:
    """out += a[:, first : first + m] b[:, :m]', a few rows of `a` by five of `b` at a time."""
    if len(out) == 0:
        return
    zero = lanes.if_less(0, 1, 0, out[0, 0])  # of the entries' type
    for j in range(0, out.shape[1], 5):
        b0, b1, b2, b3, b4 = five_rows(b, j)
        for k in range(0, len(out), _HEIGHT):
            a0, a1, a2, a3, _ = five_rows(a, k)
            s0 = s1 = s2 = s3 = s4 = (zero, zero, zero, zero)
            for i in range(m):
                at = np.uint64(first + i)
                v = a0[at], a1[at], a2[at], a3[at]
                s0, s1, s2 = _plus(s0, b0[i], v), _plus(s1, b1[i], v), _plus(s2, b2[i], v)
                s3, s4 = _plus(s3, b3[i], v), _plus(s4, b4[i], v)
            _add_four(s0, out, k, j)
            _add_four(s1, out, k, j + 1)
            _add_four(s2, out, k, j + 2)
            _add_four(s3, out, k, j + 3)
            _add_four(s4, out, k, j + 4)


@leaf
def _four_from(x: Floats, i: int) -> Four:
    return x[np.uint64(i)], x[np.uint64(i + 1)], x[np.uint64(i + 2)], x[np.uint64(i + 3)]


@leaf
def predict(coefs: Lanes, places: Ints, x: Floats, first: int, m: int, out: Lanes) -> None:
    """The linear predictors of m rows, rounded up to eight. The first column is the intercept."""
    for i in range(0, m, 8):
        early = late = (coefs[0], coefs[0], coefs[0], coefs[0])
        for j in range(1, len(places)):
            column = x[np.uint64(places[j])]
            early = _plus(early, coefs[j], _four_from(column, first + i))
            late = _plus(late, coefs[j], _four_from(column, first + i + 4))
        out[i], out[i + 1], out[i + 2], out[i + 3] = early
        out[i + 4], out[i + 5], out[i + 6], out[i + 7] = late
