"""Products of small, wide matrices, over the first `m` columns of tiles that stay in cache.

BLAS repacks its operands on most processors, which at these shapes costs several times the
arithmetic. These loops keep a block of results in registers, and LLVM vectorizes them.
"""

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.fast.jit import helper, leaf
from wate_dist.stats.variance import wild

CHUNK = wild.CHUNK  # data rows at a time: the working set stays in cache, whatever n is
PITCH = CHUNK + 8  # with a power of two, a tile's rows would compete for the same cache sets
Four = tuple[float, float, float, float]


@helper
def tile(height: int) -> Floats:
    """Room for `height` vectors of CHUNK values, each starting on a cache line."""
    buffer = np.empty(height * PITCH + 8)
    skip = -np.int64(buffer.ctypes.data) % 64 // 8
    return buffer[skip : skip + height * PITCH].reshape((height, PITCH))


@leaf
def padded(m: int) -> int:
    """Whole vectors' worth of columns. A ragged end would cost a quarter of a tile's time."""
    return (m + 31) // 32 * 32


@leaf
def clear_from(m: int, values: Floats) -> None:
    """Zero a tile's padding."""
    for j in range(len(values)):
        for i in range(m, padded(m)):
            values[j, i] = 0.0


@leaf
def _five_rows(a: Floats, j: int) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Rows from j on. The last row stands in for any beyond it."""
    end = len(a) - 1
    return a[j], a[min(j + 1, end)], a[min(j + 2, end)], a[min(j + 3, end)], a[min(j + 4, end)]


@leaf
def _plus(total: Four, a: float, b: Four) -> Four:
    return total[0] + a * b[0], total[1] + a * b[1], total[2] + a * b[2], total[3] + a * b[3]


@leaf
def _add_four(total: Four, out: Floats, j: int, k: int) -> None:
    if j < len(out):
        out[j, k] += total[0]
        if k + 1 < out.shape[1]:
            out[j, k + 1] += total[1]
        if k + 2 < out.shape[1]:
            out[j, k + 2] += total[2]
        if k + 3 < out.shape[1]:
            out[j, k + 3] += total[3]


@leaf
def add_inner(a: Floats, b: Floats, m: int, out: Floats) -> None:
    """out += a b', in blocks of five rows of `a` by four of `b`."""
    for k in range(0, out.shape[1], 4):
        b0, b1, b2, b3, _ = _five_rows(b, k)
        for j in range(0, len(out), 5):
            a0, a1, a2, a3, a4 = _five_rows(a, j)
            s0 = s1 = s2 = s3 = s4 = (0.0, 0.0, 0.0, 0.0)
            for i in range(m):
                v = b0[i], b1[i], b2[i], b3[i]
                s0, s1, s2 = _plus(s0, a0[i], v), _plus(s1, a1[i], v), _plus(s2, a2[i], v)
                s3, s4 = _plus(s3, a3[i], v), _plus(s4, a4[i], v)
            _add_four(s0, out, j, k)
            _add_four(s1, out, j + 1, k)
            _add_four(s2, out, j + 2, k)
            _add_four(s3, out, j + 3, k)
            _add_four(s4, out, j + 4, k)


@leaf
def _five_values(c: Floats, j: int) -> tuple[float, float, float, float, float]:
    p = len(c)
    return (
        c[j],
        c[j + 1] if j + 1 < p else 0.0,
        c[j + 2] if j + 2 < p else 0.0,
        c[j + 3] if j + 3 < p else 0.0,
        c[j + 4] if j + 4 < p else 0.0,
    )


@leaf
def combine(coefs: Floats, x: Floats, m: int, out: Floats) -> None:
    """out = coefs x, in blocks of two rows of `out` by five of `x`."""
    for pair in range(0, len(coefs), 2):
        low = min(pair + 1, len(coefs) - 1)
        top = max(low - 1, 0)  # an odd last row is paired with the one before it
        upper, lower = out[top], out[low]
        for j in range(0, coefs.shape[1], 5):
            x0, x1, x2, x3, x4 = _five_rows(x, j)
            c, d = _five_values(coefs[top], j), _five_values(coefs[low], j)
            for i in range(m):
                u, v = (upper[i], lower[i]) if j else (0.0, 0.0)
                u += c[0] * x0[i] + c[1] * x1[i] + c[2] * x2[i] + c[3] * x3[i] + c[4] * x4[i]
                v += d[0] * x0[i] + d[1] * x1[i] + d[2] * x2[i] + d[3] * x3[i] + d[4] * x4[i]
                upper[i], lower[i] = u, v
