"""A one-step jackknife: each unit is deleted, and each model takes one Newton step for it.

    J_i = U_i, with row i out of the totals
          + sum over models of (D - kappa_i x_i)' H^-1 x_i r_i / (1 - h_i)
    variance = sum (J_i - mean J)^2

So it is the sandwich with enlarged residuals, less each unit's own part in the gradient D.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wate_dist.errors import InputError
from wate_dist.stats import across
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.caching import on_behalf_of
from wate_dist.stats.effects.estimate import Derivatives, Direct
from wate_dist.stats.models.model import Model
from wate_dist.stats.sample import Sample
from wate_dist.stats.variance.sandwich import through_model

FULL_LEVERAGE = 1e-7  # below this, 1 - h is taken as 0
_BATCH = 2**19  # values at a time
_MOST_SHARED = 10**7  # values in the Hessians of the clusters that span parts


@dataclass(frozen=True)
class Deletions:
    residuals: Floats  # a, (K, the model's rows)
    moved: Floats  # x_i' s, (K, n): how far each row's own unit moves its predictors


def _delete_rows(model: Model, n: int) -> Deletions:
    """The usual case: one row a unit, and no curvature but that of the first predictor."""
    enlarged, count = model.residuals.copy(), len(model.residuals)
    lengths = np.empty((count, *enlarged.shape))
    whiteners = model.whitener.reshape(len(model.whitener), count, -1).swapaxes(0, 1)
    for part, x in model.design.chunks(model.rows):
        u = whiteners @ x
        lengths[..., part] = np.einsum("arn,brn->abn", u, u)
    pulls = model.curvature(model.rows)[0, 0] * lengths[0]
    first, left = enlarged[0] + (pulls[1:] * enlarged[1:]).sum(axis=0), 1 - pulls[0]
    enlarged[0], moved = np.where(left > FULL_LEVERAGE, first / left, 0), np.zeros((count, n))
    moved[:, model.rows] = np.einsum("abn,bn->an", lengths, enlarged)
    return Deletions(enlarged, moved)


def _equal_units(sample: Sample, values_a_row: int) -> Iterator[Ints]:
    """Batches of units that have equally many rows, as (units, rows of each)."""
    units = np.arange(sample.n) if sample.clusters is None else sample.clusters
    members, sizes = np.argsort(units, kind="stable"), np.bincount(units)
    starts = sizes.cumsum() - sizes
    for size in np.unique(sizes[sizes > 0]):
        alike = members[starts[sizes == size, None] + np.arange(size)]
        step = max(1, _BATCH // (size * values_a_row))
        yield from (alike[i : i + step] for i in range(0, len(alike), step))


def _solved(hessians: Floats, gradients: Floats) -> Floats:
    """s from each unit's own H_c and X_c' r_c, in coordinates that make H the identity."""
    left, directions = np.linalg.eigh(np.eye(hessians.shape[-1]) - hessians)
    pull = directions.mT @ gradients
    return directions @ np.where(left[..., None] > FULL_LEVERAGE, pull / left[..., None], 0)


def _steps(u: Floats, vu: Floats, r: Floats) -> Floats:
    """s for a batch, (units, rank, 1), in coordinates that make H the identity.

    `u` is X_c and `vu` is V_c X_c, both (units, size, rank). `r` is (units, size, 1).
    """
    (units, size, rank), steps = u.shape, np.empty((len(u), u.shape[2], 1))
    small = np.zeros(units, bool)
    if size < rank:  # then the system for a is the smaller one
        system = np.eye(size) - vu @ u.mT
        small = np.linalg.det(system) > FULL_LEVERAGE
        system[~small] = np.eye(size)
        steps = u.mT @ np.linalg.solve(system, r)
    rest, at_once = np.flatnonzero(~small), max(1, _BATCH // rank**2)
    for c in (rest[i : i + at_once] for i in range(0, len(rest), at_once)):
        steps[c] = _solved(u[c].mT @ vu[c], u[c].mT @ r[c])
    return steps


def _batches(
    model: Model, sample: Sample, r: Floats
) -> Iterator[tuple[Ints, Floats, Floats, Floats]]:
    """Each batch's rows, and what `_steps` takes of them. `r` has the residuals, (K, n)."""
    predictors, rank, p = len(r), len(model.whitener), len(model.design)
    whitener = model.whitener.reshape(rank, predictors, p).T.reshape(p, -1)
    for members in _equal_units(sample, predictors * rank):
        rows, shape = members.ravel(), (len(members), members.shape[1] * predictors, -1)
        u = (model.design.at(rows).T @ whitener).reshape(len(rows), predictors, rank)
        vu = (model.curvature(rows).T @ u).reshape(shape)
        yield members, u.reshape(shape), vu, r[:, rows].T.reshape(shape)


