"""How the units of a sample were drawn or assigned. A unit is a row, or a cluster of rows.

A design does two things. It changes the units' influences so that their products, summed, are the
covariance under that design. And it draws resamples. No estimate knows of it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy.special import pdtr

from wate_dist.stats.arrays import Bools, Counts, Floats, Ints
from wate_dist.stats.caching import cached

Tally = Callable[[np.random.Generator, Counts], None]


def tally(rng: np.random.Generator, counts: Counts) -> None:
    """Draw as many units as there are, for each row of `counts`."""
    units = counts.shape[1]
    for start in range(0, len(counts), at_once := max(1, 2**14 // units)):
        part = counts[start : start + at_once]
        drawn = rng.integers(units, size=part.shape) + units * np.arange(len(part))[:, None]
        part[:] = np.bincount(drawn.ravel(), minlength=part.size).reshape(part.shape)


class Sampling:
    """Independent rows, or independent clusters."""

    @property
    def df(self) -> float:
        return np.inf

    @property
    def sampled(self) -> slice:
        """The sample's units that were drawn at all."""
        return slice(None)

    def adjusted(self, influence: Floats) -> Floats:
        """From (..., the sample's units) to (..., the design's units)."""
        return influence

    def draw(self, rng: np.random.Generator, size: int, units: int, tally: Tally = tally) -> Counts:
        """How often each unit counts in each resample. A count above 255 has odds of 1e-500."""
        counts = np.zeros((size, units), np.uint8)
        tally(rng, counts)
        return counts


INDEPENDENT = Sampling()


def _mixed(bits: Any) -> NDArray[np.uint64]:
    """SplitMix64's finalizer, after which every bit depends on all that it was given."""
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)


@dataclass(frozen=True, eq=False)
class Keyed(Sampling):
    """Independent units in the parts of a table, which cannot be drawn from one urn.

    Each unit counts a Poisson(1) number of times instead. That number is a function of the unit's
    key and the resample, so it is the same in every part and pass, however the rows are dealt.
    """

    keys: Callable[[], NDArray[np.uint64]]  # of the sample's units

    def draw(self, rng: np.random.Generator, size: int, units: int, tally: Tally = tally) -> Counts:
        keys = _mixed(self.keys())
        counts = np.empty((size, units), np.uint8)
        chances = pdtr(np.arange(16), 1)
        for out, salt in zip(counts, rng.integers(2**64, size=size, dtype=np.uint64), strict=True):
            out[:] = np.searchsorted(chances, _mixed(keys + salt) / 2**64)
        return counts


def _means(values: Floats, groups: Ints) -> Floats:
    """For each unit along the last axis, the mean of its group."""
    sums = np.array([np.bincount(groups, row) for row in values.reshape(-1, len(groups))])
    return (sums[:, groups] / np.bincount(groups)[groups]).reshape(values.shape)


@dataclass(frozen=True, eq=False)
class _InStrata(Sampling):
    """It has every unit that was drawn. One with no analysed row has an influence of 0."""

    strata: Ints  # of the design's units
    members: Ints  # the sample's units, among those

    @cached
    def sizes(self) -> Ints:
        """Of each unit's stratum."""
        return np.bincount(self.strata)[self.strata]

    def _of_all(self, influence: Floats) -> Floats:
        every = np.zeros((*influence.shape[:-1], len(self.strata)))
        every[..., self.members] = influence
        return every


@dataclass(frozen=True, eq=False)
class Stratified(_InStrata):
    """A survey: variance = the sum over strata of n / (n - 1) sum (T - its mean)^2.

    A stratum with one unit adds T^2 under the rule "adjust", as much as the others do on average
    under "average", and otherwise nothing.
    """

    lonely: str = "fail"

    @property
    def df(self) -> float:
        return len(self.members) - len(np.unique(self.strata[self.members]))

    @cached
    def _stretch(self) -> float:
        """Of the other strata's deviations."""
        sizes = np.bincount(self.strata)[np.unique(self.strata[self.members])]
        return np.sqrt(len(sizes) / (sizes > 1).sum()) if self.lonely == "average" else 1.0

    def adjusted(self, influence: Floats) -> Floats:
        every, factor = self._of_all(influence), np.sqrt(self.sizes / np.maximum(self.sizes - 1, 1))
        centres = _means(every, self.strata) * ((self.sizes > 1) | (self.lonely != "adjust"))
        return (every - centres) * factor * self._stretch

    def draw(self, rng: np.random.Generator, size: int, units: int, tally: Tally = tally) -> Counts:
        """Rao and Wu's bootstrap: n - 1 units of each stratum, each counted n / (n - 1) times."""
        order = np.argsort(self.strata, kind="stable")
        first = np.searchsorted(self.strata[order], self.strata[order])
        draws = np.flatnonzero(np.arange(len(order)) != first)
        chosen = order[
            first[draws] + rng.integers(self.sizes[order][draws], size=(size, len(draws)))
        ]
        counts = np.array([np.bincount(row, minlength=len(order)) for row in chosen])
        counts = counts * self.sizes / np.maximum(self.sizes - 1, 1)
        if lone := np.count_nonzero(self.sizes == 1):
            varies = self.lonely == "adjust"  # 0 or 2, whose variance is 1
            counts[:, self.sizes == 1] = 2 * rng.integers(2, size=(size, lone)) if varies else 1
        return cast(Counts, counts)[:, self.members]


