"""The recommended learner: an additive model, and boosted trees both on top of it and alone."""

from dataclasses import replace
from typing import Any

import lightgbm
import numpy as np

from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.models.learners.additive import additive, mean_of
from wate_dist.stats.models.learners.named import best_mixture, inner_folds, standardized
from wate_dist.stats.models.learners.protocol import Training

STACKED = ("additive", "additive, then boosting", "boosting")
_OBJECTIVES = {"gaussian": "l2", "binomial": "binary", "poisson": "poisson"}
_TREES = {"learning_rate": 0.12, "num_leaves": 8, "min_data_in_leaf": 15, "max_bin": 63}
_TREES |= {"feature_fraction_bynode": 0.5, "lambda_l2": 1, "feature_pre_filter": False}
_QUIET = {"num_threads": 1, "deterministic": True, "force_row_wise": True, "verbosity": -1}
_MOST_TREES, _PATIENCE, _INNER_FOLDS = 400, 15, 3


def _boosted(training: Training, x: Floats, folds: Ints, start: Floats) -> Floats:
    """Each training row's linear predictor from the other folds; then the folds' mean at x."""
    n, settings = len(folds), _TREES | _QUIET | {"objective": _OBJECTIVES[training.family]}
    settings["seed"] = training.seed % 2**31
    data = lightgbm.Dataset(
        training.x, training.y, weight=training.weights, init_score=start[:n], params=settings
    )
    splits = [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in np.unique(folds)]
    stop = lightgbm.early_stopping(_PATIENCE, verbose=False)
    boosters: Any = lightgbm.cv(
        settings, data, _MOST_TREES, splits, callbacks=[stop], return_cvbooster=True
    )["cvbooster"]
    found, how = start.copy(), {"raw_score": True, "num_threads": 1}
    for booster, (_, held) in zip(boosters.boosters, splits, strict=True):
        found[held] += booster.predict(training.x[held], **how)
        found[n:] += booster.predict(x, **how) / len(splits)
    return found


def super_learner(training: Training, x: Floats, arms: int = 0) -> tuple[Floats, Floats]:
    """Its predictions, and the weights of STACKED. The last columns may indicate so many `arms`."""
    family, n, weights = training.family, len(training.y), training.case_weights
    centre = np.average(training.y, weights=weights) * (family == "gaussian")
    unit = {"gaussian": training.y.std(), "poisson": training.y.mean()}.get(family, 1)
    indicators = np.vstack([training.x, x]).T[x.shape[1] - arms :]
    training, x = standardized(replace(training, y=(training.y - centre) / unit), x)
    columns = np.ascontiguousarray(np.vstack([training.x, x]).T[: x.shape[1] - arms])
    smooth = np.concatenate(additive(columns, training.y, weights, family, indicators))
    folds, flat = inner_folds(training, _INNER_FOLDS), np.full(len(smooth), smooth[:n].mean())
    boosted = (_boosted(training, x, folds, start) for start in (smooth, flat))
    means = np.array([mean_of(own, family) for own in (smooth, *boosted)])
    if family == "poisson":  # a line on the log scale explodes at one outlying covariate
        means = means.clip(0, training.y.max())
    mix = best_mixture(training, means[:, :n])
    return centre + unit * (mix @ means[:, n:]), mix
