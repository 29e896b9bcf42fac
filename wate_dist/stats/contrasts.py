"""Contrasts, which come last: from an estimate's quantities and their joint influence."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.scales import Scale


@dataclass(frozen=True)
class Contrasts:
    """For each pair of quantities, link(first) - link(second)."""

    pairs: tuple[tuple[int, int], ...]
    scale: Scale

    def of(self, values: Floats) -> Floats:
        """(Q, ...) to (C, ...)."""
        return np.array([self.scale.contrast(values[a], values[b]) for a, b in self.pairs])

    def influence(self, contrast: int, values: Floats, influence: Floats) -> Floats:
        """By the delta method, from (Q, E) and (Q, ..., E, units)."""
        a, b = self.pairs[contrast]
        if not self.scale.logarithmic:
            return influence[a] - influence[b]
        slope = self.scale.slope(values)[..., None]
        return slope[a] * influence[a] - slope[b] * influence[b]

    def influences(self, values: Floats, influence: Floats) -> Iterator[Floats]:
        """Each contrast's in turn."""
        return (self.influence(c, values, influence) for c in range(len(self.pairs)))
