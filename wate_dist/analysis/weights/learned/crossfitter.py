"""What learners must predict for each kind of outcome, and how that is said."""

import functools
import importlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.given import Given
from wate_dist.analysis.narrative import terms
from wate_dist.analysis.outcomes.averaged import Averaged
from wate_dist.analysis.outcomes.base import Outcome
from wate_dist.analysis.spec import Spec
from wate_dist.analysis.weights.base import Fitted, Splits
from wate_dist.analysis.weights.learned.codes import CodeEvidence, SparseCovariates
from wate_dist.analysis.weights.learned.learners import Learners
from wate_dist.analysis.weights.learned.models import ENDINGS, Models
from wate_dist.errors import Diagnostic, InputError, listing, without_secrets
from wate_dist.references import Reference
from wate_dist.results.description import Sentence
from wate_dist.results.labels import series
from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.cross_fitted import WithPredictions
from wate_dist.stats.effects.learned_curves import WithHazards
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.methods import METHODS

if TYPE_CHECKING:  # that module imports scikit-learn, which takes a second
    from wate_dist.analysis.weights.learned.fitting import Predictions

CROSS_FITTING = Reference(
    "Chernozhukov V, Chetverikov D, Demirer M, et al",
    "Double/debiased machine learning for treatment and structural parameters",
    "Econom J. 2018;21(1):C1-C68",
)
_NAMED = {
    "super_learner": "a cross-validated stack of an additive model with splines and interactions, "
    "gradient boosting of its residuals, and gradient boosting alone",
    "auto": "a cross-validated stack of a generalized linear model, a ridge model with splines and "
    "interactions, and gradient boosting",
    "boosting": "gradient boosting",
    "forest": "a random forest",
    "lasso": "the cross-validated lasso",
    "glm": "a generalized linear model",
}


def _unread(layout: Layout, learners: Learners) -> Iterator[tuple[str, list[str]]]:
    for role in learners.by_role:
        of_score = layout.models.get("propensity") or layout.models.get("participation", ())
        columns = of_score if role == "score" else layout.models["outcome_model"]
        if names := learners.unread(role, [layout.column_names[j] for j in columns[1:]]):
            yield role, names


def about_unread(layout: Layout, learners: Learners) -> Iterator[Diagnostic]:
    for role, names in _unread(layout, learners):
        yield Diagnostic(
            "learner_drops_covariates",
            f"The {role} learner's ColumnTransformer drops {listing(map(repr, names))}. If that "
            "is a confounder, the effects can be biased. Set remainder='passthrough' in it.",
            role,
        )


def _families(outcome: Outcome) -> dict[str, str]:
    """For each of the outcome's columns, the loss by which it is learned."""
    if not isinstance(outcome, Averaged):
        return {}
    own = outcome.family
    family = (
        "poisson"
        if own.bounds == (0, np.inf)
        else "binomial"
        if own.bounds == (0, 1)
        else "gaussian"
    )
    return dict(zip(["outcome", "person-time"], [family] * len(outcome.roles), strict=False))


def _check_lightgbm() -> None:
    try:
        importlib.import_module("lightgbm")
    except OSError as error:
        raise InputError(
            f"super_learner needs LightGBM, which cannot be loaded: {error}. Install OpenMP, which "
            "is libgomp1 in Debian and Ubuntu, and libomp in Homebrew."
        ) from error


