"""The estimator written plainly on statsmodels, one resample at a time.

It shares no code with wate_dist. It is the reference for the tests, and the speed baseline.
"""

import hashlib
import pickle
from dataclasses import dataclass, replace

import numpy as np
import statsmodels.api as sm
from scipy.special import expit, logit

TILTS = {
    "ATE": lambda e: np.ones_like(e),
    "ATT": lambda e: e,
    "ATO": lambda e: e * (1 - e),
    "ATM": lambda e: np.minimum(e, 1 - e),
    "ATEN": lambda e: -e * np.log(e) - (1 - e) * np.log(1 - e),
    "ATC": lambda e: 1 - e,
    "ATB(3.5)": lambda e: (e * (1 - e)) ** 2.5,
    "ATTZ(3)": lambda e: np.minimum(1, 3 * np.minimum(e, 1 - e)),
}
FAMILIES = {"binomial": sm.families.Binomial, "poisson": sm.families.Poisson}
INVERSE_LINKS = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": np.exp}
SCALES = {"difference": lambda mean: mean, "ratio": np.log, "odds_ratio": logit}


@dataclass(frozen=True)
class Data:
    z: np.ndarray
    y: np.ndarray
    score_x: np.ndarray  # (n, p), with an intercept
    outcome_x: np.ndarray | None  # None for the Hajek estimator
    weights: np.ndarray
    family: str = "gaussian"
    scale: str = "difference"
    scores: np.ndarray | None = None  # known, or held fixed

    def take(self, rows):
        names = ("z", "y", "score_x", "outcome_x", "weights", "scores")
        arrays = {name: getattr(self, name) for name in names}
        return replace(self, **{k: v[rows] for k, v in arrays.items() if v is not None})


def regress(x, y, family, weights=None, **options):
    """Coefficients from statsmodels."""
    if family != "gaussian":
        return sm.GLM(y, x, FAMILIES[family](), var_weights=weights).fit(**options).params
    return (sm.OLS(y, x) if weights is None else sm.WLS(y, x, weights)).fit().params


def remembered(function):
    """A jackknife repeats most of its fits: deleting a row changes only its own arm's."""
    known = {}

    def once(*arguments):
        key = hashlib.sha1(pickle.dumps(arguments)).digest()
        if key not in known:
            known[key] = function(*arguments)
        return known[key].copy()

    return once


@remembered
def coefficients(x, y, family, weights):
    """As R does it: a column that adds no rank to those before it gets the coefficient 0."""
    kept = list(range(x.shape[1]))
    if np.linalg.matrix_rank(x) < len(kept):
        kept = []
        for j in range(x.shape[1]):
            if np.linalg.matrix_rank(x[:, [*kept, j]]) > len(kept):
                kept.append(j)
    coef = np.zeros(x.shape[1])
    coef[kept] = regress(x[:, kept], y, family, weights, tol=1e-13)
    return coef


def fit(data):
    """The coefficients of the score model and of each arm's model; empty where none is fitted."""
    coefs = [np.empty(0)] * 3
    if data.scores is None:
        coefs[0] = coefficients(data.score_x, data.z, "binomial", data.weights)
    if data.outcome_x is not None:
        for k, arm in ((1, data.z == 1), (2, data.z == 0)):
            coefs[k] = coefficients(
                data.outcome_x[arm], data.y[arm], data.family, data.weights[arm]
            )
    return coefs


def predict(data, coefs):
    e = expit(data.score_x @ coefs[0]) if data.scores is None else data.scores
    if data.outcome_x is None:
        return e, 0 * e, 0 * e
    return e, *(INVERSE_LINKS[data.family](data.outcome_x @ coef) for coef in coefs[1:])


def four_means(data, coefs, estimand):
    """The values and weights of the estimator's four weighted means, each (4, n)."""
    e, m1, m0 = predict(data, coefs)
    g = TILTS[estimand](e) * data.weights
    weights = [g, data.z * g / e, g, (1 - data.z) * g / (1 - e)]
    return np.array([m1, data.y - m1, m0, data.y - m0]), np.array(weights)


def contrast(data, means):
    return SCALES[data.scale](means[0] + means[1]) - SCALES[data.scale](means[2] + means[3])


def effects(data, estimands):
    coefs, found = fit(data), []
    for estimand in estimands:
        values, weights = four_means(data, coefs, estimand)
        found.append(contrast(data, np.average(values, axis=1, weights=weights)))
    return np.array(found)


def bootstrap(data, estimands, counts, refit_scores):
    """The effects (estimands, resamples) in the resamples that `counts` describes."""
    if not refit_scores:
        data = replace(data, scores=predict(data, fit(data))[0])
    resamples = (np.repeat(np.arange(len(row)), row) for row in counts)
    return np.array([effects(data.take(rows), estimands) for rows in resamples]).T


def wild_influences(data, estimand):
    """phi1 and phi2 of the paper, for a difference. Sampling weights multiply g."""
    e, m1, m0 = predict(data, fit(data))
    tilt, z, y = TILTS[estimand], data.z, data.y
    g, slope = tilt(e), (tilt(e * (1 + 1e-6)) - tilt(e * (1 - 1e-6))) / (2e-6 * e)
    g, slope = g * data.weights, slope * data.weights
    centred = m1 - m0 - effects(data, [estimand])[0]
    phi1 = g * (z * (y - m1) / e - (1 - z) * (y - m0) / (1 - e) + centred) / g.mean()
    return phi1, phi1 + slope * centred * (z - e) / g.mean()


def _jacobian(function, point, step=1e-6):
    shifts = step * np.eye(len(point))
    return np.array([function(point + s) - function(point - s) for s in shifts]).T / (2 * step)


def sandwich(data, estimand, clusters=None):
    """The standard error from the stacked estimating equations, with a numerical Jacobian."""
    fitted = fit(data)
    cuts = np.cumsum([len(coef) for coef in fitted])

    def equations(theta):
        *coefs, means = np.split(theta, cuts)
        e, m1, m0 = predict(data, coefs)
        residuals = data.z - e, data.z * (data.y - m1), (1 - data.z) * (data.y - m0)
        designs = data.score_x, data.outcome_x, data.outcome_x
        scores = [
            x.T * r * data.weights
            for x, r, coef in zip(designs, residuals, coefs, strict=True)
            if len(coef)
        ]
        values, weights = four_means(data, coefs, estimand)
        return np.vstack([*scores, weights * (values - means[:, None])])

    values, weights = four_means(data, fitted, estimand)
    theta = np.concatenate([*fitted, np.average(values, axis=1, weights=weights)])
    bread = np.linalg.inv(_jacobian(lambda t: equations(t).sum(axis=1), theta))
    units = equations(theta)
    if clusters is not None:
        units = np.array([np.bincount(clusters, row) for row in units])
    meat = units @ units.T
    gradient = _jacobian(lambda t: contrast(data, t[-4:]), theta)
    return np.sqrt(gradient @ bread @ meat @ bread.T @ gradient)


def jackknife(data, estimands, clusters=None):
    """The exact delete-one jackknife's standard errors."""
    units = np.arange(len(data.z)) if clusters is None else clusters
    left_out = np.array([effects(data.take(units != u), estimands) for u in np.unique(units)])
    return np.sqrt(len(left_out) - 1) * left_out.std(axis=0)
