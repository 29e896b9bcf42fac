"""Sums of the powers of the units' influences, which run along the last axis.

The jackknife's changes count from their mean over all units. A part of a table knows only its own
units, so it gives their moments about their own mean, and those are joined exactly.
"""

from typing import Any, NamedTuple

import numpy as np

from wate_dist.stats import across
from wate_dist.stats.arrays import Floats


class Spread(NamedTuple):
    units: int
    mean: Any  # from which the influences count
    se: Floats
    third: Any  # the sum of (influence / se)^3
    fourth: Any

    @property
    def shape(self) -> tuple[Floats, Floats]:
        """The skewness c and the degrees of freedom, from the jackknife's changes J:

        c = sum J^3 / se^3        df = min(2 / (sum J^4 / se^4 - 1/n), n - 1)
        """
        return self.third, 2 / np.maximum(self.fourth - 1 / self.units, 2 / (self.units - 1))


def _own_mean(influence: Floats, centred: bool) -> Any:
    """A table in memory is centred already."""
    is_needed = centred and across.in_parts() and influence.shape[-1]
    return influence.mean(axis=-1) if is_needed else None


def _own(influence: Floats, centred: bool, with_shape: bool) -> Spread:
    if (mean := _own_mean(influence, centred)) is not None:
        influence = influence - mean[..., None]
    se, third, fourth = np.sqrt(np.vecdot(influence, influence)), 0.0, 0.0
    if with_shape:
        unit = influence / se[..., None]  # so that tiny values do not underflow
        squares = unit**2
        third, fourth = np.vecdot(squares, unit), np.vecdot(squares, squares)
    return Spread(influence.shape[-1], 0.0 if mean is None else mean, se, third, fourth)


def _joined(*both: Spread) -> Spread:
    units = sum(own.units for own in both)
    mean = sum(own.units * own.mean for own in both) / max(units, 1)
    se = np.sqrt(sum(own.se**2 + own.units * (own.mean - mean) ** 2 for own in both))
    third = fourth = 0.0
    with np.errstate(all="ignore"):
        for own in both:
            size, shift = own.se / se, (own.mean - mean) / se
            cubes, fourths = (np.where(own.se == 0, 0, each) for each in (own.third, own.fourth))
            third += size**3 * cubes + 3 * size**2 * shift + own.units * shift**3
            fourth += size**4 * fourths + 4 * size**3 * cubes * shift
            fourth += 6 * size**2 * shift**2 + own.units * shift**4
    return Spread(units, mean, se, third, fourth)


def spread(influence: Floats, centred: bool, with_shape: bool = False) -> Spread:
    return across.total(lambda: _own(influence, centred, with_shape), join=_joined)


def centre(influence: Floats, centred: bool) -> Floats:
    """The influences as they count."""
    if not (centred and across.in_parts()):
        return influence
    return influence - spread(influence, centred).mean[..., None]


def covariance(influence: Floats, centred: bool) -> Floats:
    """From (..., K, units) to (..., K, K)."""
    if not (centred and across.in_parts()):
        return across.total(lambda: influence @ influence.mT)
    units, sums, products = across.total(
        lambda: (influence.shape[-1], influence.sum(axis=-1)[..., None], influence @ influence.mT)
    )
    return products - sums @ sums.mT / units
