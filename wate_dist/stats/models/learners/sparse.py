"""The lasso for many sparse columns, which are never made dense.

As in glmnet, each penalty starts from the last one's solution, and only the columns that could
enter reach the solver. scikit-learn's lasso then takes each Newton step. A relaxed fit of the
chosen columns competes too, since shrinking a confounder in both models would bias an effect.
"""

import copy
import warnings
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso

from wate_dist.stats.arrays import Floats
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.learners.additive import link, mean_of
from wate_dist.stats.models.learners.named import inner_folds
from wate_dist.stats.models.learners.protocol import Training, losses

PENALTIES = np.geomspace(1, 0.01, 30)  # of the least one that keeps every column out
_FOLDS, _PATIENCE, _MOST_STEPS = 5, 3, 10
_CLEAR = 3  # standard errors
_RELAXED = 0.02  # of the penalty
_TOLERANCE = 0.02  # of the gradient, relative to the penalty


@dataclass
class _Path:
    x: sparse.csc_array
    training: Training
    weights: Floats  # which add up to 1, and are 0 for the rows held out
    beta: Floats = field(init=False)

    def __post_init__(self) -> None:
        mean = float(self.weights @ self.training.y)
        self.beta, self.intercept = np.zeros(self.x.shape[1]), link(mean, self.training.family)
        self.predictor = np.full(len(self.weights), self.intercept)

    @property
    def mean(self) -> Floats:
        return mean_of(self.predictor, self.training.family)

    def gradient(self) -> Floats:
        return self.x.T @ (self.weights * (self.training.y - self.mean))

    def solve(self, penalty: float, tolerance: float) -> None:
        for _ in range(_MOST_STEPS):
            gradient, is_in = self.gradient(), self.beta != 0
            excess = np.abs(gradient - penalty * np.sign(self.beta)) - penalty * ~is_in
            if excess.max(initial=0) < tolerance * penalty:
                return
            active, mean = np.flatnonzero(is_in | (excess > 0)), self.mean
            variance = FAMILIES[self.training.family].slope(mean).clip(1e-3)
            x, w = self.x[:, active], self.weights * variance
            model = Lasso(penalty / w.sum(), warm_start=True, max_iter=100, tol=1e-4)
            model.coef_ = self.beta[active]
            response = self.predictor + (self.training.y - mean) / variance
            with (
                warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
                config_context(skip_parameter_validation=True),  # which outlasts a small fit
            ):
                model.fit(x, response, w, check_input=False)
            self.beta[active], self.intercept = model.coef_, model.intercept_
            self.predictor = x @ model.coef_ + model.intercept_

    def relaxed(self, penalty: float) -> Self:
        """The columns that are in, under far less of a penalty."""
        own, is_in = copy.copy(self), self.beta != 0
        own.x, own.beta = self.x[:, is_in], self.beta[is_in]
        own.solve(_RELAXED * penalty, _TOLERANCE / _RELAXED)
        return own


def with_departures(
    training: Training, x: sparse.csr_array, arms: range
) -> tuple[Training, sparse.csr_array]:
    """With the products of an arm and a column, where the outcome clearly differs by both.

    `arms` has the places of the arms' indicators, if they are learned together.
    """
    if not arms:
        return training, x
    c, tables = training.case_weights, (training.x, x)
    inside = [own[:, list(arms)].toarray().T for own in tables]
    residuals = training.y - (inside[0] @ (c * training.y) / (inside[0] @ c)) @ inside[0]
    blocks = [[own] for own in tables]
    for arm in range(len(arms) if len(arms) > 2 else 1):
        share = np.average(inside[0][arm], weights=c)
        pulls = c * residuals * (inside[0][arm] - share)
        spreads = np.sqrt(pulls**2 @ training.x.power(2))
        chosen = np.flatnonzero(np.abs(pulls @ training.x) > _CLEAR * spreads)
        for found, own, z in zip(blocks, tables, inside, strict=True):
            found.append(sparse.diags_array(z[arm] - share) @ own[:, chosen])
    seen, unseen = (sparse.hstack(own, format="csr") for own in blocks)
    return replace(training, x=seen), unseen


def sparse_lasso(training: Training, x: sparse.csr_array) -> Floats:
    """On standardized columns, with the penalty that has the least cross-validated loss."""
    columns, shares = (
        sparse.csc_array(training.x),
        training.case_weights / training.case_weights.sum(),
    )
    variances = shares @ columns.power(2) - (shares @ columns) ** 2
    scales = np.where(variances > 1e-12, variances, np.inf) ** -0.5
    columns.data *= np.repeat(scales, np.diff(columns.indptr))
    whole, folds = _Path(columns, training, shares), inner_folds(training, _FOLDS)
    kept = [shares * (folds != fold) for fold in range(_FOLDS)]
    paths = [_Path(columns, training, own / own.sum()) for own in kept]
    penalties, found = PENALTIES * max(np.abs(whole.gradient()).max(), 1e-300), list[list[float]]()

    def loss(own: list[_Path]) -> float:
        held = np.choose(folds, [path.mean for path in own])
        return float(shares @ losses(training.y, held, training.family))

    for penalty in penalties:
        for path in paths:
            path.solve(penalty, _TOLERANCE)
        found.append([loss(paths), loss([path.relaxed(penalty) for path in paths])])
        place, is_relaxed = divmod(int(np.argmin(found)), 2)
        if len(found) > place + _PATIENCE:
            break
    for penalty in penalties[: place + 1]:
        whole.solve(penalty, _TOLERANCE)
    chosen = np.flatnonzero(whole.beta) if is_relaxed else slice(None)
    whole = whole.relaxed(penalty) if is_relaxed else whole
    return mean_of(x[:, chosen] @ (whole.beta * scales[chosen]) + whole.intercept, training.family)
