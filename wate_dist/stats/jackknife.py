"""A one-step jackknife: each unit is deleted, and each model takes one Newton step for it.

    J_i = direct terms with row i out of their totals
          + sum over models of (D - kappa_i x_i)' H^-1 x_i r_i / (1 - h_i)
    variance = sum (J_i - mean J)^2

A cluster is deleted whole, so H less the cluster's share takes the place of H (1 - h_i). A
coefficient that the deleted unit alone determines (h = 1) is left where it is.
"""

import numpy as np

from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.estimator import Estimate, Linearization
from wate_dist.stats.fits import Fit
from wate_dist.stats.kernels.influence import FULL_LEVERAGE, cluster_steps
from wate_dist.stats.sandwich import whitened_gradient


def _add_row_deletions(fit: Fit, kappa: Floats, out: Floats) -> None:
    gradient = whitened_gradient(fit, kappa)
    v, r = fit.working_weight, fit.w * fit.residual
    for part, x in fit.chunks(fit.rows):
        own = slice(part.start - fit.rows.start, part.stop - fit.rows.start)
        u = fit.whitener @ x
        length = np.einsum("ij,ij->j", u, u)
        left = 1 - v[own] * length
        step = np.where(left > FULL_LEVERAGE, r[own] / left, 0)
        out[:, part] += (gradient @ u - kappa[:, part] * length) * step


def _add_cluster_deletions(fit: Fit, kappa: Floats, clusters: Ints, out: Floats) -> None:
    sample, v, r = fit.sample, fit.working_weight, fit.w * fit.residual
    u = np.concatenate([x.T @ fit.whitener.T for _, x in fit.chunks(fit.rows)])
    own = clusters[fit.rows]
    ends = np.bincount(own, minlength=out.shape[1]).cumsum()
    steps = cluster_steps(u, v, r, np.argsort(own, kind="stable"), ends)
    for c in np.flatnonzero(np.isnan(steps[:, 0])):
        rows = own == c
        values, vectors = np.linalg.eigh(np.eye(u.shape[1]) - (u[rows].T * v[rows]) @ u[rows])
        keep = values > FULL_LEVERAGE
        steps[c] = vectors[:, keep] @ (r[rows] @ u[rows] @ vectors[:, keep] / values[keep])
    moved = np.concatenate(
        [
            np.einsum("ji,ij->i", fit.whitener @ x, steps[clusters[part]])
            for part, x in fit.chunks(slice(0, sample.n))
        ]
    )
    out += whitened_gradient(fit, kappa) @ steps.T - sample.by_unit(kappa * moved)


def _without_own_share(term: Floats, weight: Floats, total: Floats) -> Floats:
    left = weight / -total[:, None]
    left += 1
    left[left < 1e-12] = np.nan  # the unit is the whole total: nothing remains to estimate from
    return np.divide(term, left, out=left)


def standard_error(estimate: Estimate, terms: Linearization) -> Floats:
    sample, w = estimate.sample, estimate.weighting
    change = _without_own_share(sample.by_unit(terms.population), sample.by_unit(w.g), w.total)
    for rows, total in zip(sample.arms, w.arm_total, strict=True):
        change[:, rows if sample.clusters is None else slice(None)] += _without_own_share(
            sample.by_unit(terms.weighting[:, rows], rows),
            sample.by_unit(w.weights[:, rows], rows),
            total,
        )
    for fit, kappa in terms.models:
        if sample.clusters is None:
            _add_row_deletions(fit, kappa, change)
        else:
            _add_cluster_deletions(fit, kappa, sample.clusters, change)
    change -= change.mean(axis=1, keepdims=True)
    return np.sqrt(np.einsum("ij,ij->i", change, change))
