"""Refits of the models to a block of resamples: batched where that is sound, else one by one."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats, Ints
from wate_dist.stats.fast import batched, careful, lanes, steps
from wate_dist.stats.fast.families import FAMILY_CODES
from wate_dist.stats.models.glm import GLM

MAX_STEPS = 8  # those that need more are nearly all separated
STALE = 0.05  # a Hessian is reused until some predictor may have moved this far
_OUT_OF_REACH = 300  # about how far the bounds overstate what one more pass would leave
_WIDEST_BENT = 24


class LaneBlock:
    """Some resamples' counts, (B, n); and the same as the batched kernels read them."""

    def __init__(self, counts: Counts) -> None:
        self.counts, self.size = counts, len(counts)
        self.by_lane = _whole_lanes(np.arange(self.size))
        self.interleaved = batched.interleave(counts, self.by_lane)


def _whole_lanes(chosen: Ints) -> Ints:
    """The last one fills the spare lanes."""
    return chosen.take(np.arange(len(chosen) + -len(chosen) % lanes.WIDTH), mode="clip")


@dataclass(frozen=True)
class Refit:
    coefs: Floats  # (p, B), in whole lanes
    conditions: Ints  # (B,) bits, as in careful


@lru_cache(maxsize=16)
def _triangle(p: int) -> Ints:
    """The (row, column) pairs of a packed lower triangle."""
    return np.column_stack(np.tril_indices(p))


def _model(fit: GLM) -> tuple[Floats, Ints, int, Floats, Floats, int]:
    """The leading arguments of the kernels."""
    family = FAMILY_CODES[type(fit.family)]
    return fit.sample.columns, fit.design.index, fit.rows.start, fit.y, fit.w, family


def finish(fit: GLM, block: LaneBlock, coefs: Floats, settled: Bools) -> Refit:
    if settled.all():
        return Refit(coefs, np.zeros(block.size, np.int64))
    return Refit(coefs, careful.fit_resamples(*_model(fit), block.counts, settled, coefs))


def _third_derivative(fit: GLM) -> Floats:
    """Half of the loss's, (p, p, p); empty for a design so wide that it would not pay."""
    if (p := len(fit.design)) > _WIDEST_BENT:
        return np.empty((0, 0, 0))
    mean, third = fit.mean[fit.rows], np.zeros((p, p * p))
    change = fit.w * fit.family.slope(mean) * (0.5 - mean * (fit.family.name == "binomial"))
    for part, x in fit.design.chunks(fit.rows, p):
        third += (x * change[part]) @ (x[:, None] * x).reshape(p * p, -1).T
    return third.reshape(p, p, p)


def _newton(fit: GLM, block: LaneBlock, coefs: Floats) -> Bools:
    """Advance `coefs` from the full-sample fit. Returns which resamples converged."""
    model, pairs, known = _model(fit), _triangle(len(coefs)), fit.mean[fit.rows]
    reach = fit.sample.reach[fit.design.index]
    third, information = _third_derivative(fit), float(fit.w @ fit.family.slope(known))
    live, counts, at = block.by_lane, block.interleaved, coefs
    settled, progress, fresh = np.zeros(block.size, bool), np.zeros((2, len(live))), True
    for step in range(MAX_STEPS):
        gradient, new = np.zeros(at.shape), np.zeros((len(pairs) * fresh, len(live)))
        batched.add_derivatives(*model, pairs, counts, known, at, gradient, new)
        if fresh:
            hessian = new
        steps.advance(gradient, hessian, fresh, third, reach, information, at, progress)
        drift, left = progress
        done = (left < steps.TOLERANCE) & (drift < STALE)
        settled[live] = done
        if at is not coefs:
            coefs[:, live] = at
        (going,) = (~done & np.isfinite(left)).nonzero()
        if not len(going):
            break
        known, third = known[:0], third[:0] if step else third
        # A few that need a new Hessian can wait for one pass, which most others then leave.
        slow = (drift > STALE) | (left * drift > _OUT_OF_REACH * steps.TOLERANCE)
        fresh = bool(2 * np.count_nonzero(slow[going]) > len(going) * (step == 1))
        if len(going) <= len(live) - lanes.WIDTH:
            kept = _whole_lanes(going)
            live = live[kept]
            at, hessian, progress = (x.take(kept, axis=1) for x in (at, hessian, progress))
            counts = batched.interleave(block.counts, live)
    return settled


def refit_glm(fit: GLM, block: LaneBlock) -> Refit:
    coefs = fit.coef[:, None].repeat(len(block.by_lane), axis=1)
    if fit.separated or fit.unfitted:  # then so is every resample
        return finish(fit, block, coefs, np.zeros(block.size, bool))
    return finish(fit, block, coefs, _newton(fit, block, coefs))


@lru_cache(maxsize=16)  # a study has the same models in nearly every replicate
def _shared_products(models: tuple[tuple[int, ...], ...]) -> tuple[Ints, Ints, list[Ints]]:
    """The columns and pairs that linear models need, and where each finds its X'X and X'r."""
    index = np.unique(np.concatenate(models))
    width, wanted = len(index) + len(models), []
    for j, columns in enumerate(models):
        own = np.searchsorted(index, columns)
        gram = np.sort(own[_triangle(len(own))], axis=1)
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

    def __call__(self, block: LaneBlock) -> list[Refit]:
        if not self.linear:
            return [refit_glm(fit, block) for fit in self.fits]
        arm, sums = self.fits[0], lanes.zeros(len(self.pairs), block.size)
        data = arm.sample.columns, self.index, arm.rows.start, self.residuals, arm.w
        batched.add_cross_products(*data, self.pairs, block.interleaved, sums)
        refits = []
        for j, fit in enumerate(self.fits):
            gram, coefs = sums[self.places[2 * j]], sums[self.places[2 * j + 1]]
            steps.solve(gram, coefs)
            coefs += fit.coef[:, None]
            refits.append(finish(fit, block, coefs, np.isfinite(coefs[0, : block.size])))
        return refits
