"""Compiled twins of the random draws. They give NumPy's numbers, without a call for each."""

import numpy as np
from numpy.typing import NDArray

from wate_dist.stats.arrays import Counts, Floats
from wate_dist.stats.fast import lanes, links
from wate_dist.stats.fast.jit import kernel, routine
from wate_dist.stats.fast.products import tile

_BATCH = 1024  # words at a time, so that they stay in the first cache
Words = NDArray[np.uint64]


@routine
def _fill(state: Words, words: Words) -> None:
    """From the generator SFC64, whose state is advanced."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for i in range(len(words)):
        words[i] = word = a + b + counter
        a, b, counter = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), counter + np.uint64(1)
        c = (c << np.uint64(24) | c >> np.uint64(40)) + word
    state[0], state[1], state[2], state[3] = a, b, c, counter


@kernel
def _tally(state: Words, counts: Counts) -> None:
    """Like NumPy, it turns each 32 bits into a bounded integer by Lemire's method."""
    units, words = counts.shape[1], np.empty(_BATCH, np.uint64)
    bound, biased = np.uint64(units), np.uint64((2**32 - units) % units)
    bits, used = words.view(np.uint32), 2 * _BATCH
    for b in range(len(counts)):
        count, wanted = counts[b], units
        while wanted:
            if used == len(bits):
                _fill(state, words)
                used = 0
            ahead = bits[used : used + wanted]
            used, wanted = used + len(ahead), wanted - len(ahead)
            for i in range(len(ahead)):
                scaled = np.uint64(ahead[i]) * bound
                if np.uint32(scaled) >= np.uint32(biased):
                    count[scaled >> np.uint64(32)] += 1
                else:
                    wanted += 1


def tally(rng: np.random.Generator, counts: Counts) -> None:
    _tally(rng.bit_generator.state["state"]["state"], counts)


@kernel
def _exponential(state: Words, out: Floats) -> None:
    """-log(1 - u) for uniform u."""
    words, batch = np.empty(_BATCH, np.uint64), tile(1, _BATCH)[0]
    values = lanes.over(batch)
    for start in range(0, len(out), _BATCH):
        part = out[start : start + _BATCH]
        _fill(state, words[: len(part)])
        for i in range(len(part)):
            batch[i] = 1 - np.int64(words[i] >> np.uint64(11)) * 2.0**-53
        for i in range(-(-len(part) // lanes.WIDTH)):
            values[i] = links.minus_log(values[i])
        for i in range(len(part)):
            part[i] = batch[i]


def exponential(rng: np.random.Generator, out: Floats) -> None:
    state = rng.bit_generator.state
    _exponential(state["state"]["state"], out.reshape(-1))
    rng.bit_generator.state = state
