"""Several arms on statsmodels, with no code of wate_dist's."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import softmax

from tests import oracle

X = ["a", "b", "c"]
TILTS = {
    "ATE": lambda e: np.ones(len(e)),
    "ATT": lambda e: e[:, 1],
    "ATO": lambda e: 1 / (1 / e).sum(axis=1),
    "ATM": lambda e: e.min(axis=1),
    "ATEN": lambda e: -(e * np.log(e)).sum(axis=1),
}


def trial(n=450, arms=3, family="gaussian", seed=0):
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.normal(size=(n, 2)), rng.random(n) < 0.4])
    z = (x @ rng.normal(0, 0.4, (3, arms)) + rng.gumbel(size=(n, arms))).argmax(axis=1)
    eta = x @ [0.4, -0.3, 0.3] + z / arms * (1 + 0.5 * x[:, 0]) - 0.3
    y = {
        "gaussian": lambda: 4 + eta + rng.normal(size=n),
        "binomial": lambda: 1.0 * (rng.logistic(size=n) < eta),
        "poisson": lambda: rng.poisson(np.exp(eta)),
    }[family]()
    return pd.DataFrame(x, columns=X).assign(z=z, y=y)


@oracle.remembered
def multinomial(x, z):
    return sm.MNLogit(z, x).fit(disp=0, tol=1e-13).params


def design(data):
    return np.column_stack([np.ones(len(data)), *(data[name].to_numpy() for name in X)])


def scores(data):
    x = design(data)
    coef = multinomial(x, data.z.to_numpy())
    return softmax(np.column_stack([np.zeros(len(x)), x @ coef]), axis=1)


def means(data, family="gaussian", e=None):
    """(estimands, arms)."""
    x, z, y = design(data), data.z.to_numpy(), data.y.to_numpy()
    e = scores(data) if e is None else e
    found = []
    for arm in range(e.shape[1]):
        own = z == arm
        m = oracle.INVERSE_LINKS[family](x @ oracle.coefficients(x[own], y[own], family, None))
        found.append(
            [
                np.average(m, weights=g) + np.average((y - m)[own], weights=(g / e[:, arm])[own])
                for g in (tilt(e) for tilt in TILTS.values())
            ]
        )
    return np.array(found).T


def effects(data, family="gaussian", scale="difference", e=None):
    """Against arm 0, in the order of a result's table."""
    linked = oracle.SCALES[scale](means(data, family, e))
    return (linked[:, 1:] - linked[:, :1]).ravel()
