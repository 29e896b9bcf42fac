"""The compiled twin of `variance.bootstrap.Bootstrap`.

Estimates that share a model share its refits: S score models are crossed with M outcome models.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, pairwise, product

import numpy as np

from wate_dist.stats.arrays import Counts, Floats, Ints
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.estimands import TILTS, Tilt
from wate_dist.stats.fast import FAMILY_CODES, careful, draws, lanes, links, sums
from wate_dist.stats.fast.refits import ArmRefitter, Block, refit_glm
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.glm import GLM
from wate_dist.stats.streams import Streams
from wate_dist.stats.variance.bootstrap import Draws, draw_counts, join

_GRAM_ENTRIES = 2**23  # bounds the memory of a block's Gram matrices, for wide designs
_ROWS = 1024  # at a time, so that their columns and tilts stay in cache


@lru_cache(maxsize=16)
def _layout(tilts: tuple[Tilt, ...], sets: int) -> tuple[list[Tilt], Ints, Ints]:
    """The tilts left to NumPy; where `sums` puts g, the treated's w and the controls', as
    (3, sets * E); and which of those w lack the constant.
    """
    compiled = {TILTS[name]: own for name, own in sums.COMPILED_TILTS.items()}
    given = [tilt for tilt in tilts if tilt not in compiled]
    picks = [
        [k and k + 4 * s for k in compiled[tilt]]
        if tilt in compiled
        else [1 + 4 * sets + s * len(given) + given.index(tilt)] * 3
        for s in range(sets)
        for tilt in tilts
    ]
    return given, np.array(picks).T, np.flatnonzero([t == TILTS["ATE"] for t in tilts] * sets)


class FastBootstrap:
    def __init__(
        self, estimates: Sequence[ArmMeans], contrasts: Contrasts, methods: Sequence[str]
    ) -> None:
        self.sample, self.tilts, self.scale = (
            estimates[0].sample,
            estimates[0].weighting.tilts,
            contrasts.scale,
        )
        self.methods = sorted(methods)  # the order of score sets in `sums`
        scores = list(dict.fromkeys(each.weighting.scores for each in estimates))
        outcomes = list(dict.fromkeys((each.outcome, each.models) for each in estimates))
        self.pairing = (
            np.array([scores.index(each.weighting.scores) for each in estimates]),
            np.array([outcomes.index((each.outcome, each.models)) for each in estimates]),
        )
        self.score_sets, self.y = len(scores), self.sample.outcomes[[row for row, _ in outcomes]]
        self.arms = [ArmRefitter([pair[arm] for _, pair in outcomes if pair]) for arm in (0, 1)]
        fitted = [each.model for each in scores if isinstance(each.model, GLM)]
        self.refitted = fitted if "boot1" in methods else []
        self.family = (
            FAMILY_CODES[type(self.arms[0].fits[0].family)] if self.arms[0].fits else links.GAUSSIAN
        )
        # Hajek's estimator has no outcome models: they are an intercept that stays zero.
        used = [fit.design.index for _, pair in outcomes for fit in pair]
        used = (used or [np.zeros(1, np.int64)] * (2 * len(outcomes))) + [
            fit.design.index for fit in self.refitted
        ]
        columns = np.concatenate(used)
        self.index = np.array(sorted(set(columns.tolist())))
        self.places = self.index.searchsorted(columns)
        self.bounds = np.array([*accumulate(map(len, used), initial=0)])
        self.fixed = [each.e for each in scores] if "boot2" in methods else []
        logits = [np.log(e[0] / e[1]) for e in self.fixed]
        self.fixed_logits = np.array(logits).reshape(-1, self.sample.n)
        sets = len(self.refitted) + len(self.fixed)
        self.given, self.picks, self.plus_one = _layout(self.tilts, sets)

    def draw(self, streams: Streams, block: int, size: int) -> dict[str, Draws]:
        counts = draw_counts(self.sample, streams, block, size, draws.tally)
        at_once = max(8, _GRAM_ENTRIES // len(self.index) ** 2)
        return join([self.evaluate(counts[i : i + at_once]) for i in range(0, size, at_once)])

    def evaluate(self, counts: Counts) -> dict[str, Draws]:
        """Estimate the effects in each resample of `counts` (B, n)."""
        block = Block(counts)
        scores = [refit_glm(fit, block) for fit in self.refitted]
        treated, control = (arm(block) for arm in self.arms)
        outcomes = [refit for pair in zip(treated, control, strict=True) for refit in pair]
        coefs = lanes.zeros(len(self.places), block.size)
        if refits := [refit.coefs for refit in (*outcomes, *scores)]:
            np.concatenate(refits, out=coefs[-sum(map(len, refits)) :])
        effects = self.effects(block, coefs)

        conditions = np.zeros((len(effects), len(self.y), len(counts)), np.int64)
        for s, refit in enumerate(scores):
            conditions[s] |= refit.conditions
        for j, refit in enumerate(outcomes):
            conditions[:, j // 2] |= refit.conditions
        found, (score, outcome) = {}, self.pairing
        for j, method in enumerate(self.methods):
            own = j * self.score_sets + score
            values, condition = effects[own, :, outcome], conditions[own, outcome]
            if condition.max() >= careful.UNFITTED:
                values = np.where(condition[:, None] & careful.UNFITTED, np.nan, values)
            irregular = (condition != careful.REGULAR) & (condition < careful.UNFITTED)
            found[method] = Draws(values[:, None], irregular)
        return found

    def _given_tilts(self, coefs: Floats, rows: slice, arm: int) -> Floats:
        """g and w of the tilts that are not compiled, laid out for `sums`."""
        n, groups = rows.stop - rows.start, coefs.shape[1] // lanes.WIDTH
        scores = []
        for a, b in pairwise(self.bounds[2 * len(self.y) :] if self.given else ()):
            x = self.sample.columns[self.index[self.places[a:b]], rows]
            e = FAMILIES["binomial"].mean(x.T @ coefs[a:b]).reshape(n, groups, -1).swapaxes(0, 1)
            scores.append(np.array([e, 1 - e]))
        scores += [e[:, None, rows, None] for e in self.fixed]
        pairs = list(product(scores, self.given))
        out = np.empty((2, groups, len(pairs), n, lanes.WIDTH))
        for k, (e, tilt) in enumerate(pairs):
            g = tilt.g(e.reshape(2, -1)).reshape(e.shape[1:])
            out[0, :, k], out[1, :, k] = g, g / e[arm]
        return out.reshape(2, groups, len(pairs), n * lanes.WIDTH)

    def effects(self, block: Block, coefs: Floats) -> Floats:
        """The estimator, (score sets, E, M, B)."""
        sample, m = self.sample, len(self.y)
        height = 1 + (len(self.refitted) + len(self.fixed)) * (4 + len(self.given))
        # A difference needs only m1 - m0, which halves that part of the work.
        each = 2 if self.scale.logarithmic else 1
        tilted = lanes.zeros(height, 1 + each * m, block.size)
        weighted = lanes.zeros(2, height, 1 + m, block.size)
        for arm, rows in enumerate(sample.arms):
            for start in range(rows.start, rows.stop, _ROWS):
                stop = min(start + _ROWS, rows.stop)
                sums.add_sums(
                    (sample.columns, self.index, self.y, sample.weights),
                    block.interleaved,
                    (start, stop),
                    arm == 0,
                    (coefs, self.places, self.bounds),
                    self.family,
                    self.fixed_logits,
                    self._given_tilts(coefs, slice(start, stop), arm),
                    tilted,
                    weighted[arm],
                )
        by_g, means = tilted[self.picks[0]], []
        with np.errstate(all="ignore"):  # a resample that lost an arm gives NaN
            for arm in (0, 1):
                by_w = weighted[arm, self.picks[1 + arm]]
                by_w[self.plus_one] += weighted[arm, 0]
                means.append(by_w[:, 1:] / by_w[:, :1])
                if arm < each:
                    means[arm] += by_g[:, 1 + arm :: each] / by_g[:, :1]
        effects = self.scale.contrast(*means)[..., : block.size]
        return effects.reshape(-1, len(self.tilts), m, block.size)
