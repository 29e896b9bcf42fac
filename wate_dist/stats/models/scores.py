"""Propensity scores: each row's probability of each arm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wate_dist.stats import across
from wate_dist.stats.arrays import Counts, Floats, Ints
from wate_dist.stats.block import Block
from wate_dist.stats.caching import Summed, cached
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.glm import GLM, fit_glm
from wate_dist.stats.models.model import DesignMatrix
from wate_dist.stats.models.multinomial import Multinomial, fit_multinomial
from wate_dist.stats.sample import Sample

NEGLIGIBLE = 1e-6  # a score that separation has driven to zero


def own_scores(e: Floats, sample: Sample) -> Floats:
    """From (A, ..., n), each row's score for the arm that it is in."""
    return np.concatenate([own[..., rows] for own, rows in zip(e, sample.arms, strict=True)], -1)


@dataclass(frozen=True, eq=False)
class Scores(Summed):
    """The model's k-th linear predictor is log(e[k] / e[-1])."""

    sample: Sample
    e: Floats  # (A, n)
    model: GLM | Multinomial | None  # None if the scores are taken as known

    @classmethod
    def of_shares(cls, sample: Sample) -> "Scores":
        """The same for every row, as in a trial."""
        shares = sample.z @ sample.weights / sample.weights.sum()
        return cls(sample, np.broadcast_to(shares[:, None], sample.z.shape), None)

    @property
    def columns(self) -> Ints:
        """The sample's columns that the model kept."""
        if self.model is None:
            return np.empty(0, np.int64)
        return self.model.design.index if isinstance(self.model, GLM) else self.model.index

    @cached
    def own(self) -> Floats:
        return own_scores(self.e, self.sample)

    @cached
    def lack_overlap(self) -> bool:
        """Complete separation: no row could have been in every arm."""
        if self.model is None or not self.model.separated:
            return False
        signs = np.array([(self.own > 0.5).all(), (self.e.min(axis=0) < NEGLIGIBLE).all()])
        return bool(across.everywhere(signs).any())

    def reordered(self, sample: Sample) -> "Scores":
        """The same fit, for a sample that has the same rows and columns in another order."""
        places = np.empty(sample.n, np.int64)
        places[self.sample.order] = np.arange(sample.n)
        places, model = places[sample.order], self.model
        e = self.e.take(places, axis=1)
        if isinstance(model, Multinomial):
            design = DesignMatrix(model.design.columns.take(places, axis=1), model.design.index)
            return Scores(sample, e, replace(model, sample=sample, design=design, e=e))
        assert model is not None
        model = replace(model, sample=sample, design=DesignMatrix(sample.columns, self.columns))
        vars(model)["mean"] = e[0]
        return Scores(sample, e, model)

    def resampled(self, resample: Sample, counts: Counts, refit: bool) -> "Scores":
        """On `resample`, which is the sample at these counts."""
        if refit and self.model is not None:
            return fit_scores(resample, self.columns)
        return Scores(resample, self.e.compress(counts > 0, axis=1), None)

    def over(self, block: Block) -> Floats:
        """(A, B, n); or (A, 1, n) if the resamples share their scores."""
        if self.model is None or not block.refit_scores:
            return self.e[:, None]
        if isinstance(self.model, Multinomial):
            return self.model.scores_over(block)
        e = self.model.means_over(block)
        return np.array([e, 1 - e])


def fit_scores(sample: Sample, columns: Sequence[int] | Ints) -> Scores:
    """With no columns, the sample's known scores."""
    if len(sample.arms) > 2:
        multinomial = fit_multinomial(sample, columns)
        return Scores(sample, multinomial.e, multinomial)
    model, e = None, sample.known_scores
    if len(columns):
        treated = sample.z[0].astype(float)
        model = fit_glm(sample, columns, sample.everyone, treated, FAMILIES["binomial"])
        e = model.mean
    assert e is not None
    both = np.array([e, 1 - e])
    if model:
        vars(model)["mean"] = both[0]  # one copy is enough
    return Scores(sample, both, model)
