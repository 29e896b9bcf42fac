"""Estimands. Each tilts the population by a function g of the scores e, which are (A, n).

The last arm is the control or reference.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from wate_dist import checks
from wate_dist.errors import InputError, unknown
from wate_dist.stats.arrays import Floats
from wate_dist.stats.own_estimands import Estimand, verified


@dataclass(frozen=True)
class Tilt(ABC):
    name: str
    two_arms_only: ClassVar[bool] = False
    is_symmetric: ClassVar[bool] = True  # or else it matters which arm the score is for
    # If the first arm is weighted to another population than the rest, that one's tilt.
    of_first_arm: ClassVar["Tilt | None"] = None

    @abstractmethod
    def g(self, e: Floats) -> Floats:
        """(n,): each row's weight in the target population."""

    @abstractmethod
    def gradient(self, e: Floats) -> Floats:
        """(A, n): dg/de. As the scores sum to 1, a term common to all arms does not matter."""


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

    def __post_init__(self) -> None:
        if self.v < 1:
            raise InputError(f"ATB(v) needs v of at least 1, not {self.v:g}. ATB(2) is ATO.")

    def g(self, e: Floats) -> Floats:
        return e.prod(axis=0) ** (self.v - 1)

    def gradient(self, e: Floats) -> Floats:
        return (self.v - 1) * self.g(e) / e


@dataclass(frozen=True)
class Trapezoid(Tilt):
    k: float
    two_arms_only = True

    def __post_init__(self) -> None:
        if self.k <= 1:
            raise InputError(f"ATTZ(K) needs K above 1, not {self.k:g}. Try ATTZ(3).")

    def g(self, e: Floats) -> Floats:
        return np.minimum(1, self.k * e.min(axis=0))

    def gradient(self, e: Floats) -> Floats:
        return self.k * (self.g(e) < 1) * (e == e.min(axis=0))


class OverlapAmongTreated(Tilt):
    two_arms_only, is_symmetric = True, False

    def g(self, e: Floats) -> Floats:
        return e[0] ** 2 * e[1]

    def gradient(self, e: Floats) -> Floats:
        return np.array([2 * e[0] * e[1], e[0] ** 2])


class WeightedATT(OverlapAmongTreated):
    """The treated stay as they are, and only the controls are tilted."""

    of_first_arm = OneArm("ATT")


@dataclass(frozen=True)
class Own(Tilt):
    """A user's function of the first arm's score."""

    estimand: Estimand
    two_arms_only, is_symmetric = True, False

    def g(self, e: Floats) -> Floats:
        return self.estimand.at(e[0])

    def gradient(self, e: Floats) -> Floats:
        gradient = np.zeros(e.shape)
        gradient[0] = self.estimand.slope(e[0])
        return gradient


TILTS = {
    tilt.name: tilt
    for tilt in (
        *(Everyone("ATE"), OneArm("ATT"), Overlap("ATO"), Matching("ATM"), Entropy("ATEN")),
        *(OneArm("ATC", arm=-1), OverlapAmongTreated("ATTO"), WeightedATT("OWATT")),
    )
}
_PARAMETRIC: dict[str, Callable[[str, float], Tilt]] = {"ATB": Beta, "ATTZ": Trapezoid}
_RESERVED = ("unweighted", "covariate")  # headings beside the estimands in the balance table
_LATER = {"ATTO", "OWATT"}  # a released program may have given these names to its own
PAPER_ESTIMANDS = ("ATE", "ATT", "ATO", "ATM", "ATEN")


def _by_name(text: str) -> Tilt:
    name = text.replace(" ", "").upper()
    for tilt in TILTS.values():
        if tilt.name.upper() == name:
            return tilt
    call = re.fullmatch(r"(\w+)\((-?\d+\.?\d*)\)", name)
    if call and call[1] in _PARAMETRIC:
        value = float(call[2])
        return _PARAMETRIC[call[1]](f"{call[1]}({value:.15g})", value)
    raise unknown("estimand", text, [*TILTS, *(f"{family}(3)" for family in _PARAMETRIC)])


def _tilt(item: object) -> Tilt:
    if isinstance(item, Tilt):
        return item
    if callable(item):
        item = Estimand(getattr(item, "__name__", "custom").strip("<>"), item)
    if not isinstance(item, Estimand):
        return _by_name(str(item))
    if not isinstance(item.name, str) or not item.name.strip() or not item.name.isprintable():
        raise InputError(f"An estimand's name must be printable text, not {item.name!r}.")
    return Own(item.name, verified(item))


def parse_estimands(given: object) -> tuple[Tilt, ...]:
    """Read ids, `Estimand`s and bare tilting functions, dropping repeated ids."""
    found: dict[str, Tilt] = {}
    for tilt in map(_tilt, checks.as_list(given)):
        name, own = tilt.name, isinstance(tilt, Own)
        reserved = name in found or name in _RESERVED or name.upper() in TILTS.keys() - _LATER
        if (own and reserved) or isinstance(found.get(name), Own):
            raise InputError(
                f"The estimand name {name!r} is taken. Name yours with Estimand(name, g)."
            )
        found[name] = tilt
    if not found:
        raise InputError("Give at least one estimand, such as ATE or ATO.")
    return tuple(found.values())
