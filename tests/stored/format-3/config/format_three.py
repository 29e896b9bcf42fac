import pandas as pd


def generate(rng, n, delta, shape):
    if delta < 0 and shape == "skewed":
        raise ValueError("no such condition")
    noise = rng.normal(size=n) if shape == "normal" else rng.exponential(size=n) - 1
    return pd.DataFrame({"y": delta + noise})


def mean(data, seed):
    return {"estimand": "mean", "method": "t", "estimate": data.y.mean(), "se": data.y.sem()}


def truth(condition):
    return {"mean": condition["delta"]}
