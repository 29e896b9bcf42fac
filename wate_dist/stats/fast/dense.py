"""Small dense linear algebra that the other kernels share."""

import numpy as np

from wate_dist.stats.arrays import Bools, Floats
from wate_dist.stats.fast.jit import routine
from wate_dist.stats.models.newton import PIVOT_FLOOR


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
