"""The learners that have names. Each is a function of the training rows and of rows to predict."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from sklearn import ensemble, linear_model
from sklearn.preprocessing import SplineTransformer

from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.folds import draw_folds
from wate_dist.stats.models.glm import fit_glm
from wate_dist.stats.models.learners.protocol import Training, fit_and_predict, losses
from wate_dist.stats.sample import make_sample

STACKED = ("glm", "splines", "boosting")
_INNER_FOLDS = 3
_PENALTIES = (1000.0, 100.0, 10.0, 1.0, 0.1)
_MOST_INTERACTING = 25
Predictor = Callable[[Training, Floats], Floats]


def inner_folds(training: Training, count: int) -> Ints:
    rng = np.random.default_rng(training.seed)
    strata = np.zeros(len(training.y)) if training.family == "gaussian" else training.y
    enough = training.clusters is not None and len(set(training.clusters)) >= count
    return draw_folds(rng, count, strata, training.clusters if enough else None)


def standardized(training: Training, x: Floats) -> tuple[Training, Floats]:
    centre, spread = training.x.mean(axis=0), training.x.std(axis=0)
    spread = np.where(np.ptp(training.x, axis=0) > 0, spread, np.inf)
    return replace(training, x=(training.x - centre) / spread), (x - centre) / spread


def glm(training: Training, x: Floats) -> Floats:
    """The working model that `estimate` fits without learners."""
    unseen, ones = np.arange(len(training.y) + len(x)) >= len(training.y), np.ones(len(x))
    weights = np.append(training.case_weights, ones)
    sample = make_sample(~unseen, np.vstack([training.x, x]).T, [], weights=weights)
    family, columns = FAMILIES[training.family], range(x.shape[1] + 1)
    model = fit_glm(sample, columns, sample.arms[0], training.y, family)
    return ones * training.y[0] if model.unfitted else model.mean[unseen]


def _cross_validated(predictor: Predictor, training: Training, folds: Ints, x: Floats) -> Floats:
    """Each training row's prediction from the other folds; then the folds' mean at `x`."""
    held, at_x = np.empty(len(folds)), []
    for inside in (folds == fold for fold in np.unique(folds)):
        both = predictor(training.rows(~inside), np.vstack([training.x[inside], x]))
        held[inside] = both[: inside.sum()]
        at_x.append(both[inside.sum() :])
    return np.append(held, np.mean(at_x, axis=0))


def _loss(training: Training, mean: Floats) -> float:
    return np.average(losses(training.y, mean, training.family), weights=training.case_weights)


def _tuned(
    candidates: list[Predictor], training: Training, folds: Ints, x: Floats
) -> tuple[Floats, Floats]:
    """The best candidate's held-out predictions, and its predictions at `x` from all rows."""
    held = [_cross_validated(each, training, folds, x[:0]) for each in candidates]
    best = int(np.argmin([_loss(training, each) for each in held]))
    return held[best], candidates[best](training, x)


def _using(learner: object) -> Predictor:
    return lambda training, x: fit_and_predict(learner, training, x)


def _logistic(penalty: float, *, l1: bool) -> Predictor:
    """scikit-learn 1.10 renamed the penalty, and gave the lasso another solver."""
    model = linear_model.LogisticRegression(solver="newton-cholesky")
    recent = "alpha" in model.get_params()
    model.set_params(**({"alpha": penalty} if recent else {"C": 1 / penalty}))
    if l1 and recent:
        model.set_params(l1_ratio=1, solver="newton-cd-gram")
    elif l1:  # liblinear penalizes the intercept, unless its column is large
        model.set_params(l1_ratio=1, solver="liblinear", intercept_scaling=30)
    return _using(model)


def lasso(training: Training, x: Floats) -> Floats:
    """Tuned by 5-fold cross-validation. scikit-learn has none for counts, so theirs is linear."""
    training, x = standardized(training, x)
    folds = inner_folds(training, 5)
    if training.family != "binomial":
        splits = [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in set(folds)]
        return fit_and_predict(linear_model.LassoCV(cv=splits, max_iter=5000), training, x)
    penalties = 3 * np.sqrt(len(folds)) / np.geomspace(1, 300, 8)
    return _tuned([_logistic(each, l1=True) for each in penalties], training, folds, x)[1]