def _spanning_steps(model: Model, sample: Sample, r: Floats) -> Floats:
    """s for the clusters that have rows in several parts of a table."""
    count, rank, clusters = sample.spanning, len(model.whitener), sample.clusters
    assert clusters is not None
    if count * rank**2 > _MOST_SHARED:
        raise InputError(
            f"{count:,} clusters have rows in several parts, which is too many for the jackknife "
            f"of a model with {rank} coefficients. Use methods='sand', or sort the table by "
            "cluster."
        )

    def own() -> tuple[Floats, Floats]:
        hessians, gradients = np.zeros((count, rank, rank)), np.zeros((count, rank, 1))
        for members, u, vu, residuals in _batches(model, sample, r):
            units = clusters[members[:, 0]]
            c = units < count
            hessians[units[c]], gradients[units[c]] = u[c].mT @ vu[c], u[c].mT @ residuals[c]
        return hessians, gradients

    return across.decided(own, lambda sums: _solved(*sums))


def delete_each_unit(model: Model, sample: Sample) -> Deletions:
    """How a model's coefficients move when one unit is deleted, by one Newton step.

    For unit c the step is s = (H - H_c)^-1 X_c' r_c. That equals H^-1 X_c' a_c, with the enlarged
    residuals a_c = (I - V_c L_c)^-1 r_c and L_c = X_c H^-1 X_c'. For one row of a GLM,
    a = r / (1 - h). A coefficient that the unit alone determines is left where it is.
    """
    predictors = len(model.residuals)
    if len(model.whitener) == 0:
        return Deletions(0 * model.residuals, np.zeros((predictors, sample.n)))
    if sample.clusters is None and (
        predictors == 1 or (predictors == 2 and not model.curvature(model.rows)[1].any())
    ):
        return _delete_rows(model, sample.n)
    enlarged, moved = np.zeros((2, predictors, sample.n))
    enlarged[:, model.rows] = model.residuals
    shared = _spanning_steps(model, sample, enlarged) if sample.spanning else None
    for members, u, vu, residuals in _batches(model, sample, enlarged):
        rows, steps = members.ravel(), _steps(u, vu, residuals)
        if shared is not None and sample.clusters is not None:
            units = sample.clusters[members[:, 0]]
            steps[units < len(shared)] = shared[units[units < len(shared)]]
        moved[:, rows] = (u @ steps).reshape(-1, predictors).T
        enlarged[:, rows] += (vu @ steps).reshape(-1, predictors).T  # a = r + V X s
    return Deletions(enlarged[:, model.rows], moved)


class Jackknife:
    centred = True

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._deletions: dict[Model, Deletions] = {}  # the same for every quantity and estimand

    def _direct(self, term: Direct) -> Floats:
        by_row = term.deleted(self._sample) if term.deleted else term.change
        change = self._sample.by_unit(by_row, term.rows)
        if term.weights is None:
            return change
        total = term.sum() if term.total is None else term.total
        left = self._sample.completed(self._sample.by_unit(term.weights, term.rows)) / -np.where(
            total == 0, 1, total
        )
        left += 1
        left[left < 1e-12] = np.nan  # the unit is the whole total: nothing remains to estimate from
        return np.divide(change, left, out=left)

    def _delete_units_from(self, model: Model) -> None:
        if model not in self._deletions:
            self._deletions[model] = on_behalf_of(
                model, "deletions", lambda: delete_each_unit(model, self._sample)
            )

    def changes(self, derivatives: Derivatives) -> Floats:
        """(E, units): the estimate less the estimate without each unit."""
        sample = self._sample
        change = np.zeros((len(derivatives.direct[0].change), sample.n_units))

        def add(direct: Direct) -> None:
            change[:, sample.units_of(direct.rows)] += self._direct(direct)

        *_, exact = across.together(
            lambda: across.each(add, derivatives.direct),
            lambda: across.each(self._delete_units_from, [t.model for t in derivatives.through]),
            derivatives.exact,
        )
        for term in derivatives.through:
            deletions, rows = self._deletions[term.model], term.model.rows
            through = sample.by_unit(through_model(term, deletions.residuals), rows)
            change[:, sample.units_of(rows)] += through
            del through  # at a million rows, each of these is 40 MB
            change -= sample.by_unit(np.einsum("ekn,kn->en", term.kappa, deletions.moved))
        if derivatives.by_unit is not None:
            change += derivatives.by_unit[1]
        counted = sample.counted(change)
        for unit, own in exact.items():
            place = unit - sample.first_counted
            counted[:, place] = np.where(np.isfinite(own), own, counted[:, place])
        return counted

    def influence(self, derivatives: Derivatives) -> Floats:
        """The changes, centred. Those of a part of a table are left for `spread` to centre."""
        change = self.changes(derivatives)
        if not across.in_parts():
            change -= change[:, self._sample.sampling.sampled].mean(axis=1, keepdims=True)
        return change