@dataclass(frozen=True, eq=False)
class Replicated(Sampling):
    """A survey's replicates take the place of its units: each moves an estimate by so much."""

    factors: Floats  # (replicates, the sample's units): a replicate weight over the full one
    scales: Floats  # (replicates,)

    @cached
    def df(self) -> float:
        """The replicates' rank less 1, as in R's survey."""
        sizes = np.linalg.eigvalsh(self.factors @ self.factors.T)
        return int((sizes > 1e-10 * sizes[-1]).sum()) - 1

    def adjusted(self, influence: Floats) -> Floats:
        moved = influence @ self.factors.T - influence.sum(axis=-1, keepdims=True)
        return moved * np.sqrt(self.scales)


@dataclass(frozen=True, eq=False)
class Blocked(_InStrata):
    """A trial with permuted blocks in strata, which keep each stratum's arms in a fixed ratio.

    So the gaps between the arms' mean influences there do not vary. With n and F for a stratum's
    size and mean, and m and v for an arm's size and sample variance in it,

        variance = the sum over strata of n F^2 + the sum over their arms of m (1 - 1 / n) v

    A stratum in which an arm has under two units is taken as simply randomized. But if most of the
    trial is in pairs or other such small sets, those are its units, as in the paired t test.
    """

    arms: Ints  # of the design's units

    @cached
    def _cells(self) -> Ints:
        return self.strata * (self.arms.max() + 1) + self.arms

    @cached
    def too_small(self) -> Bools:
        """Whether each unit's stratum is taken as simply randomized."""
        count = self.arms.max() + 1
        sizes = np.bincount(self._cells, minlength=(self.strata.max() + 1) * count)
        return sizes.reshape(-1, count).min(axis=1)[self.strata] < 2

    @cached
    def in_sets(self) -> bool:
        arms_in = np.bincount(np.unique(self._cells) // (self.arms.max() + 1))[self.strata]
        is_whole_set = self.too_small & (arms_in == self.arms.max() + 1)
        return bool(is_whole_set.mean() > 0.5 and self._analysed_sets > 1)

    @cached
    def _analysed_sets(self) -> int:
        return len(np.unique(self.strata[self.members][self.too_small[self.members]]))

    @property
    def df(self) -> float:
        others = int(np.count_nonzero(~self.too_small[self.members]))
        return self._analysed_sets + others - 1 if self.in_sets else np.inf

    def adjusted(self, influence: Floats) -> Floats:
        every, sizes = self._of_all(influence), np.bincount(self._cells)[self._cells]
        factor = np.sqrt(sizes * (1 - 1 / self.sizes) / np.maximum(sizes - 1, 1))
        blocked = _means(every, self.strata) + factor * (every - _means(every, self._cells))
        if self.in_sets:  # a set's units share its total equally
            every = _means(every, self.strata) * np.sqrt(self.sizes / (1 - 1 / self._analysed_sets))
        return np.where(self.too_small, every, blocked)


@dataclass(frozen=True, eq=False)
class WithTarget(Sampling):
    """A study, and then the independent units of a target population that was drawn apart."""

    study: Sampling
    study_units: int
    is_known: bool = False  # the target is then the population itself

    @property
    def sampled(self) -> slice:
        return slice(self.study_units if self.is_known else None)

    @property
    def df(self) -> float:
        return self.study.df

    def adjusted(self, influence: Floats) -> Floats:
        own, target = np.split(influence, [self.study_units], axis=-1)
        target = np.zeros(target.shape) if self.is_known else target
        return np.concatenate([self.study.adjusted(own), target], axis=-1)

    def draw(self, rng: np.random.Generator, size: int, units: int, tally: Tally = tally) -> Counts:
        own = self.study.draw(rng, size, self.study_units, tally)
        if self.is_known:
            return np.hstack([own, np.ones((size, units - self.study_units), np.uint8)])
        return np.hstack([own, INDEPENDENT.draw(rng, size, units - self.study_units, tally)])
