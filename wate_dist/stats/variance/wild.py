"""Wild bootstraps: the spread of sum(xi * phi) / n, with one multiplier xi for each unit.

Types I and II differ in phi, and share their multipliers.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from wate_dist.stats.arrays import Floats
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.streams import Purpose, Streams
from wate_dist.stats.variance.bootstrap import Draws

CHUNK = 256  # units at a time, so that the multipliers stay in cache

# Fills (units, B) with multipliers. The stream must not depend on how units are cut into chunks.
Sampler = Callable[[np.random.Generator, Floats], None]


def _exponential(rng: np.random.Generator, out: Floats) -> None:
    rng.random(out=out)
    np.subtract(1, out, out=out)
    np.negative(np.log(out, out=out), out=out)  # faster than the ziggurat, as log is vectorized


def coin_flips(rng: np.random.Generator, units: int, draws: int) -> NDArray[np.uint8]:
    """A bit for each unit and draw, packed along the draws."""
    return rng.bit_generator.random_raw((units, -(-draws // 64))).astype("<u8").view(np.uint8)


def _rademacher(rng: np.random.Generator, out: Floats) -> None:
    bits = np.unpackbits(coin_flips(rng, *out.shape), axis=1, count=out.shape[1])
    out[:] = 2 * bits.view(np.int8) - 1


MULTIPLIERS: dict[str, tuple[Purpose, Sampler]] = {
    "wb_exp": (Purpose.EXPONENTIAL, _exponential),
    "wb_rad": (Purpose.RADEMACHER, _rademacher),
}


class Perturbable(Estimate, Protocol):
    def efficient_influence(self, quantity: int) -> Floats:
        """phi / n, (2, E, n), of type I and of type II."""


class WildBootstrap:
    multipliers = MULTIPLIERS

    def __init__(
        self, estimates: Sequence[Perturbable], contrasts: Contrasts, methods: Sequence[str]
    ) -> None:
        sample, self.contrasts, self.methods = estimates[0].sample, contrasts, methods
        self.shape = (len(estimates), len(contrasts.pairs), 2, estimates[0].values.shape[1])
        phi = np.empty((*self.shape, sample.n))
        for estimate, out in zip(estimates, phi, strict=True):
            self.write_phi(estimate, out)
        self.phi = sample.by_unit(phi.reshape(-1, sample.n))

    def write_phi(self, estimate: Perturbable, out: Floats) -> None:
        """Each contrast's, (C, 2, E, n)."""
        own = np.array([estimate.efficient_influence(q) for q in range(len(estimate.values))])
        for c, influence in enumerate(self.contrasts.influences(estimate.values, own)):
            out[c] = influence

    def perturb(self, prefix: str, rng: np.random.Generator, size: int) -> Floats:
        """sum(xi * phi) for each row of phi, in `size` draws."""
        total, multipliers = np.zeros((len(self.phi), size)), np.empty((CHUNK, size))
        for start in range(0, self.phi.shape[1], CHUNK):
            xi = multipliers[: self.phi.shape[1] - start]
            self.multipliers[prefix][1](rng, xi)
            total += self.phi[:, start : start + CHUNK] @ xi
        return total

    def draw(self, streams: Streams, block: int, size: int) -> dict[str, Draws]:
        draws, regular = {}, np.zeros((self.shape[0], size), bool)
        for prefix, (purpose, _) in self.multipliers.items():
            if wanted := [method for method in self.methods if method.startswith(prefix)]:
                total = self.perturb(prefix, streams.generator(purpose, block), size)
                by_type = total.reshape(*self.shape, size)
                for method in wanted:
                    draws[method] = Draws(by_type[:, :, int(method[-1]) - 1], regular)
        return draws
