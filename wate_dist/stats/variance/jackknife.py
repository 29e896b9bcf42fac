"""A one-step jackknife: each unit is deleted, and each model takes one Newton step for it.

    J_i = U_i, with row i out of the totals
          + sum over models of (D - kappa_i x_i)' H^-1 x_i r_i / (1 - h_i)
    variance = sum (J_i - mean J)^2

So it is the sandwich with enlarged residuals, less each unit's own part in the gradient D.
"""

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.estimate import Derivatives, Direct
from wate_dist.stats.models.model import Model
from wate_dist.stats.sample import Sample
from wate_dist.stats.variance.deletions import Deletions, delete_each_unit
from wate_dist.stats.variance.sandwich import through_model


class Jackknife:
    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._deletions: dict[Model, Deletions] = {}  # the same for every quantity and estimand

    def _direct(self, term: Direct) -> Floats:
        change = self._sample.by_unit(term.change, term.rows)
        if term.weights is None:
            return change
        total = term.sum() if term.total is None else term.total
        left = self._sample.by_unit(term.weights, term.rows) / -np.where(total == 0, 1, total)
        left += 1
        left[left < 1e-12] = np.nan  # the unit is the whole total: nothing remains to estimate from
        return np.divide(change, left, out=left)

    def changes(self, derivatives: Derivatives) -> Floats:
        """(E, units): the estimate less the estimate without each unit."""
        sample = self._sample
        change = np.zeros((len(derivatives.direct[0].change), sample.n_units))
        for direct in derivatives.direct:
            change[:, sample.units_of(direct.rows)] += self._direct(direct)
        for term in derivatives.through:
            if term.model not in self._deletions:
                self._deletions[term.model] = delete_each_unit(term.model, sample)
            deletions, rows = self._deletions[term.model], term.model.rows
            through = sample.by_unit(through_model(term, deletions.residuals), rows)
            change[:, sample.units_of(rows)] += through
            del through  # at a million rows, each of these is 40 MB
            change -= sample.by_unit(np.einsum("ekn,kn->en", term.kappa, deletions.moved))
        for unit, exact in derivatives.exact().items():
            change[:, unit] = np.where(np.isfinite(exact), exact, change[:, unit])
        return change

    def influence(self, derivatives: Derivatives) -> Floats:
        """The changes, centred. A part of a table gives their sum and their squares' instead."""
        change = self.changes(derivatives)
        change -= change.mean(axis=1, keepdims=True)
        return change
