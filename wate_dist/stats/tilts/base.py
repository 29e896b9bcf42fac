"""An estimand weights the population by a function g of the scores e, and describes itself.

The scores are (A, n). The last arm is the control or reference.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from wate_dist.references import Reference
from wate_dist.stats.arrays import Floats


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