def forest(training: Training, x: Floats) -> Floats:
    binary = training.family == "binomial"
    kind = ensemble.RandomForestClassifier if binary else ensemble.RandomForestRegressor
    return fit_and_predict(kind(200, min_samples_leaf=10 if binary else 5), training, x)


def boosting(training: Training, x: Floats) -> Floats:
    """Shallow trees, and more of them the more rows there are."""
    rows, binary = len(training.y), training.family == "binomial"
    rarer = min(training.y.sum(), rows - training.y.sum()) if binary else rows
    shape = {"max_iter": int(np.clip(rows / 15, 40, 500)), "max_depth": 3, "max_bins": 64}
    shape |= {"min_samples_leaf": 10, "early_stopping": bool(rows > 2000 and rarer > 100)}
    if binary:
        return fit_and_predict(ensemble.HistGradientBoostingClassifier(**shape), training, x)
    loss = "poisson" if training.family == "poisson" else "squared_error"
    model = ensemble.HistGradientBoostingRegressor(loss, learning_rate=0.15, **shape)
    return fit_and_predict(model, training, x)


def _expanded(training: Training, x: Floats) -> tuple[Training, Floats]:
    """Main effects, products and splines. Larger columns are penalized less."""
    training, x = standardized(training, x)
    both, rows = np.vstack([training.x, x]), len(training.y)
    smooth = np.flatnonzero([len(np.unique(column)) > 2 for column in training.x.T])
    strength = np.abs((training.y - training.y.mean()) @ training.x)
    pairs = itertools.combinations(np.sort(np.argsort(-strength)[:_MOST_INTERACTING]), 2)
    products = [both[:, i] * both[:, j] for i, j in [*pairs, *zip(smooth, smooth, strict=True)]]
    blocks = [10 * both, *(each[:, None] / max(each[:rows].std(), 0.5) for each in products)]
    if len(smooth):
        knots = int(np.clip(rows // 40, 5, 10))  # too few would bias both models the same way
        splines = SplineTransformer(knots, knots="quantile", extrapolation="constant")
        blocks.append(2 * splines.fit(training.x[:, smooth]).transform(both[:, smooth]))
    both = np.hstack(blocks)
    return replace(training, x=both[:rows]), both[rows:]


def _ridge(training: Training, penalty: float) -> Predictor:
    if training.family == "gaussian":
        return _using(linear_model.Ridge(penalty))
    if training.family == "binomial":
        return _logistic(penalty, l1=False)
    strength = penalty * training.y.mean() / len(training.y)
    return _using(linear_model.PoissonRegressor(alpha=strength, solver="newton-cholesky"))


def best_mixture(training: Training, held: Floats) -> Floats:
    """The weights under which these held-out predictions have the least loss."""
    alone = np.array([_loss(training, each) for each in held])
    start, least = np.eye(len(held))[alone.argmin()], alone.min()
    found = minimize(
        lambda mix: _loss(training, mix @ held) / (least or 1),
        start,
        method="SLSQP",
        bounds=[(0, 1)] * len(held),
        constraints={"type": "eq", "fun": lambda mix: mix.sum() - 1},
    )
    mix = found.x.clip(0) if found.success and found.fun <= 1 else start
    return mix / mix.sum()


def stack(training: Training, x: Floats) -> tuple[Floats, Floats]:
    """The mixture of STACKED with the least cross-validated loss: its predictions and weights."""
    folds, rows = inner_folds(training, _INNER_FOLDS), len(training.y)
    wide, wide_x = _expanded(training, x)
    boosted = _cross_validated(boosting, training, folds, x)  # the folds' models serve for x too
    held, at_x = zip(
        _tuned([glm], training, folds, x),
        _tuned([_ridge(wide, penalty) for penalty in _PENALTIES], wide, folds, wide_x),
        (boosted[:rows], boosted[rows:]),
        strict=True,
    )
    mix = best_mixture(training, np.array(held))
    return mix @ at_x, mix


PREDICTORS: dict[str, Predictor] = {
    "glm": glm,
    "lasso": lasso,
    "forest": forest,
    "boosting": boosting,
}
