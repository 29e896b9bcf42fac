"""The settings of cross-fitting. scikit-learn is imported only to check a user's own learners."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from wate_dist import checks
from wate_dist.analysis.given import Given, column
from wate_dist.backends.shipping import Shipped
from wate_dist.errors import InputError, listing

NAMED = ("super_learner", "auto", "boosting", "forest", "lasso", "glm")
ROLES = ("score", "outcome")


def _learner(role: str, given: Any) -> str | Shipped:
    if isinstance(given, str):
        return checks.choice("learner", given, NAMED)
    if isinstance(given, type) or not hasattr(given, "fit"):
        raise InputError(
            f"The {role} learner must be one of {', '.join(NAMED)}, or an object with a fit "
            f"method, such as RandomForestClassifier(); not {given!r}."
        )
    return Shipped(given, f"The {role} learner")


@dataclass(frozen=True)
class Learners:
    by_role: dict[str, str | Shipped]
    folds: int | str
    repeats: int

    @classmethod
    def parse(cls, given: Given, has_outcome: bool) -> Self:
        learner, folds = given.peek("learner"), given.peek("folds")
        roles = ROLES if has_outcome else ROLES[:1]
        if isinstance(learner, str) or not (has_outcome or isinstance(learner, Mapping)):
            learner = dict.fromkeys(roles, learner)
        if not isinstance(learner, Mapping) or not set(roles) <= set(learner) <= set(ROLES):
            raise InputError(
                "learner must be a name such as 'super_learner', or name both models' learners: "
                "{'score': classifier, 'outcome': regressor}, or in a command learner.score=forest "
                "learner.outcome=lasso. Either may be 'glm'."
            )
        if isinstance(folds, str) and not folds.isdecimal():
            folds = column("folds", folds)
        else:
            folds = checks.whole_number(
                "folds", int(folds) if isinstance(folds, str) else folds, 2, 100
            )
        repeats = checks.whole_number("repeats", given.peek("repeats"), 1, 1000)
        if repeats > 1 and isinstance(folds, str):
            raise InputError("repeats draws new folds each time. Give folds as a number.")
        learners = cls({role: _learner(role, learner[role]) for role in roles}, folds, repeats)
        for key, value in (("learner", learners.names), ("folds", folds), ("repeats", repeats)):
            given.record(key, value)
        return learners

    @property
    def names(self) -> dict[str, str]:
        def name(learner: Any) -> str:
            if hasattr(learner, "steps"):
                return f"a pipeline ending in {name(learner.steps[-1][1])}"
            inner = getattr(learner, "__dict__", {}).get("estimator")
            wraps = hasattr(inner, "fit") and not hasattr(learner, "criterion")
            return type(learner).__name__ + (f" of {name(inner)}" if wraps else "")

        return {k: v if isinstance(v, str) else name(v.load()) for k, v in self.by_role.items()}

    def check(self, family: str, sample_weights: str | None) -> None:
        if all(isinstance(each, str) for each in self.by_role.values()):
            return
        from wate_dist.stats.models.learners.protocol import (
            fresh,
            is_classifier,
            is_frozen,
            weight_keyword,
        )

        for role, shipped in self.by_role.items():
            if isinstance(shipped, str):
                continue
            learner, who = shipped.load(), f"The {role} learner, {self.names[role]},"
            classifies = is_classifier(learner)
            if is_frozen(learner):
                raise InputError(
                    f"{who} is frozen, so it cannot be fitted without the rows that it predicts. "
                    "Give it unfrozen. Scores from another study go in propensity_scores."
                )
            if role == "outcome" and classifies and family != "binomial":
                raise InputError(f"{who} is a classifier. Give a regressor, or family='binomial'.")
            if (role == "score" or classifies) and not hasattr(fresh(learner, 0), "predict_proba"):
                raise InputError(
                    f"{who} gives no probabilities: it has no predict_proba. Give a classifier "
                    "that has, or wrap it in CalibratedClassifierCV."
                )
            if sample_weights and weight_keyword(learner) is None:
                raise InputError(
                    f"{who} takes no sample_weight in its fit, and so would ignore "
                    f"{sample_weights!r}. Give one that does, or a named learner."
                )

    def unread(self, role: str, names: list[str]) -> list[str]:
        """Of a model's columns, those that the user's own pipeline never passes on."""
        if isinstance(shipped := self.by_role[role], str):
            return []
        from wate_dist.stats.models.learners.protocol import unread_columns

        dropped, has_empty_selector = unread_columns(shipped.load(), names)
        if dropped and has_empty_selector:
            raise InputError(
                f"The {role} learner drops {listing(map(repr, dropped))}, since one of its "
                "selectors matches no column. Every column reaches it as a number, and categories "
                "as columns of 0 and 1. Set remainder='passthrough' in its ColumnTransformer."
            )
        return dropped
