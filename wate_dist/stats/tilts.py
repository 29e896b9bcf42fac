"""Tilting functions, which define the estimands: what one must offer, and the built-in ones."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from wate_dist.errors import InputError
from wate_dist.references import Reference
from wate_dist.stats.arrays import Floats

MATCHING_WEIGHTS = Reference(
    "Li L, Greene T",
    "A weighting analogue to pair matching in propensity score analysis",
    "Int J Biostat. 2013;9(2):215-234",
)
ENTROPY_WEIGHTS = Reference(
    "Zhou Y, Matsouaka RA, Thomas L",
    "Propensity score weighting under limited overlap and model misspecification",
    "Stat Methods Med Res. 2020;29(12):3721-3756",
)
WEIGHTED_ATT = Reference(
    "Liu Y, Li H, Zhou Y, Matsouaka RA",
    "Average treatment effect on the treated, under lack of positivity",
    "Stat Methods Med Res. 2024. doi:10.1177/09622802241269646",
)


@dataclass(frozen=True, kw_only=True)
class Words:
    """For the report and the methods text. What is left empty is made from the name."""

    population: str = ""  # as in "the effect in the overlap population"
    weighting: str = ""  # as in "after overlap weighting"
    function: str = "a function of our own"  # g, where e is the first arm's score
    among_several: str = ""  # g, if it reads otherwise for three or more arms
    references: tuple[Reference, ...] = ()
    instead: str = "another estimand"  # what to use where this one is refused or in doubt


@dataclass(frozen=True)
class Tilt(ABC):
    name: str
    words: Words = field(default=Words(), kw_only=True, compare=False, repr=False)

    @property
    def two_arms_only(self) -> bool:
        return bool(self.other_populations())

    @property
    def is_symmetric(self) -> bool:
        """Or else it matters which arm the score is for."""
        return not self.other_populations()

    @abstractmethod
    def g(self, e: Floats) -> Floats:
        """(n,): each row's weight in the target population."""

    @abstractmethod
    def gradient(self, e: Floats) -> Floats:
        """(A, n): dg/de. As the scores sum to 1, a term common to all arms does not matter."""

    def other_populations(self) -> "dict[int, Tilt]":
        """Any of two arms that is weighted to another population than g's, with that one's tilt.

        The treated are 0, and the controls are 1.
        An outcome model predicts for one population, so such an estimand takes none.
        """
        return {}


class Everyone(Tilt):
    def g(self, e: Floats) -> Floats:
        return np.ones(e.shape[1])

    def gradient(self, e: Floats) -> Floats:
        return np.zeros(e.shape)


@dataclass(frozen=True)
class OneArm(Tilt):
    arm: int = 0

    def g(self, e: Floats) -> Floats:
        return e[self.arm]

    def gradient(self, e: Floats) -> Floats:
        gradient = np.zeros(e.shape)
        gradient[self.arm] = 1
        return gradient


class Overlap(Tilt):
    def g(self, e: Floats) -> Floats:
        return 1 / (1 / e).sum(axis=0)

    def gradient(self, e: Floats) -> Floats:
        return (self.g(e) / e) ** 2


class Matching(Tilt):
    def g(self, e: Floats) -> Floats:
        return e.min(axis=0)

    def gradient(self, e: Floats) -> Floats:
        smallest = e == self.g(e)
        return smallest / smallest.sum(axis=0)


class Entropy(Tilt):
    def g(self, e: Floats) -> Floats:
        return -(e * np.log(e)).sum(axis=0)

    def gradient(self, e: Floats) -> Floats:
        return -np.log(e)


@dataclass(frozen=True)
class Beta(Tilt):
    v: float
    two_arms_only = True

    @classmethod
    def of(cls, name: str, v: float) -> Self:
        if v < 1:
            raise InputError(f"ATB(v) needs v of at least 1, not {v:g}. ATB(2) is ATO.")
        function = f"the product e(1 - e), raised as a whole to the power {v - 1:g},"
        return cls(name, v, words=Words(function=function))

    def g(self, e: Floats) -> Floats:
        return e.prod(axis=0) ** (self.v - 1)

    def gradient(self, e: Floats) -> Floats:
        return (self.v - 1) * self.g(e) / e


@dataclass(frozen=True)
class Trapezoid(Tilt):
    k: float
    two_arms_only = True

    @classmethod
    def of(cls, name: str, k: float) -> Self:
        if k <= 1:
            raise InputError(f"ATTZ(K) needs K above 1, not {k:g}. Try ATTZ(3).")
        return cls(name, k, words=Words(function=f"the smallest of 1, {k:g}e and {k:g}(1 - e)"))

    def g(self, e: Floats) -> Floats:
        return np.minimum(1, self.k * e.min(axis=0))

    def gradient(self, e: Floats) -> Floats:
        return self.k * (self.g(e) < 1) * (e == e.min(axis=0))


ATE = Everyone(
    "ATE",
    words=Words(
        population="the whole study population",
        weighting="inverse probability of treatment weighting",
        function="1",
    ),
)
# Their words depend on the arms' labels.
ATT, ATC = OneArm("ATT"), OneArm("ATC", arm=-1)
ATO = Overlap(
    "ATO",
    words=Words(
        population="the overlap population",
        weighting="overlap weighting",
        function="e(1 - e)",
        among_several="1 over the sum of the reciprocals of all the scores",
    ),
)
ATM = Matching(
    "ATM",
    words=Words(
        population="the matching population",
        weighting="matching weighting",
        function="the smaller of e and 1 - e",
        among_several="the smallest of the scores",
        references=(MATCHING_WEIGHTS,),
    ),
)
ATEN = Entropy(
    "ATEN",
    words=Words(
        population="the entropy-weighted population",
        weighting="entropy weighting",
        function="-e ln(e) - (1 - e) ln(1 - e)",
        among_several="minus the sum of each score times its logarithm",
        references=(ENTROPY_WEIGHTS,),
    ),
)


class OverlapAmongTreated(Tilt):
    two_arms_only, is_symmetric = True, False

    def g(self, e: Floats) -> Floats:
        return e[0] ** 2 * e[1]

    def gradient(self, e: Floats) -> Floats:
        return np.array([2 * e[0] * e[1], e[0] ** 2])


class WeightedATT(OverlapAmongTreated):
    """The treated stay as they are, and only the controls are tilted."""

    def other_populations(self) -> dict[int, Tilt]:
        return {0: ATT}


ATTO = OverlapAmongTreated(
    "ATTO",
    words=Words(
        population="the overlap population among the treated",
        weighting="overlap weighting among the treated",
        function="e(1 - e) times e",
    ),
)
OWATT = WeightedATT(
    "OWATT",
    words=Words(
        population="the treated, against overlap-weighted controls",
        weighting="overlap weighting of the controls",
        function="e in the treated, but e(1 - e) times e in the controls,",
        references=(WEIGHTED_ATT,),
        instead="ATTO",
    ),
)
