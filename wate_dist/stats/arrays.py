"""Array types. Shapes in this package are written with these letters:

n rows, A arms, E estimands, B resamples, Q quantities of an estimate, C contrasts of those,
p columns of a model, K linear predictors that it gives each row.
"""

import functools
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Counts = NDArray[np.uint8]


def total(partial_sums: Iterable[Floats]) -> Floats:
    """Over the parts of a table. A table in memory is one part, whose sum is not even copied."""
    return functools.reduce(np.add, partial_sums)
