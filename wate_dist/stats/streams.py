"""Random streams. Each is named by what it is for, never by the task or worker that uses it."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

# Resamples are drawn a block at a time, so this constant is part of every stored result.
BLOCK = 40


class Purpose(IntEnum):
    DATA = 0
    RESAMPLES = 1
    EXPONENTIAL = 2
    RADEMACHER = 3
    TRUTH = 4


@dataclass(frozen=True)
class Streams:
    seed: int
    key: tuple[int, ...] = ()

    def generator(self, purpose: Purpose, block: int = 0) -> np.random.Generator:
        sequence = np.random.SeedSequence(self.seed, spawn_key=(*self.key, int(purpose), block))
        return np.random.Generator(np.random.PCG64(sequence))


def block_sizes(resamples: int) -> list[int]:
    return [min(BLOCK, resamples - start) for start in range(0, resamples, BLOCK)]
