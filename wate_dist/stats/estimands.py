"""Estimands: each is a tilting function g of the propensity score, with its derivative."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wate_dist import checks
from wate_dist.errors import InputError, unknown
from wate_dist.stats.arrays import Floats

Curve = Callable[[Floats], Floats]
_JUMP = 1e-3  # the least that counts, as a share of the tilting function


@dataclass(frozen=True)
class Estimand:
    """The average effect in a population tilted by `g`: E[g(e) effect] / E[g(e)].

    `g` maps an array of scores to non-negative weights, element by element. Without
    `derivative`, central differences stand in for it.

    >>> Estimand("squared", lambda e: e**2, lambda e: 2 * e).name
    'squared'
    """

    name: str
    g: Curve
    derivative: Curve | None = None

    def slope(self, e: Floats) -> Floats:
        if self.derivative is not None:
            return self.derivative(e)
        step = 1e-5 * np.minimum(e, 1 - e)
        high, low = e + step, e - step
        above, below = self._at(high), self._at(low)
        rise = above - below
        if (jumps := np.abs(rise) > _JUMP * np.maximum(above, below)).any():
            # Across a jump the difference is no slope, so take the side that has none.
            up, down = above - self._at(e), self._at(e) - below
            rise = np.where(jumps, 2 * np.where(np.abs(up) < np.abs(down), up, down), rise)
        # Within rounding of 1 the two points coincide, and so do their values.
        return rise / np.maximum(high - low, 1e-300)

    def _at(self, e: Floats) -> Floats:
        return np.broadcast_to(np.asarray(self.g(e), float), e.shape)

    def jump(self) -> float | None:
        """A score at which `g` is not continuous: a step that halving its interval leaves whole."""
        edges = np.linspace(1e-4, 1 - 1e-4, 2001)
        low, high, least = edges[:-1], edges[1:], _JUMP * self._at(edges).max()
        for _ in range(36):
            steep = np.abs(self._at(high) - self._at(low)) > least
            if not steep.any():
                return None
            middle = (low[steep] + high[steep]) / 2
            low, high = np.append(low[steep], middle), np.append(middle, high[steep])
        return float(low.min())


def _entropy(e: Floats) -> Floats:
    rest = 1 - e
    return -(e * np.log(e) + rest * np.log(rest))


def _beta(v: float) -> tuple[Curve, Curve]:
    if v < 1:
        raise InputError(f"ATB(v) needs v of at least 1, not {v:g}. ATB(2) is ATO.")
    return (
        lambda e: (e * (1 - e)) ** (v - 1),
        lambda e: (v - 1) * (e * (1 - e)) ** (v - 2) * (1 - 2 * e),
    )


def _trapezoid(k: float) -> tuple[Curve, Curve]:
    if k <= 1:
        raise InputError(f"ATTZ(K) needs K above 1, not {k:g}. Try ATTZ(3).")
    return (
        lambda e: np.minimum(1, k * np.minimum(e, 1 - e)),
        lambda e: k * np.sign(0.5 - e) * (k * np.minimum(e, 1 - e) < 1),
    )


_PLAIN: dict[str, tuple[Curve, Curve]] = {
    "ATE": (np.ones_like, np.zeros_like),
    "ATT": (lambda e: e, np.ones_like),
    "ATO": (lambda e: e * (1 - e), lambda e: 1 - 2 * e),
    "ATM": (lambda e: np.minimum(e, 1 - e), lambda e: np.sign(0.5 - e)),
    "ATEN": (_entropy, lambda e: np.log((1 - e) / e)),
    "ATC": (lambda e: 1 - e, lambda e: np.full_like(e, -1)),
}
_PARAMETRIC = {"ATB": _beta, "ATTZ": _trapezoid}
_RESERVED = ("unweighted", "covariate")  # headings beside the estimands in the balance table
PAPER_ESTIMANDS = ("ATE", "ATT", "ATO", "ATM", "ATEN")


def _by_name(text: str) -> Estimand:
    name = text.replace(" ", "").upper()
    if name in _PLAIN:
        return Estimand(name, *_PLAIN[name])
    call = re.fullmatch(r"(\w+)\((-?\d+\.?\d*)\)", name)
    if call and call[1] in _PARAMETRIC:
        value = float(call[2])
        return Estimand(f"{call[1]}({value:.15g})", *_PARAMETRIC[call[1]](value))
    raise unknown("estimand", text, [*_PLAIN, *(f"{family}(3)" for family in _PARAMETRIC)])


def _verified(estimand: Estimand) -> Estimand:
    """Try a user's own function, since a wrong one would give wrong numbers and no error."""
    e = np.linspace(0.00137, 0.99871, 200).reshape(2, -1)
    problem = f"The tilting function {estimand.name!r} must"
    try:
        g = np.broadcast_to(np.asarray(estimand.g(e.copy()), dtype=float), e.shape)
        part = np.asarray(estimand.g(e[:1, :7].copy()), dtype=float)
        slope = estimand.slope(e.copy())
    except Exception as error:
        raise InputError(f"{problem} take a NumPy array of scores, but raised: {error}") from error
    if not np.isfinite(g).all() or (g < 0).any() or not g.any():
        raise InputError(f"{problem} be finite, non-negative and not all zero on (0, 1).")
    if not np.allclose(part, g[:1, :7]):
        raise InputError(f"{problem} treat each score alone. Leave out any normalising.")
    numerical = Estimand(estimand.name, estimand.g).slope(e)
    if not np.allclose(slope, numerical, rtol=1e-3, atol=1e-5 * g.max()):
        raise InputError(f"{problem} agree with its derivative. Correct that, or leave it out.")
    return estimand


def parse_estimands(given: object) -> tuple[Estimand, ...]:
    """Read ids, `Estimand`s and bare tilting functions, dropping repeated ids."""
    found: dict[str, Estimand] = {}
    own: set[str] = set()
    for item in checks.as_list(given):
        if callable(item):
            item = Estimand(getattr(item, "__name__", "custom").strip("<>"), item)
        estimand = _verified(item) if isinstance(item, Estimand) else _by_name(str(item))
        name, custom = estimand.name, isinstance(item, Estimand)
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"An estimand's name must be printable text, not {name!r}.")
        reserved = name in _RESERVED or name.upper() in _PLAIN
        if name in own or (custom and (name in found or reserved)):
            raise InputError(
                f"The estimand name {name!r} is taken. Name yours with Estimand(name, g)."
            )
        found[name] = estimand
        own |= {name} if custom else set()
    if not found:
        raise InputError("Give at least one estimand, such as ATE or ATO.")
    return tuple(found.values())
