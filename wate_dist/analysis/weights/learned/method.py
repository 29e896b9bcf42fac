"""An analysis for each split into folds, and the median of those."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from wate_dist.analysis import given as parse
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.frames import Frames
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes.base import Outcome, Predictable
from wate_dist.analysis.pooling import pool
from wate_dist.analysis.record import Analysis
from wate_dist.analysis.spec import Spec
from wate_dist.analysis.weights.base import Work, check_every_arm_has_weight
from wate_dist.analysis.weights.learned import wording
from wate_dist.analysis.weights.learned.learners import Learners
from wate_dist.analysis.weights.scores import ScoreMethod
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import Diagnostic, InputError
from wate_dist.results.description import Sentence
from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.cross_fitted import CrossFitted
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.methods import METHODS
from wate_dist.stats.models.families import Binomial, Gaussian, Poisson
from wate_dist.stats.models.scores import Scores

if TYPE_CHECKING:  # the rest of this package imports scikit-learn, which takes a second
    from wate_dist.analysis.weights.learned.fitting import Predictions


def _both_arms(layout: Layout, predicted: Floats) -> Floats:
    """`predicted` is in the user's order of rows."""
    e = predicted[layout.sample.order]
    return np.array([e, 1 - e])


def _by_split(analyses: list[Analysis]) -> pd.DataFrame:
    effects = {
        split: Frames(each, each.estimated).effects()[["estimand", "estimate", "se"]]
        for split, each in enumerate(analyses, 1)
        if each.estimated
    }
    if not effects:
        return pd.DataFrame()
    return pd.concat(effects, names=["split"]).reset_index(0).reset_index(drop=True)


class Learned(ScoreMethod):
    title, chosen_by = "machine learning", ("learner",)
    default_methods, is_flexible = ("sand",), True

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        self._outcome = outcome if isinstance(outcome, Predictable) else None
        if outcome.roles and not self._outcome:
            raise InputError(f"learner cannot be used with {outcome.title}. Leave it out.")
        if self._outcome and not self._outcome.augmented:
            raise InputError(
                "learner needs the augmented estimator: with weights alone, a learner's error "
                "passes into the effect, and no standard error allows for it. Leave estimator out."
            )
        self._family = self._outcome.family.name if self._outcome else None
        if self._outcome and type(self._outcome.family) not in (Gaussian, Binomial, Poisson):
            raise InputError(
                "learner needs family='gaussian', 'binomial' or 'poisson'. For costs, use "
                "'gaussian': the learner finds the shape of the mean itself."
            )
        if self._outcome and self._outcome.may_be_missing:
            raise InputError(
                "learner cannot be used with censoring_model, which it would have to cross-fit "
                "too. Give the models as formulas with splines, or set missing='drop'."
            )
        self._learners = Learners.parse(given, has_outcome=bool(self._outcome))
        self.models = {"propensity": given.read("propensity", parse.formula)}
        if isinstance(self._learners.folds, str):
            self.roles = {"folds": self._learners.folds}
        reason = "it needs parametric fits, and learner has none"
        self.refusals = {name: reason for name in METHODS if name != "sand"}

    def check(self, spec: Spec) -> None:
        self._learners.check(self._family or "", spec.sample_weights)

    def check_backend(self, backend: BackendSettings) -> None:
        if backend.name != "serial":
            self._learners.check_travels()

    def check_arms(self, spec: Spec, arms: Arms) -> None:
        super().check_arms(spec, arms)
        if arms.several:
            raise InputError(
                "learner is for two arms: its correction is derived for one score. Choose a pair "
                "with subset, or give the models as formulas with splines."
            )

    def _predictions(self, layout: Layout, work: Work, family: str | None) -> "Predictions":
        from wate_dist.analysis.weights.learned.fitting import cross_fit

        return cross_fit(layout, self._learners, work.backend, family)

    def scores_for_trimming(self, layout: Layout, work: Work) -> Floats:
        return _both_arms(layout, self._predictions(layout, work, None).values[:, 0].mean(axis=0))

    def _of_split(
        self, layout: Layout, found: "Predictions", split: int, work: Work, notes: list[Diagnostic]
    ) -> Analysis:
        if found.clipped[split].all():
            raise InputError(
                "The score learner is all but certain of every row's treatment, so no treated row "
                "has a comparable control. Remove covariates that follow from the treatment; or, "
                "if it is a single tree, use a learner that gives probabilities between 0 and 1."
            )
        predicted, folds = found.values[split], len(found.fitting.fold_labels)
        scores = Scores(layout.sample, _both_arms(layout, predicted[0].clip(*found.limits)), None)
        source = list(wording.sentences(layout, self._learners, folds, found.limits))
        fitted = self.weigh(layout, scores, source)
        description = replace(
            fitted.description,
            terms=layout.terms_of(layout.models["propensity"]),
            variance_names={"sand": "the influence function"},
        )
        check_every_arm_has_weight(layout, fitted.weights)
        effects = None
        if self._outcome:
            assert isinstance(fitted.weights, Weighting)
            means = CrossFitted(fitted.weights, predicted[1:, layout.sample.order])
            effects = self._outcome.effects_of(layout, means, [Sentence(wording.ESTIMATOR)])
        return self.finish(layout, replace(fitted, description=description), effects, work, notes)

    def analyse(self, table: Table, work: Work) -> Analysis:
        from wate_dist.analysis.weights.learned import evidence

        notes: list[Diagnostic] = []
        layout = self.prepare(table, work, notes)
        notes += wording.about_unread(layout, self._learners)
        found = self._predictions(layout, work, self._family)
        splits = [self._of_split(layout, found, i, work, notes) for i in range(len(found.values))]
        learning = evidence.evidence(found, self._learners, _by_split(splits))
        analysis = pool(splits, len(table.index), imputed=False)
        doubts = evidence.about_learners(found, learning, work.spec.procedure.scale != "difference")
        return replace(
            analysis,
            evidence=(evidence.LearningEvidence(learning),),
            notes=[*analysis.notes, *doubts],
        )
