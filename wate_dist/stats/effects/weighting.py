"""Weights from a propensity score: w = g / e_own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats, flattened
from wate_dist.stats.block import Block
from wate_dist.stats.caching import cached, cached_if_small
from wate_dist.stats.effects.estimate import ThroughModel
from wate_dist.stats.effects.weights import BlockWeights, Weights
from wate_dist.stats.estimands import TILTS, Tilt
from wate_dist.stats.models.scores import Scores, own_scores
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


@dataclass(frozen=True, eq=False)
class Weighting(Weights):
    """What one score model gives for each estimand. Case weights are multiplied in."""

    scores: Scores
    tilts: tuple[Tilt, ...]

    @property
    def sample(self) -> Sample:
        return self.scores.sample

    @cached_if_small
    def g(self) -> Floats:
        """(E, n)."""
        g = np.empty((len(self.tilts), self.sample.n))
        for tilt, out in zip(self.tilts, g, strict=True):
            np.multiply(tilt.g(self.scores.e), self.sample.weights, out=out)
        return g

    def only(self, estimand: int) -> "Weighting":
        part = Weighting(self.scores, (self.tilts[estimand],))
        vars(part)["w"] = self.w[estimand, None]
        return part

    @cached
    def w(self) -> Floats:
        """(E, n)."""
        w = self.g / self.scores.own
        for t, rows, own in self.apart:
            w[t, rows] = own.w[0, rows]
        return w

    @cached
    def apart(self) -> list[tuple[int, slice, "Weighting"]]:
        """The estimand, rows and weighting of each arm that has a population of its own."""
        return [
            (t, self.sample.arms[arm], Weighting(self.scores, (own,)))
            for t, tilt in enumerate(self.tilts)
            for arm, own in tilt.other_populations().items()
        ]

    @cached
    def g_slope(self) -> Floats:
        """dg / d(predictor k) = e_k (dg/de_k - sum_j e_j dg/de_j), (E, K, n)."""
        e = self.scores.e
        slopes = np.empty((len(self.tilts), len(e) - 1, self.sample.n))
        for tilt, out in zip(self.tilts, slopes, strict=True):
            gradient = tilt.gradient(e)
            np.subtract(gradient[:-1], np.einsum("an,an->n", e, gradient), out=out)
        slopes *= e[:-1] * self.sample.weights
        return slopes

    @cached
    def w_slope(self) -> Floats:
        """dw / d(predictor k) = g_slope / e_own - w (z_k - e_k), (E, K, n)."""
        surprise = self.sample.z[:-1] - self.scores.e[:-1]
        slope = self.g_slope / self.scores.own
        slope -= self.w[:, None] * surprise
        for t, rows, own in self.apart:
            slope[t, :, rows] = own.w_slope[0, :, rows]
        return slope

    def takes_model(self, columns: Sequence[int], linear: bool) -> Bools:
        return np.array([not tilt.other_populations() for tilt in self.tilts])

    @cached
    def g_drift(self) -> Floats:
        """sum_j dg/de_j (z_j - e_j), (E, n): what a row's arm reveals about its tilt."""
        e, surprise = self.scores.e, self.sample.z - self.scores.e
        drifts = [(tilt.gradient(e) * surprise).sum(axis=0) for tilt in self.tilts]
        return np.array(drifts) * self.sample.weights

    def through_models(self, by_w: dict[int, Floats], by_g: Floats | None) -> list[ThroughModel]:
        if (model := self.scores.model) is None:
            return []
        if by_g is None:
            leading = next(iter(by_w.values())).shape[:-1]
            kappa = np.zeros((*leading, *self.w_slope.shape[1:]))
        else:
            kappa = self.g_slope * by_g[..., None, :]
        for arm, slope in by_w.items():
            rows = self.sample.arms[arm]
            kappa[..., rows] += self.w_slope[..., rows] * slope[..., None, :]
        return [ThroughModel(model, flattened(kappa, 2))]

    @property
    def status(self) -> Status:
        return Status.SEPARATED if self.scores.lack_overlap else Status.OK

    @property
    def irregular(self) -> bool:
        model = self.scores.model
        return bool(model and (model.separated or model.aliased))

    def resampled(self, counts: Counts, refit_scores: bool) -> "Weighting":
        resample = self.sample.resampled(counts)
        return Weighting(self.scores.resampled(resample, counts, refit_scores), self.tilts)

    def over(self, block: Block) -> BlockWeights:
        e, cases = block.of(self.scores), block.counts * self.sample.weights
        flat, g = e.reshape(len(e), -1), np.empty((len(self.tilts), *cases.shape))
        for tilt, out in zip(self.tilts, g, strict=True):
            np.multiply(tilt.g(flat).reshape(e.shape[1:]), cases, out=out)
        w = g * (1 / own_scores(e, self.sample))
        for t, rows, own in self.apart:
            w[t, :, rows] = own.over(block).w[0, :, rows]
        return BlockWeights(w, g)


class KnownShares(Weighting):
    """For a trial: the ATE, with one known score for everyone."""

    @classmethod
    def of(cls, sample: Sample) -> "KnownShares":
        return cls(Scores.of_shares(sample), (TILTS["ATE"],))
