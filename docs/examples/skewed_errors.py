"""A data-generating process of one's own, for scenario/skewed.yaml."""

import numpy as np


def generate(rng: np.random.Generator, n: int, confounding: float) -> dict[str, np.ndarray]:
    age, frailty = rng.normal(size=(2, n))
    e = 1 / (1 + np.exp(-0.5 * age - confounding * frailty))
    m0 = age + frailty
    m1 = m0 + 2 + frailty
    z = rng.random(n) < e
    y = np.where(z, m1, m0) + rng.exponential(size=n) - 1
    return {"age": age, "frailty": frailty, "z": z, "y": y, "e": e, "m1": m1, "m0": m0}
