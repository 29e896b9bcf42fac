"""Refits of the models to a block of resamples: batched where that is sound, else one by one."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats, Ints
from wate_dist.stats.fast import FAMILY_CODES, batched, careful
from wate_dist.stats.models.glm import GLM

_WIDEST_BENT = 24


@dataclass(frozen=True)
class Refit:
    coefs: Floats  # (B, p)
    conditions: Ints  # (B,) bits, as in careful


def _model(fit: GLM) -> tuple[Floats, Ints, int, Floats, Floats, int]:
    """The leading arguments of the kernels."""
    family = FAMILY_CODES[type(fit.family)]
    return fit.sample.columns, fit.design.index, fit.rows.start, fit.y, fit.w, family


def finish(fit: GLM, counts: Counts, coefs: Floats, settled: Bools) -> Refit:
    if settled.all():
        return Refit(coefs, np.zeros(len(counts), np.int64))
    return Refit(coefs, careful.fit_resamples(*_model(fit), counts, settled, coefs))


def _third_derivative(fit: GLM) -> Floats:
    """Of the loss, as (p, packed pairs); empty for a design so wide that it would not pay."""
    if (p := len(fit.design)) > _WIDEST_BENT:
        return np.empty((0, 0))
    mean, (left, right) = fit.mean[fit.rows], batched.triangle(p).T
    change = fit.w * fit.family.slope(mean) * (1 - 2 * mean * (fit.family.name == "binomial"))
    third = np.zeros((p, len(left)))
    for part, x in fit.design.chunks(fit.rows, p):
        third += (x * change[part]) @ (x[left] * x[right]).T
    return third


def refit_glm(fit: GLM, counts: Counts) -> Refit:
    coefs = np.repeat(fit.coef[None], len(counts), axis=0)
    if fit.separated or fit.unfitted:  # then so is every resample
        return finish(fit, counts, coefs, np.zeros(len(counts), bool))
    reach = np.max([np.abs(x).max(axis=1) for _, x in fit.design.chunks(fit.rows)], axis=0)
    model, mean, third = _model(fit), fit.mean[fit.rows], _third_derivative(fit)
    parts = (slice(i, i + batched.LANES) for i in range(0, len(counts), batched.LANES))
    settled = [batched.newton(*model, counts[b], mean, reach, third, coefs[b]) for b in parts]
    return finish(fit, counts, coefs, np.concatenate(settled))


@lru_cache(maxsize=16)  # a study has the same models in nearly every replicate
def _shared_products(models: tuple[tuple[int, ...], ...]) -> tuple[Ints, Ints, list[Ints]]:
    """The columns and pairs that linear models need, and where each finds its X'X and X'r."""
    index = np.unique(np.concatenate(models))
    width, wanted = len(index) + len(models), []
    for j, columns in enumerate(models):
        own = np.searchsorted(index, columns)
        gram = np.sort(own[batched.triangle(len(own))], axis=1)
        wanted += [gram[:, 1] * width + gram[:, 0], (len(index) + j) * width + own]
    codes = np.unique(np.concatenate(wanted))
    pairs = np.column_stack(np.divmod(codes, width))
    return index, pairs, [np.searchsorted(codes, part) for part in wanted]


class ArmRefitter:
    """Refits one arm's outcome models. Linear ones are sub-blocks of one shared Gram matrix."""

    def __init__(self, fits: list[GLM]) -> None:
        self.fits = fits
        models = tuple(tuple(fit.design.index.tolist()) for fit in fits)
        self.linear = bool(fits) and fits[0].family.linear
        if self.linear:
            self.index, self.pairs, self.places = _shared_products(models)
            # Regressing residuals gives the change from the full-sample fit, with less rounding.
            self.residuals = np.array([fit.error for fit in fits])

    def __call__(self, counts: Counts) -> list[Refit]:
        if not self.linear:
            return [refit_glm(fit, counts) for fit in self.fits]
        arm = self.fits[0]
        sums = batched.cross_products(
            arm.sample.columns,
            self.index,
            arm.rows.start,
            self.residuals,
            arm.w,
            self.pairs,
            counts,
        )
        refits = []
        for j, fit in enumerate(self.fits):
            gram, change = sums[self.places[2 * j]], sums[self.places[2 * j + 1]]
            settled = batched.factor_lanes(gram, len(fit.design.index))
            batched.solve_lanes(gram, change)
            refits.append(finish(fit, counts, np.add(change.T, fit.coef, order="C"), settled))
        return refits