class CrossFitter:
    def __init__(self, given: Given, outcome: Outcome) -> None:
        if outcome.roles and given.applied["estimator"] != "augmented":
            raise InputError(
                "learner needs the augmented estimator: with any other, a learner's error passes "
                "into the effect, and no standard error allows for it. Leave estimator out."
            )
        self._codes = None
        if given.is_set("sparse_covariates"):
            self._codes = SparseCovariates(given.peek("sparse_covariates"))
            given.record("sparse_covariates", without_secrets(self._codes.name))
            given.default_to("learner", "lasso")
        self._families = _families(outcome)
        self._horizons = tuple(given.applied["horizons"] or ())
        self.learners = Learners.parse(given, has_outcome=bool(outcome.roles))
        folds, reason = self.learners.folds, "it needs parametric fits, and learner has none"
        self.roles = {"folds": folds} if isinstance(folds, str) else {}
        self.refusals = {name: reason for name in METHODS if name != "sand"}

    def check(self, spec: Spec) -> None:
        family = self._families.get("outcome", "binomial")
        self.learners.check(family, spec.sample_weights or spec.applied["target_weights"])
        if "super_learner" in self.learners.by_role.values():
            _check_lightgbm()
        if not self._codes:
            return
        for name in {own for own in self.learners.by_role.values() if isinstance(own, str)} - {
            "lasso"
        }:
            raise InputError(
                f"learner={name!r} would make sparse_covariates dense. Use 'lasso', or a learner "
                "of your own that takes a sparse matrix."
            )
        if spec.missing == "impute" or spec.needs.design.has_target:
            raise InputError(
                "sparse_covariates cannot be used with target or missing='impute', which would "
                "need the codes too. For missing values, set missing='drop', or derive a category."
            )

    def _matrix(self, layout: Layout) -> Any:
        return self._codes and self._codes.of(layout.table, layout.spec.id)

    def predict(self, layout: Layout, with_outcome: bool = True) -> "Predictions":
        from wate_dist.analysis.weights.learned.fitting import cross_fit

        models = Models(layout, self.learners, self._matrix(layout))
        targets = list(models.of_weights())
        if with_outcome and self._horizons:
            targets += models.of_hazards(self._horizons[-1])
        elif with_outcome and self._families:
            targets += models.of_means(self._families)
        return cross_fit(layout, self.learners, targets)

    def sentences(self, layout: Layout, found: "Predictions") -> Iterator[Sentence]:
        learners, (low, high) = self.learners, found.limits
        known = _NAMED | ({"lasso": "the cross-validated relaxed lasso"} if self._codes else {})
        names = {role: known.get(name, name) for role, name in learners.names.items()}
        on = {key: terms.on(layout, layout.terms_of(own)) for key, own in layout.models.items()}
        if self._codes:
            more = f"on {len(self._codes.codes.names):,} sparse covariates"
            on = {
                k: f"{v}, and {more}" if len(layout.models[k]) > 1 else more for k, v in on.items()
            }
        if "propensity" in on:
            each = ", for each group against the others" if layout.arms.several else ""
            yield Sentence(
                f"Propensity scores were estimated by {names['score']}, {on['propensity']}{each}, "
                f"and were limited to the range {low:g} to {high:g}."
            )
        if "participation" in on:
            kind = "the same learner" if "propensity" in on else names["score"]
            yield Sentence(
                f"The chance of being in the study came from {kind}, {on['participation']}."
            )
        if "outcome" in names:
            kind = "the same learner" if names["outcome"] == names["score"] else names["outcome"]
            what = "The hazard of each kind of event" if self._horizons else "The outcome"
            if any(own.arms for own in found.fitting.targets if own.kind in ("outcome", "event")):
                yield Sentence(
                    f"{what} was predicted by {kind}, {on['outcome_model']}. It was fitted to all "
                    "groups together, and let the terms differ between them."
                )
            else:
                yield Sentence(
                    f"{what} was predicted in each group by {kind}, {on['outcome_model']}."
                )
        if self._horizons or "censoring_model" in on:
            what = "hazard of censoring" if self._horizons else "chance of a known outcome"
            given = on.get("censoring_model", on["outcome_model"])
            yield Sentence(f"The learner of the weights also predicted the {what}, {given}.")
        for role, unread in _unread(layout, learners):
            yield Sentence(f"The learner of the {role} left out {series(unread)}.")
        how = ", which kept clusters whole" if layout.n_clusters else ""
        if isinstance(learners.folds, str):
            how = f", as given by {layout.labels.name(learners.folds)}"
        if learners.repeats > 1:
            how += f", and we took the median over {learners.repeats} random splits"
        folds = len(found.fitting.fold_labels)
        yield Sentence(f"Predictions were cross-fitted over {folds} folds{how}.", (CROSS_FITTING,))

    def _weights(self, layout: Layout, base: Weights, found: "Predictions", split: int) -> Weights:
        sample = layout.sample

        def of(*kinds: str) -> Floats:
            return np.array([found.of(kind)[split][:, sample.order] for kind in kinds])

        if self._horizons:
            return WithHazards(base, of(*ENDINGS), horizons=self._horizons)
        seen = None
        if "censoring_model" in layout.models:
            seen = np.where(sample.in_an_arm, (of("seen")[0] * sample.z).sum(axis=0), 1)
        return WithPredictions(base, of(*self._families), seen if seen is None else seen.clip(0.01))

    def _name_the_codes(self, layout: Layout, weights: Weights) -> None:
        if not self._codes:
            return
        matrix, names = self._matrix(layout), self._codes.codes.names
        if named := CodeEvidence.of(layout, weights, matrix, names).determining():
            raise InputError(
                "These codes all but determine the treatment, so no patients are comparable: "
                f"{named}. Remove those that record it."
            )

    def splits(self, layout: Layout, weigh: Callable[["Predictions", int], Fitted]) -> Splits:
        """`weigh` gives one split's weights."""
        from wate_dist.analysis.weights.learned.evidence import LearningEvidence

        unread, found, fits = list(about_unread(layout, self.learners)), self.predict(layout), []
        for split, clipped in enumerate(found.clipped):
            fitted = weigh(found, split)
            if clipped.all():
                self._name_the_codes(layout, fitted.weights)
                raise InputError(
                    "The score learner is all but certain of every row's treatment, so no treated "
                    "row has a comparable control. Remove covariates that follow from the "
                    "treatment; or, if it is a single tree, use a learner that gives probabilities "
                    "between 0 and 1."
                )
            weights = self._weights(layout, fitted.weights, found, split)
            description = replace(
                fitted.description,
                terms=layout.terms_of(layout.models.get("propensity", ())),
                variance_names={"sand": "the influence function"},
            )
            fitted = replace(fitted, weights=weights, description=description)
            if self._codes:
                matrix = found.fitting.targets[0].features.codes
                own = CodeEvidence.of(layout, weights, matrix, self._codes.codes.names)
                fitted = replace(fitted, evidence=(own,))
            fits.append(fitted)
        fits[0].diagnostics.extend(unread)
        return Splits(fits, functools.partial(LearningEvidence.of, found, self.learners))
