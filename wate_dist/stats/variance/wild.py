"""Wild bootstraps: the spread of sum(xi * phi) / n, with one multiplier xi for each unit.

Types I and II differ in phi, and share their multipliers.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.streams import Purpose, Streams
from wate_dist.stats.variance.bootstrap import Draws

_CHUNK = 256  # units at a time, so that the multipliers stay in cache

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


class Perturbable(Estimate, Protocol):
    def efficient_influence(self, quantity: int, out: Floats) -> None:
        """Write phi / n, (2, E, n), of type I and of type II."""


class WildBootstrap:
    def __init__(
        self, estimates: Sequence[Perturbable], contrasts: Contrasts, methods: Sequence[str]
    ) -> None:
        sample, (quantities, estimands) = estimates[0].sample, estimates[0].values.shape
        self.methods, self.shape = methods, (len(estimates), len(contrasts.pairs), 2, estimands)
        phi, own = np.empty((*self.shape, sample.n)), np.empty((quantities, 2, estimands, sample.n))
        for estimate, out in zip(estimates, phi, strict=True):
            for quantity in range(quantities):
                estimate.efficient_influence(quantity, own[quantity])
            for c, influence in enumerate(contrasts.influences(estimate.values, own)):
                out[c] = influence
        self.phi = sample.by_unit(phi.reshape(-1, sample.n))

    def draw(self, streams: Streams, block: int, size: int) -> dict[str, Draws]:
        regular = np.zeros((self.shape[0], size), bool)
        draws, multipliers = {}, np.empty((_CHUNK, size))
        for prefix, (purpose, sampler) in MULTIPLIERS.items():
            wanted = [method for method in self.methods if method.startswith(prefix)]
            if not wanted:
                continue
            rng, total = streams.generator(purpose, block), np.zeros((len(self.phi), size))
            for start in range(0, self.phi.shape[1], _CHUNK):
                xi = multipliers[: self.phi.shape[1] - start]
                sampler(rng, xi)
                total += self.phi[:, start : start + _CHUNK] @ xi
            by_type = total.reshape(*self.shape, size)
            for method in wanted:
                draws[method] = Draws(by_type[:, :, int(method[-1]) - 1], regular)
        return draws
