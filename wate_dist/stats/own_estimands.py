"""A tilting function of the user's own, for two arms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wate_dist.errors import InputError
from wate_dist.stats.arrays import Floats
from wate_dist.stats.tilts import Tilt

Curve = Callable[[Floats], Floats]
_JUMP = 1e-3  # the least that counts, as a share of the tilting function


@dataclass(frozen=True)
class Estimand:
    """The average effect in a population tilted by `g`: E[g(e) effect] / E[g(e)].

    Args:
        name: Its label in results.
        g: Maps an array of scores to non-negative weights, element by element.
        derivative: That of `g`. Without it, central differences stand in.

    Examples:
        >>> from wate_dist import Estimand, estimate, simulate
        >>> peaked = Estimand("peaked", lambda e: (e * (1 - e)) ** 2)
        >>> estimate(simulate("model2"), "z", "y", ["x1"], estimands=peaked).table["estimand"][0]
        'peaked'
    """

    name: str
    g: Curve
    derivative: Curve | None = None

    def slope(self, e: Floats) -> Floats:
        if self.derivative is not None:
            return self.derivative(e)
        step = 1e-5 * np.minimum(e, 1 - e)
        high, low = e + step, e - step
        above, below = self.at(high), self.at(low)
        rise = above - below
        if (jumps := np.abs(rise) > _JUMP * np.maximum(above, below)).any():
            # Across a jump the difference is no slope, so take the side that has none.
            up, down = above - self.at(e), self.at(e) - below
            rise = np.where(jumps, 2 * np.where(np.abs(up) < np.abs(down), up, down), rise)
        # Within rounding of 1 the two points coincide, and so do their values.
        return rise / np.maximum(high - low, 1e-300)

    def at(self, e: Floats) -> Floats:
        return np.broadcast_to(np.asarray(self.g(e), float), e.shape)

    def jump(self) -> float | None:
        """A score at which `g` is not continuous: a step that halving its interval leaves whole."""
        edges = np.linspace(1e-4, 1 - 1e-4, 2001)
        low, high, least = edges[:-1], edges[1:], _JUMP * self.at(edges).max()
        for _ in range(36):
            steep = np.abs(self.at(high) - self.at(low)) > least
            if not steep.any():
                return None
            middle = (low[steep] + high[steep]) / 2
            low, high = np.append(low[steep], middle), np.append(middle, high[steep])
        return float(low.min())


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


def verified(estimand: Estimand) -> Estimand:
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
