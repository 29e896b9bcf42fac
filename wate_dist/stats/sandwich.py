"""The sandwich standard error of the stacked estimating equations, in O(n p^2).

The bread is block triangular, so the sandwich is a sum of squared influences:

    F_i = direct terms + sum over models of D' H^-1 x_i r_i,      variance = sum F_i^2

with D the estimate's gradient in a model's coefficients, H its Hessian and r its residual.
"""

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.estimator import Estimate, Linearization
from wate_dist.stats.fits import Fit
from wate_dist.stats.kernels.influence import add_through_fit, gradient


def whitened_gradient(fit: Fit, kappa: Floats) -> Floats:
    """D in the coordinates that make H the identity, (E, rank)."""
    return gradient(fit.sample.columns, fit.index, kappa) @ fit.whitener.T


def standard_error(estimate: Estimate, terms: Linearization) -> Floats:
    influence = terms.population + terms.weighting
    for fit, kappa in terms.models:
        direction = whitened_gradient(fit, kappa) @ fit.whitener
        model = fit.sample.columns, fit.index, fit.rows.start
        add_through_fit(*model, fit.w, fit.residual, direction, influence)
    influence = estimate.sample.by_unit(influence)
    return np.sqrt(np.einsum("ij,ij->i", influence, influence))
