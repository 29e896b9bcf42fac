"""The sandwich of the stacked estimating equations, in O(n p^2).

Its bread is block triangular, so the variance is a sum of squared influences:

    F_i = U_i + sum over models of D' H^-1 x_i r_i,      D = sum_j kappa_j x_j

with H a model's Hessian, r its residuals, and D the estimate's gradient in its coefficients.
"""

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.estimate import Derivatives, ThroughModel
from wate_dist.stats.sample import Sample


def through_model(term: ThroughModel, residuals: Floats) -> Floats:
    """D' H^-1 x_i r_i for the model's rows, (E, rows)."""
    model, (estimands, predictors, _) = term.model, term.kappa.shape
    gradient = term.sum() if term.total is None else term.total
    direction = gradient.reshape(estimands, -1) @ model.whitener.T @ model.whitener
    moved = model.design.predict(direction.reshape(gradient.shape), model.rows)
    moved = moved.reshape(estimands, predictors, moved.shape[-1])
    moved *= residuals
    return moved[:, 0] if predictors == 1 else moved.sum(axis=1)


class Sandwich:
    centred = False

    def __init__(self, sample: Sample) -> None:
        self._sample = sample

    def influence(self, derivatives: Derivatives) -> Floats:
        """(E, units)."""
        influence = np.zeros((len(derivatives.direct[0].change), self._sample.n))
        for direct in derivatives.direct:
            influence[:, direct.rows] += direct.change
        for term in derivatives.through:
            influence[:, term.model.rows] += through_model(term, term.model.residuals)
        by_unit = self._sample.by_unit(influence)
        if derivatives.by_unit is not None:
            by_unit += derivatives.by_unit[0]
        return self._sample.counted(by_unit)


class KnownWeightsSandwich(Sandwich):
    """The same sum, which is given the derivatives of the estimate with its weights held fixed."""
