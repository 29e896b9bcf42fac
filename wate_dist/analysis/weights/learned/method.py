"""Scores and outcomes that learners predict out of fold, once for each split into folds."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from wate_dist.analysis import given as parse
from wate_dist.analysis.choice import ForImputation
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.given import Given
from wate_dist.analysis.narrative import terms
from wate_dist.analysis.outcomes.base import Outcome
from wate_dist.analysis.outcomes.mean import Mean
from wate_dist.analysis.spec import Spec
from wate_dist.analysis.weights.base import Fitted, Splits
from wate_dist.analysis.weights.learned.learners import Learners
from wate_dist.analysis.weights.scores import ScoreMethod
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.references import Reference
from wate_dist.results.description import Sentence
from wate_dist.results.labels import series
from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.cross_fitted import WithPredictions
from wate_dist.stats.methods import METHODS
from wate_dist.stats.models.families import Binomial, Gaussian, Poisson
from wate_dist.stats.models.scores import Scores

CROSS_FITTING = Reference(
    "Chernozhukov V, Chetverikov D, Demirer M, et al",
    "Double/debiased machine learning for treatment and structural parameters",
    "Econom J. 2018;21(1):C1-C68",
)
_NAMED = {
    "auto": "a cross-validated stack of a generalized linear model, a ridge model with splines and "
    "interactions, and gradient boosting",
    "boosting": "gradient boosting",
    "forest": "a random forest",
    "lasso": "the cross-validated lasso",
    "glm": "a generalized linear model",
}


def _unread(layout: Layout, learners: Learners) -> Iterator[tuple[str, list[str]]]:
    for role in learners.by_role:
        columns = layout.models["propensity" if role == "score" else "outcome_model"]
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


def sentences(
    layout: Layout, learners: Learners, folds: int, limits: tuple[float, float]
) -> Iterator[Sentence]:
    names = {role: _NAMED.get(name, name) for role, name in learners.names.items()}
    on = {key: terms.on(layout, layout.terms_of(own)) for key, own in layout.models.items()}
    yield Sentence(
        f"Propensity scores were estimated by {names['score']}, {on['propensity']}, and were "
        f"limited to the range {limits[0]:g} to {limits[1]:g}."
    )
    if "outcome" in names:
        kind = "the same learner" if names["outcome"] == names["score"] else names["outcome"]
        yield Sentence(f"The outcome was predicted in each group by {kind}, {on['outcome_model']}.")
    for role, unread in _unread(layout, learners):
        yield Sentence(f"The learner of the {role} left out {series(unread)}.")
    how = ", which kept clusters whole" if layout.n_clusters else ""
    if isinstance(learners.folds, str):
        how = f", as given by {layout.labels.name(learners.folds)}"
    if learners.repeats > 1:
        how += f", and we took the median over {learners.repeats} random splits"
    yield Sentence(f"Predictions were cross-fitted over {folds} folds{how}.", (CROSS_FITTING,))


if TYPE_CHECKING:  # the rest of this package imports scikit-learn, which takes a second
    from wate_dist.analysis.weights.learned.fitting import Predictions


def _both_arms(layout: Layout, predicted: Floats) -> Floats:
    """`predicted` is in the user's order of rows."""
    e = predicted[layout.sample.order]
    return np.array([e, 1 - e])


def _family_to_learn(given: Given, outcome: Outcome) -> str:
    if not isinstance(outcome, Mean):
        raise InputError(f"learner cannot be used with {outcome.title}. Leave it out.")
    if given.applied["estimator"] != "augmented":
        raise InputError(
            "learner needs the augmented estimator: with any other, a learner's error passes "
            "into the effect, and no standard error allows for it. Leave estimator out."
        )
    if type(outcome.family) not in (Gaussian, Binomial, Poisson):
        raise InputError(
            "learner needs family='gaussian', 'binomial' or 'poisson'. For costs, use 'gaussian': "
            "the learner finds the shape of the mean itself."
        )
    if outcome.columns.may_be_missing:
        raise InputError(
            "learner cannot be used with censoring_model, which it would have to cross-fit too. "
            "Give the models as formulas with splines, or set missing='drop'."
        )
    return outcome.family.name


class Learned(ScoreMethod):
    title, chosen_by = "machine learning", ("learner",)
    default_methods = ("sand",)
    refuses: ClassVar[dict[str, str]] = {
        "truncate": "its correction needs the weights as they are. Its scores are already "
        "limited, and trim leaves out the extreme ones"
    }

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        self._family = _family_to_learn(given, outcome) if outcome.roles else None
        self._learners = Learners.parse(given, has_outcome=bool(self._family))
        self.models = {"propensity": given.read("propensity", parse.formula)}
        if isinstance(self._learners.folds, str):
            self.roles = {"folds": self._learners.folds}
        reason = "it needs parametric fits, and learner has none"
        self.refusals = {name: reason for name in METHODS if name != "sand"}

    def check(self, spec: Spec) -> None:
        self._learners.check(self._family or "", spec.sample_weights)

    def for_imputation(self, table: Table) -> ForImputation:
        return ForImputation(curves=True)

    def check_arms(self, spec: Spec, arms: Arms) -> None:
        super().check_arms(spec, arms)
        if arms.several:
            raise InputError(
                "learner is for two arms: its correction is derived for one score. Choose a pair "
                "with subset, or give the models as formulas with splines."
            )

    def _predictions(self, layout: Layout, family: str | None) -> "Predictions":
        from wate_dist.analysis.weights.learned.fitting import cross_fit

        return cross_fit(layout, self._learners, family)

    def scores_for_trimming(self, layout: Layout) -> Floats:
        return _both_arms(layout, self._predictions(layout, None).values[:, 0].mean(axis=0))

    def _of_split(self, layout: Layout, found: "Predictions", split: int) -> Fitted:
        if found.clipped[split].all():
            raise InputError(
                "The score learner is all but certain of every row's treatment, so no treated row "
                "has a comparable control. Remove covariates that follow from the treatment; or, "
                "if it is a single tree, use a learner that gives probabilities between 0 and 1."
            )
        predicted, folds = found.values[split], len(found.fitting.fold_labels)
        scores = Scores(layout.sample, _both_arms(layout, predicted[0].clip(*found.limits)), None)
        source = list(sentences(layout, self._learners, folds, found.limits))
        fitted = self.weigh(layout, scores, source)
        description = replace(
            fitted.description,
            terms=layout.terms_of(layout.models["propensity"]),
            variance_names={"sand": "the influence function"},
        )
        tilts = layout.spec.procedure.estimands
        weights = WithPredictions(scores, tilts, predictions=predicted[1:, layout.sample.order])
        return replace(fitted, weights=weights, description=description)

    def fit(self, layout: Layout) -> Splits:
        from wate_dist.analysis.weights.learned.evidence import LearningEvidence

        unread = list(about_unread(layout, self._learners))
        found = self._predictions(layout, self._family)
        fits = [self._of_split(layout, found, split) for split in range(len(found.values))]
        fits[0].diagnostics.extend(unread)
        return Splits(fits, functools.partial(LearningEvidence.of, found, self._learners))
