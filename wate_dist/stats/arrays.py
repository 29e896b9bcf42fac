"""Array types. Shapes in this package are written with these letters:

n rows, A arms, E estimands, B resamples, Q quantities of an estimate, C contrasts of those,
p columns of a model, K linear predictors that it gives each row.
"""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Counts = NDArray[np.uint8]


def flattened(values: Floats, kept: int = 1) -> Floats:
    """With all axes but the last `kept` as one. Unlike reshape(-1, n), it allows for no rows."""
    return values.reshape(math.prod(values.shape[:-kept]), *values.shape[-kept:])
