"""Array types. Shapes in this package are written with these letters:

n rows, p columns of one model, B resamples of a block,
K score models, M outcome models, E estimands.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Counts = NDArray[np.uint8]
