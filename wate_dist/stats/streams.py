"""Random streams. Each is named by what it is for, never by the task or worker that uses it."""

import hashlib
from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    DATA = 0
    RESAMPLES = 1
    EXPONENTIAL = 2
    RADEMACHER = 3
    TRUTH = 4
    FOLDS = 5
    IMPUTATION = 6


@dataclass(frozen=True)
class Streams:
    seed: int
    key: tuple[int, ...] = ()

    def generator(self, purpose: Purpose, block: int = 0) -> np.random.Generator:
        sequence = np.random.SeedSequence(self.seed, spawn_key=(*self.key, int(purpose), block))
        return np.random.Generator(np.random.SFC64(sequence))

    def integer(self, name: str) -> int:
        """A seed for other people's code. It has 31 bits, which every library takes."""
        text = " ".join(map(str, (self.seed, *self.key, name))).encode()
        return int.from_bytes(hashlib.blake2s(text, digest_size=4).digest()) >> 1


def block_sizes(resamples: int, rows: int) -> list[int]:
    """Each block has its own stream, so changing this rule would change every stored result.

    Large blocks save overhead on small data; small ones spread large data over workers.
    """
    size = 200 if rows <= 10_000 else 40
    return [min(size, resamples - start) for start in range(0, resamples, size)]
