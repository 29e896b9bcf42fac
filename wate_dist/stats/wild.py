"""Wild bootstraps: the spread of sum(xi * phi) / n, with one multiplier xi for each unit.

Types I and II differ in phi, and share their multipliers.
"""

from collections.abc import Callable

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.bootstrap import Draws
from wate_dist.stats.estimator import Estimate
from wate_dist.stats.kernels import influence
from wate_dist.stats.kernels.products import CHUNK
from wate_dist.stats.streams import Purpose, Streams

# Fills (units, B) with multipliers. The stream must not depend on how units are cut into chunks.
Sampler = Callable[[np.random.Generator, Floats], None]


def _exponential(rng: np.random.Generator, out: Floats) -> None:
    rng.random(out=out)
    np.subtract(1, out, out=out)
    np.negative(np.log(out, out=out), out=out)  # faster than the ziggurat, as log is vectorized


def _rademacher(rng: np.random.Generator, out: Floats) -> None:
    words = rng.bit_generator.random_raw((len(out), -(-out.shape[1] // 64)))
    bits = np.unpackbits(words.astype("<u8").view(np.uint8), axis=1, count=out.shape[1])
    out[:] = 2 * bits.view(np.int8) - 1


MULTIPLIERS: dict[str, tuple[Purpose, Sampler]] = {
    "wb_exp": (Purpose.EXPONENTIAL, _exponential),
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
        draws, multipliers = {}, np.empty((CHUNK, size))
        for prefix, (purpose, sampler) in MULTIPLIERS.items():
            wanted = [method for method in self.methods if method.startswith(prefix)]
            if not wanted:
                continue
            rng, total = streams.generator(purpose, block), np.zeros((len(self.phi), size))
            for start in range(0, self.phi.shape[1], CHUNK):
                part = multipliers[: self.phi.shape[1] - start]
                sampler(rng, part)
                influence.add_perturbed(self.phi, start, part, total)
            by_type = total.reshape(scores, outcomes, types, estimands, size)
            for method in wanted:
                draws[method] = Draws(by_type[:, :, int(method[-1]) - 1], regular)
        return draws
