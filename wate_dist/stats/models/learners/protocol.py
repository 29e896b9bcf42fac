"""Fitting and using any learner that keeps scikit-learn's protocol."""

import inspect
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import model_selection
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import StackingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from wate_dist.stats.arrays import Floats, Ints

_BY_GROUP = (
    *(model_selection.GroupKFold, model_selection.StratifiedGroupKFold),
    *(model_selection.GroupShuffleSplit, model_selection.LeaveOneGroupOut),
    model_selection.LeavePGroupsOut,
)


@dataclass(frozen=True)
class Training:
    x: Any  # (rows, p), dense or sparse
    y: Floats
    family: str
    weights: Floats | None
    clusters: Ints | None
    seed: int

    @property
    def case_weights(self) -> Floats:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    def rows(self, chosen: Any) -> "Training":
        weights, clusters = (
            None if v is None else v[chosen] for v in (self.weights, self.clusters)
        )
        return Training(self.x[chosen], self.y[chosen], self.family, weights, clusters, self.seed)


def _parameters(learner: Any) -> dict[str, Any]:
    return learner.get_params(deep=True) if hasattr(learner, "get_params") else {}


def is_classifier(learner: Any) -> bool:
    if hasattr(learner, "predict_proba") or hasattr(learner, "decision_function"):
        return True
    try:
        return learner.__sklearn_tags__().estimator_type == "classifier"
    except AttributeError:
        return getattr(learner, "_estimator_type", None) == "classifier"


def is_frozen(learner: Any) -> bool:
    """Whether a model in it ignores `fit`. A frozen transformer does no harm."""
    parts = [learner, *_parameters(learner).values()]
    return any(isinstance(part, FrozenEstimator) and hasattr(part, "predict") for part in parts)


def weight_keyword(learner: Any) -> str | None:
    """How its `fit` takes sample weights, if it does."""
    if isinstance(learner, Pipeline):
        name, last = learner.steps[-1]
        return (inner := weight_keyword(last)) and f"{name}__{inner}"
    arguments = inspect.signature(learner.fit).parameters
    if "sample_weight" in arguments:
        return "sample_weight"
    passes_on = any(each.kind is each.VAR_KEYWORD for each in arguments.values())
    if passes_on and (members := getattr(learner, "estimators", None)):  # voting and stacking
        parts = [own for _, own in members] + [getattr(learner, "final_estimator", None)]
        takes = (weight_keyword(own) == "sample_weight" for own in parts if hasattr(own, "fit"))
        return "sample_weight" if all(takes) else None
    inner = getattr(learner, "estimator", None)
    inner = inner if inner is not None else getattr(learner, "regressor", None)
    return weight_keyword(inner) if passes_on and hasattr(inner, "fit") else None


def fresh(learner: Any, seed: int) -> Any:
    """An unfitted copy on one thread, whose unset random states follow the seed."""
    copy, changes = clone(learner, safe=False), {}
    for name, value in _parameters(copy).items():
        own = name.rpartition("__")[2]
        if own == "random_state" and value is None:
            changes[name] = seed
        elif own == "n_jobs" and isinstance(value, int):
            changes[name] = 1
    if changes:
        copy.set_params(**changes)
    for part in _parts(copy):
        if isinstance(part, StackingClassifier) and part.final_estimator is None:
            part.final_estimator = LogisticRegression()  # its default, which it hides until fitted
        elif _is_a_booster(part) and hasattr(part, "n_jobs"):
            part.n_jobs = 1  # unset, they would take every core
        elif isinstance(part, Pipeline) and _is_a_booster(part.steps[-1][1]):
            part.steps.insert(-1, ("wate_dist_names", FunctionTransformer(_with_plain_names)))
    return copy


def _parts(learner: Any) -> list[Any]:
    return list({id(own): own for own in [learner, *_parameters(learner).values()]}.values())


def _is_a_booster(learner: Any) -> bool:
    return type(learner).__module__.partition(".")[0] in ("lightgbm", "xgboost")


def _with_plain_names(x: Any) -> Any:
    """LightGBM and XGBoost refuse names such as age=(55, 65]."""
    if not isinstance(x, pd.DataFrame):
        return x
    names = [re.sub(r"\W", "_", f"{name}_{j}") for j, name in enumerate(x.columns)]
    return x.set_axis(names, axis="columns")


def _deal_clusters(learner: Any, training: Training) -> None:
    """Splitters such as GroupKFold need the groups, which few learners would pass on to them."""
    groups = np.arange(len(training.y)) if training.clusters is None else training.clusters
    for part in _parts(learner):
        if isinstance(splitter := getattr(part, "cv", None), _BY_GROUP):
            part.cv = list(splitter.split(training.x, training.y, groups))


def fit_and_predict(
    learner: Any, training: Training, x: Floats, names: list[str] | None = None
) -> Floats:
    """The mean outcome at `x`, from a copy of the learner."""
    if training.y.min() == training.y.max():  # classifiers refuse a single class
        return np.full(x.shape[0], training.y[0])
    model, classifies = fresh(learner, training.seed), is_classifier(learner)
    _deal_clusters(model, training)
    # Columns can be picked by name only from a data frame, and many other learners expect arrays.
    named = any(isinstance(part, ColumnTransformer) for part in _parameters(model).values())
    named = named and not sparse.issparse(x)
    seen, unseen = (pd.DataFrame(v, columns=names) if named else v for v in (training.x, x))
    weights = {} if training.weights is None else {str(weight_keyword(model)): training.weights}
    model.fit(seen, training.y.astype(int) if classifies else training.y, **weights)
    if not classifies:
        return np.asarray(model.predict(unseen), float).reshape(x.shape[0])
    classes = list(getattr(model, "classes_", (0, 1)))
    if (chances := np.asarray(model.predict_proba(unseen), float)).shape != (x.shape[0], 2):
        raise ValueError(f"predict_proba must give a column for each class, not {chances.shape}")
    return chances[:, classes.index(1)]


def losses(y: Floats, mean: Floats, family: str) -> Floats:
    """Row by row: squared error, log loss, or Poisson deviance."""
    if family == "binomial":
        return -np.log(np.where(y == 1, mean, 1 - mean).clip(1e-6))
    if family == "poisson":
        mean = mean.clip(1e-6)
        return 2 * (y * np.log(np.maximum(y, 1e-300) / mean) - y + mean)
    return (y - mean) ** 2


def unread_columns(learner: Any, names: list[str]) -> tuple[list[str], bool]:
    """The columns that its ColumnTransformers all drop, and whether a selector matched none."""
    places = pd.DataFrame([range(len(names))], columns=names, dtype=float)
    dropped, has_empty_selector = [], False
    for part in _parameters(learner).values():
        if not isinstance(part, ColumnTransformer):
            continue
        # A twin that only passes columns on shows which of them the transformer takes.
        steps = [(name, _kept_or_dropped(step), own) for name, step, own in part.transformers]
        twin = ColumnTransformer(steps, remainder=_kept_or_dropped(part.remainder))
        with suppress(ValueError, TypeError, KeyError):  # it may take another step's output
            taken = set(np.ravel(twin.fit_transform(places)))
            dropped.append({name for place, name in enumerate(names) if place not in taken})
            has_empty_selector |= any(callable(own) and not len(own(places)) for *_, own in steps)
    return [
        name for name in names if dropped and all(name in own for own in dropped)
    ], has_empty_selector


def _kept_or_dropped(step: Any) -> str:
    return "drop" if isinstance(step, str) and step == "drop" else "passthrough"
