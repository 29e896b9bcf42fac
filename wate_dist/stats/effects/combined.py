"""Estimates that are functions of two others."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats
from wate_dist.stats.block import Block
from wate_dist.stats.effects.estimate import Derivatives, Estimate
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


@dataclass(frozen=True, eq=False)
class Combined(ABC):
    first: Estimate
    second: Estimate

    @abstractmethod
    def combine(self, first: Floats, second: Floats) -> Floats:
        """Their values, which are (Q, E, B)."""

    @property
    def values(self) -> Floats:
        return self.combine(self.first.values[..., None], self.second.values[..., None])[..., 0]

    @abstractmethod
    def slopes(self, quantity: int) -> tuple[Floats, Floats]:
        """Its derivatives in the two, each (E,)."""

    @property
    def sample(self) -> Sample:
        return self.first.sample

    def derivatives(self, quantity: int) -> Derivatives:
        direct, through = [], []
        for part, slope in zip((self.first, self.second), self.slopes(quantity), strict=True):
            own = part.derivatives(quantity)
            direct += [replace(term, change=term.change * slope[:, None]) for term in own.direct]
            through += [replace(t, kappa=t.kappa * slope[:, None, None]) for t in own.through]
        return Derivatives(direct, through)

    def resampled(self, counts: Counts, refit_scores: bool) -> Self:
        first, second = (part.resampled(counts, refit_scores) for part in (self.first, self.second))
        return replace(self, first=first, second=second)

    def over(self, block: Block) -> Floats:
        return self.combine(block.of(self.first), block.of(self.second))

    @property
    def status(self) -> Status:
        return max(self.first.status, self.second.status)

    @property
    def irregular(self) -> bool:
        return self.first.irregular or self.second.irregular


@dataclass(frozen=True, eq=False)
class Either(Combined):
    takes_first: Bools  # for each estimand

    def combine(self, first: Floats, second: Floats) -> Floats:
        return np.where(self.takes_first[:, None], first, second)

    def slopes(self, quantity: int) -> tuple[Floats, Floats]:
        return self.takes_first.astype(float), (~self.takes_first).astype(float)


@dataclass(frozen=True, eq=False)
class Balanced(Either):
    """The first has an outcome model, which exact balance makes needless for some estimands.

    A resample that keeps the weights fixed loses that balance, and so needs the model after all.
    """

    def resampled(self, counts: Counts, refit_scores: bool) -> Any:
        return (
            super().resampled(counts, True) if refit_scores else self.first.resampled(counts, False)
        )

    def over(self, block: Block) -> Floats:
        return super().over(block) if block.refit_scores else block.of(self.first)


class Quotient(Combined):
    def combine(self, first: Floats, second: Floats) -> Floats:
        return first / second

    def slopes(self, quantity: int) -> tuple[Floats, Floats]:
        per_second = 1 / self.second.values[quantity]
        return per_second, -self.values[quantity] * per_second
