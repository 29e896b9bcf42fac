"""Weights for several estimands, where each has its own fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Counts, Floats, flattened
from wate_dist.stats.block import Block
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.estimate import Direct, ThroughModel
from wate_dist.stats.effects.weights import BlockWeights, Weights
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


@dataclass(frozen=True, eq=False)
class Stacked(Weights):
    parts: tuple[Weights, ...]  # of one sample, and each for one estimand

    @property
    def sample(self) -> Sample:
        return self.parts[0].sample

    @cached
    def w(self) -> Floats:
        return np.concatenate([part.w for part in self.parts])

    @cached
    def g(self) -> Floats:
        return np.concatenate([part.g for part in self.parts])

    def direct(self, arm: int, by_w: Floats) -> Direct:
        terms = [part.direct(arm, by_w[..., [t], :]) for t, part in enumerate(self.parts)]
        change = np.stack([term.change for term in terms], axis=1)
        weights = np.zeros(change.shape)
        for t, term in enumerate(terms):
            weights[:, t] = 0 if term.weights is None else term.weights
        return Direct(terms[0].rows, flattened(change), flattened(weights))

    def through_models(self, by_w: dict[int, Floats], by_g: Floats | None) -> list[ThroughModel]:
        found = []
        for t, part in enumerate(self.parts):
            own = {arm: slope[..., [t], :] for arm, slope in by_w.items()}
            for term in part.through_models(own, None if by_g is None else by_g[..., [t], :]):
                leading, *shape = term.kappa.shape
                kappa = np.zeros((leading, len(self.parts), *shape))
                kappa[:, t] = term.kappa
                found.append(ThroughModel(term.model, flattened(kappa, 2)))
        return found

    def takes_model(self, columns: Sequence[int], linear: bool) -> Bools:
        return np.concatenate([part.takes_model(columns, linear) for part in self.parts])

    def resampled(self, counts: Counts, refit_scores: bool) -> "Stacked":
        return Stacked(
            tuple(across.each(lambda part: part.resampled(counts, refit_scores), self.parts))
        )

    def over(self, block: Block) -> BlockWeights:
        return BlockWeights(*map(np.concatenate, zip(*map(block.of, self.parts), strict=True)))

    @property
    def status(self) -> Status:
        return max(part.status for part in self.parts)

    @property
    def irregular(self) -> bool:
        return any(part.irregular for part in self.parts)
