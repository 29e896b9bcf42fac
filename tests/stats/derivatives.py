"""The sandwich by brute force: the derivative of an estimate in each unit's case weight."""

import numpy as np


def numerical_influences(estimate, units, step=1e-4):
    """`estimate` takes a case weight for each row. `units` labels the rows."""
    steps = step * (np.asarray(units) == np.unique(units)[:, None])
    return np.array([(estimate(1 + each) - estimate(1 - each)) / (2 * step) for each in steps])


def numerical_se(estimate, units):
    return np.linalg.norm(numerical_influences(estimate, units), axis=0)
