import numpy as np
import pandas as pd

from wate_dist import estimate


def generate(rng, n):
    x = rng.normal(size=n)
    z = rng.binomial(1, 1 / (1 + np.exp(-x)))
    return pd.DataFrame({"x": x, "z": z, "y": rng.poisson(np.exp(0.5 * x + 0.4 * z))})


def ours(data, seed):
    settings = {"family": "poisson", "scale": "ratio", "estimands": "ATO", "resamples": 20}
    return estimate(data, "z", "y", ["x"], methods=["jack_skew", "boot1"], seed=seed, **settings)


def flaky(data, seed):
    if seed % 2:
        raise ValueError("an odd seed")
    return {"estimand": "mean", "method": "t", "estimate": data.y.mean(), "se": data.y.sem()}
