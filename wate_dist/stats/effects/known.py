"""Weights that no model of ours has made."""

from dataclasses import dataclass

from wate_dist.stats.arrays import Counts, Floats
from wate_dist.stats.block import Block
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.estimate import ThroughModel
from wate_dist.stats.effects.weights import BlockWeights, Weights
from wate_dist.stats.sample import Sample


@dataclass(frozen=True, eq=False)
class KnownWeights(Weights):
    """For one estimand. Both arrays are (n,), and lack the case weights."""

    of: Sample
    factors: Floats
    in_target: Floats

    @classmethod
    def equal(cls, sample: Sample) -> "KnownWeights":
        ones = sample.in_an_arm.astype(float)
        return cls(sample, ones, ones)

    @property
    def sample(self) -> Sample:
        return self.of

    @cached
    def w(self) -> Floats:
        return (self.factors * self.sample.weights)[None]

    @cached
    def g(self) -> Floats:
        return (self.in_target * self.sample.weights)[None]

    def through_models(self, by_w: dict[int, Floats], by_g: Floats | None) -> list[ThroughModel]:
        return []

    def resampled(self, counts: Counts, refit_scores: bool) -> "KnownWeights":
        drawn = counts > 0
        resample = self.sample.resampled(counts)
        return KnownWeights(resample, self.factors[drawn], self.in_target[drawn])

    def over(self, block: Block) -> BlockWeights:
        return BlockWeights(block.counts * self.w[:, None], block.counts * self.g[:, None])
