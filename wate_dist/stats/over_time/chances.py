"""Models of person-periods, whose independent units are those of another sample.

A row's weight is a product of factors, each the chance (or 1 over it) of what one row of one model
shows. With G a row's weight times an estimate's derivative in it, and T the sum of G over the rows
whose weight has a factor, that factor's row has kappa = T dlog(factor) / d(predictor).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.estimate import ThroughModel
from wate_dist.stats.models.families import FAMILIES, Family
from wate_dist.stats.models.glm import GLM, fit_glm
from wate_dist.stats.sample import make_sample
from wate_dist.stats.variance.jackknife import Deletions, delete_each_unit
from wate_dist.stats.variance.sandwich import through_model


@dataclass(frozen=True, eq=False)
class PeriodModel:
    rows: Ints  # the person-periods that it is fitted to
    model: GLM  # whose sample's clusters are the units

    @classmethod
    def fit(
        cls,
        rows: Ints,
        columns: Sequence[NDArray[Any]],
        y: Floats | Bools,
        weights: Floats,
        units: Ints,
        family: Family = FAMILIES["binomial"],
    ) -> Self:
        """`columns` are of these rows, and the last three arrays of all person-periods."""
        one_arm, own = np.zeros(len(rows), np.int64), y[rows].astype(float)
        sample = make_sample(
            one_arm, columns, [], weights=weights[rows], clusters=units[rows], arms=1
        )
        return cls(rows, fit_glm(sample, range(len(columns) + 1), sample.everyone, own, family))

    def refitted(self, weights: Floats) -> Self:
        model, sample = self.model, replace(self.model.sample, weights=weights[self.rows])
        again = fit_glm(sample, model.design.index, model.rows, model.y, model.family)
        return replace(self, model=again)

    @property
    def chance(self) -> Floats:
        """Of what each row shows. Where all rows show the same, that is certain."""
        model = self.model
        if model.unfitted:
            return np.ones(len(self.rows))
        return np.where(model.y, model.mean, 1 - model.mean)

    @cached
    def _deletions(self) -> Deletions:
        return delete_each_unit(self.model, self.model.sample)

    def influences(self, kappa: Floats, units: int, gradient: Floats | None = None) -> Floats:
        """Each unit's, by the sandwich and by the jackknife, (2, units).

        They are of an estimate with this kappa; or else with this gradient in the coefficients.
        """
        model, clusters = self.model, self.model.sample.clusters
        assert clusters is not None
        term = ThroughModel(model, kappa[None, None], None if gradient is None else gradient[None])
        term = replace(term, total=term.sum()) if gradient is None else term
        plain = np.bincount(clusters, through_model(term, model.residuals)[0], units)
        deleted = np.bincount(clusters, through_model(term, self._deletions.residuals)[0], units)
        deleted -= np.bincount(clusters, kappa * self._deletions.moved[0], units)
        return np.array([plain, deleted])

    def through_chances(self, totals: Floats, units: int) -> Floats:
        """The same, if weights have `chance` as a factor, and `totals` is T."""
        if self.model.unfitted:
            return np.zeros((2, units))
        return self.influences(totals * self.model.error, units)


def capped(weights: Floats, cases: Floats, quantile: float | None) -> tuple[Floats, Bools | bool]:
    """A period's weights, capped at this quantile of weight over case weight; and which are not."""
    if quantile is None or not (positive := weights > 0).any():
        return weights, True
    most = np.quantile(weights[positive] / cases[positive], quantile) * cases
    return np.minimum(weights, most), weights <= most * (1 + 1e-12)
