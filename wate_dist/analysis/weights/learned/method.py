"""Weights that learners predict out of fold, once for each split into folds."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from wate_dist.analysis import given as parse
from wate_dist.analysis.choice import ForImputation
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes.base import Outcome
from wate_dist.analysis.spec import Spec
from wate_dist.analysis.weights.base import Fitted, Splits
from wate_dist.analysis.weights.learned.crossfitter import CrossFitter
from wate_dist.analysis.weights.scores import ScoreMethod
from wate_dist.analysis.weights.transport import TRANSPORT, ToTarget
from wate_dist.errors import InputError
from wate_dist.results.description import Sentence
from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.transport import Transported
from wate_dist.stats.models.scores import Scores

if TYPE_CHECKING:
    from wate_dist.analysis.weights.learned.fitting import Predictions

_REFUSES = {
    "truncate": "its correction needs the weights as they are. Its scores are already "
    "limited, and trim leaves out the extreme ones"
}
_RAREST = 0.02  # of the chance of being in the study, relative to its mean


class Learned(ScoreMethod):
    title, chosen_by = "machine learning", ("learner", "sparse_covariates")
    default_methods = ("sand",)
    refuses: ClassVar[dict[str, str]] = _REFUSES

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        self._fitter = CrossFitter(given, outcome)
        self.roles, self.refusals = self._fitter.roles, self._fitter.refusals
        self.models = {"propensity": given.read("propensity", parse.formula)}

    def check(self, spec: Spec) -> None:
        self._fitter.check(spec)

    def for_imputation(self, table: Table) -> ForImputation:
        return ForImputation(curves=True)

    def scores_for_trimming(self, layout: Layout) -> Floats:
        scores = self._fitter.predict(layout, with_outcome=False).raw_scores
        return scores.mean(axis=0)[:, layout.sample.order]

    def _of_split(self, layout: Layout, found: "Predictions", split: int) -> Fitted:
        scores = Scores(layout.sample, found.scores[split][:, layout.sample.order], None)
        return self.weigh(layout, scores, list(self._fitter.sentences(layout, found)))

    def fit(self, layout: Layout) -> Splits:
        return self._fitter.splits(layout, functools.partial(self._of_split, layout))


class LearnedToTarget(ToTarget):
    title, default_methods = "machine learning and a target population", ("sand",)
    refuses: ClassVar[dict[str, str]] = {
        **ToTarget.refuses,
        **_REFUSES,
        "source": "each source would need learners of its own. Analyse one at a time, with subset",
        "weighting": "the learners give the weights",
    }

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        if given.design.by_means or given.is_set("target_known"):
            raise InputError(
                "learner needs a sample of the target's patients, and not its means or cells. "
                "Leave learner out."
            )
        self._fitter = CrossFitter(given, outcome)
        self.roles, self.refusals = self._fitter.roles, self._fitter.refusals
        if not given.design.randomized:
            self.models["propensity"] = given.read("propensity", parse.formula)

    def check(self, spec: Spec) -> None:
        super().check(spec)
        self._fitter.check(spec)

    def for_imputation(self, table: Table) -> ForImputation:
        return ForImputation(curves=True)

    def _sentences(self, layout: Layout, found: "Predictions") -> Iterator[Sentence]:
        yield Sentence(
            f"{self.what_a_weight_is(layout)}, divided by the probability of the treatment that "
            "was received.",
            (TRANSPORT,),
        )
        yield from self._fitter.sentences(layout, found)

    def _of_split(self, layout: Layout, found: "Predictions", split: int) -> Fitted:
        sample, in_study = layout.sample, layout.sample.in_an_arm
        scores = Scores.of_shares(replace(sample, weights=sample.weights * in_study))
        if "propensity" in self.models:
            scores = Scores(sample, found.scores[split][:, sample.order], None)
        least = _RAREST * np.average(in_study, weights=sample.weights)
        chances = found.of("participation")[split, 0, sample.order].clip(least, 1 - 1e-6)
        includes_study, factors = self.includes_study(layout), np.zeros(sample.n)
        factors[in_study] = (1 / chances[in_study] - (not includes_study)) / scores.own
        weights = Transported(sample, includes_study, factors, None, scores)
        return self.described(layout, weights, list(self._sentences(layout, found)), [])

    def fit(self, layout: Layout) -> Splits:
        return self._fitter.splits(layout, functools.partial(self._of_split, layout))
