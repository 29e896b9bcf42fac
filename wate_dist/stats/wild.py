"""Wild bootstraps: the spread of sum(xi * phi) / n, with one multiplier xi for each unit.

Types I and II differ in phi, and share their multipliers.
"""

from collections.abc import Callable

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.bootstrap import Draws
from wate_dist.stats.estimator import Estimate
from wate_dist.stats.kernels import influence
from wate_dist.stats.streams import Purpose, Streams

_CHUNK = 2048  # units whose multipliers are drawn at a time; part of every stored result
Sampler = Callable[[np.random.Generator, tuple[int, int]], Floats]


def _rademacher(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    size = shape[0] * shape[1]
    bits = np.unpackbits(np.frombuffer(rng.bytes(size // 8 + 1), np.uint8), count=size)
    return (2 * bits.view(np.int8) - 1).astype(float).reshape(shape)


MULTIPLIERS: dict[str, tuple[Purpose, Sampler]] = {
    "wb_exp": (Purpose.EXPONENTIAL, np.random.Generator.standard_exponential),
    "wb_rad": (Purpose.RADEMACHER, _rademacher),
}


class WildBootstrap:
    def __init__(self, estimates: list[list[Estimate]], methods: list[str]) -> None:
        first = estimates[0][0]
        self.methods = methods
        self.shape = (2, len(estimates), len(estimates[0]), len(first.weighting.g))
        phi = np.empty((*self.shape[1:3], 2, self.shape[3], first.sample.n))
        for k, m in np.ndindex(*self.shape[1:3]):
            estimate = estimates[k][m]
            influence.efficient_influence(
                *estimate.row_data,
                estimate.scale.slope(estimate.means),
                estimate.weighting.total,
                estimate.means,
                phi[k, m],
            )
        self.phi = first.sample.by_unit(phi.reshape(-1, first.sample.n))

    def draw(self, streams: Streams, block: int, size: int) -> dict[str, Draws]:
        types, scores, outcomes, estimands = self.shape
        regular = np.zeros((scores, outcomes, size), bool)
        draws = {}
        for prefix, (purpose, sampler) in MULTIPLIERS.items():
            wanted = [method for method in self.methods if method.startswith(prefix)]
            if not wanted:
                continue
            rng, total = streams.generator(purpose, block), np.zeros((len(self.phi), size))
            for start in range(0, self.phi.shape[1], _CHUNK):
                phi = self.phi[:, start : start + _CHUNK]
                total += phi @ sampler(rng, (phi.shape[1], size))
            by_type = total.reshape(scores, outcomes, types, estimands, size)
            for method in wanted:
                draws[method] = Draws(by_type[:, :, int(method[-1]) - 1], regular)
        return draws
