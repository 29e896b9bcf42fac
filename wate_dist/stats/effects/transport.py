"""Weights that carry a study to a target population, whose rows follow the sample's arms.

With p the chance of being in the study and e the score of the row's own arm, w = (1 - p) / p / e.
If the population takes in the study's rows too, w = 1 / p / e.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wate_dist.stats.arrays import Counts, Floats
from wate_dist.stats.block import Block
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.estimate import ThroughModel
from wate_dist.stats.effects.weights import BlockWeights, Weights
from wate_dist.stats.models.families import Binomial
from wate_dist.stats.models.glm import GLM, fit_glm
from wate_dist.stats.models.scores import NEGLIGIBLE, Scores, fit_scores, own_scores
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


@dataclass(frozen=True, eq=False)
class Transported(Weights):
    of: Sample
    includes_study: bool
    factors: Floats  # w over the case weight
    participation: GLM | None  # None, if the factors are held fixed
    scores: Scores | None  # likewise

    @classmethod
    def fit(
        cls,
        sample: Sample,
        participation: Sequence[int],
        score: Sequence[int],
        includes_study: bool,
    ) -> Self:
        """With no columns for the score, it is each arm's share, and is taken as known."""
        in_study = sample.in_an_arm
        model = fit_glm(sample, participation, sample.everyone, in_study.astype(float), Binomial())
        study = replace(sample, weights=sample.weights * in_study)
        scores = fit_scores(study, score) if len(score) else Scores.of_shares(study)
        factors = np.zeros(sample.n)
        factors[in_study] = (1 / model.mean[in_study] - (not includes_study)) / scores.own
        return cls(sample, includes_study, factors, model, scores)

    @property
    def sample(self) -> Sample:
        return self.of

    @cached
    def w(self) -> Floats:
        return (self.factors * self.sample.weights)[None]

    @cached
    def g(self) -> Floats:
        return (self.sample.weights * (self.includes_study | ~self.sample.in_an_arm))[None]

    def through_models(self, by_w: dict[int, Floats], by_g: Floats | None) -> list[ThroughModel]:
        sample, leading = self.sample, next(iter(by_w.values())).shape[:-1]
        by_log_w = np.zeros((*leading, sample.n))
        for arm, slope in by_w.items():
            by_log_w[..., sample.arms[arm]] = slope * self.w[:, sample.arms[arm]]
        by_log_w, terms = by_log_w.reshape(-1, 1, sample.n), []
        if model := self.participation:
            slope = 1 - model.mean if self.includes_study else np.ones(sample.n)
            terms.append(ThroughModel(model, -by_log_w * slope))
        if self.scores and self.scores.model:
            terms.append(
                ThroughModel(self.scores.model, by_log_w * (self.scores.e - sample.z)[:-1])
            )
        return terms

    def resampled(self, counts: Counts, refit_scores: bool) -> "Transported":
        resample = self.sample.resampled(counts)
        if refit_scores and self.participation and self.scores:
            columns = self.participation.design.index.tolist(), self.scores.columns.tolist()
            return self.fit(resample, *columns, self.includes_study)
        return Transported(resample, self.includes_study, self.factors[counts > 0], None, None)

    def over(self, block: Block) -> BlockWeights:
        sample, cases = self.sample, block.counts * self.sample.weights
        w, study = cases * self.factors, slice(0, sum(sample.sizes))
        if block.refit_scores and self.participation and self.scores:
            e = block.of(self.scores)
            if self.scores.model is None:
                totals = sample.z @ cases.T
                e = np.broadcast_to((totals / totals.sum(axis=0))[..., None], (len(e), *w.shape))
            odds = 1 / self.participation.means_over(block)[:, study] - (not self.includes_study)
            w[:, study] = cases[:, study] * odds / own_scores(e, sample)
        return BlockWeights(w[None], block.counts * self.g[:, None])

    @property
    def without_counterpart(self) -> int:
        """The number of the target's rows that could not have been in the study."""
        if not (self.participation and self.participation.separated):
            return 0
        return int((self.participation.mean[~self.sample.in_an_arm] < NEGLIGIBLE).sum())

    @property
    def status(self) -> Status:
        apart = self.without_counterpart or (self.scores and self.scores.lack_overlap)
        return Status.SEPARATED if apart else Status.OK

    @property
    def irregular(self) -> bool:
        models = self.participation, self.scores and self.scores.model
        return any(model.separated or model.aliased for model in models if model)
