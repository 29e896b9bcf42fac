import numpy as np


def generate(rng, n, effect):
    x1, x2 = rng.normal(size=(2, n))
    e = 1 / (1 + np.exp(0.3 - 0.6 * x1 + 0.4 * x2))
    z = rng.random(n) < e
    m0 = np.exp(0.5 + 0.3 * x1 + 0.2 * x2)
    m1 = effect * m0
    y = rng.poisson(np.where(z, m1, m0))
    return {"x1": x1, "x2": x2, "z": z, "y": y, "e": e, "m1": m1, "m0": m0}
