"""Compiled twins of the random draws. They give NumPy's numbers, without a call for each."""

import numpy as np
from numpy.typing import NDArray

from wate_dist.stats.arrays import Counts, Floats
from wate_dist.stats.fast.jit import kernel

_WORDS = 2**13  # of 64 bits, at a time


@kernel
def _count(bits: NDArray[np.uint32], counts: Counts, done: int) -> int:
    """Use up `bits`, after `done` draws. Returns the number of draws then done.

    Like NumPy, it turns each 32 bits into a bounded integer by Lemire's method.
    """
    units = counts.shape[1]
    bound, biased = np.uint64(units), np.uint64((2**32 - units) % units)
    used = 0
    while used < len(bits) and done < counts.size:
        count, ahead = counts[done // units], bits[used : used + units - done % units]
        for i in range(len(ahead)):
            scaled = np.uint64(ahead[i]) * bound
            if scaled & np.uint64(2**32 - 1) >= biased:
                count[scaled >> np.uint64(32)] += 1
                done += 1
        used += len(ahead)
    return done


def tally(rng: np.random.Generator, counts: Counts) -> None:
    done = 0
    while done < counts.size:
        words = rng.bit_generator.random_raw(_WORDS)
        done = _count(words.astype("<u8", copy=False).view("<u4"), counts, done)


@kernel
def _uniform_complements(state: NDArray[np.uint64], out: Floats) -> None:
    """1 - u for uniform u, from the generator SFC64, whose state is advanced."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for i in range(len(out)):
        word = a + b + counter
        a, b, counter = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), counter + np.uint64(1)
        c = (c << np.uint64(24) | c >> np.uint64(40)) + word
        out[i] = 1 - np.int64(word >> np.uint64(11)) * 2.0**-53
    state[0], state[1], state[2], state[3] = a, b, c, counter


def exponential(rng: np.random.Generator, out: Floats) -> None:
    state = rng.bit_generator.state
    _uniform_complements(state["state"]["state"], out.reshape(-1))
    rng.bit_generator.state = state
    np.negative(np.log(out, out=out), out=out)
