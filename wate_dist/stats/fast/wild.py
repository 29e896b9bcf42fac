"""The compiled twin of `variance.wild.WildBootstrap`."""

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.fast import dense, draws
from wate_dist.stats.fast.jit import kernel
from wate_dist.stats.fast.products import add_inner, tile
from wate_dist.stats.streams import Purpose
from wate_dist.stats.variance.wild import MULTIPLIERS, WildBootstrap


@kernel
def _efficient_influence(
    tilts: tuple[Floats, Floats, Floats],
    predictions: tuple[Floats, Floats],
    errors: Floats,
    treated: int,
    values: Floats,
    slopes: Floats,
    out: Floats,
) -> None:
    """Both arms' phi and their contrast in one pass. `slopes` is the scale's, over sum(g)."""
    (g, w, drift), (m1, m0) = tilts, predictions
    for t in range(len(g)):
        a1, a0 = slopes[0, t], slopes[1, t]
        centre = a1 * values[0, t] - a0 * values[1, t]
        for i in range(len(errors)):
            deviation = a1 * m1[i] - a0 * m0[i] - centre
            known = g[t, i] * deviation + w[t, i] * errors[i] * (a1 if i < treated else -a0)
            out[0, t, i], out[1, t, i] = known, known + drift[t, i] * deviation


@kernel
def _add_perturbed(phi: Floats, first: int, multipliers: Floats, total: Floats) -> None:
    """total (R, B) += phi (R, units from `first` on) times multipliers (m <= CHUNK, B)."""
    m, size = multipliers.shape
    terms, by_draw = tile(len(phi)), tile(size)
    dense.load(phi, np.arange(len(phi)), first, m, terms)
    for start in range(0, m, 16):  # transposed in strips that stay in cache
        for b in range(size):
            for i in range(start, min(start + 16, m)):
                by_draw[b, np.uint64(i)] = multipliers[np.uint64(i), b]
    add_inner(terms, by_draw, m, total)


class FastWildBootstrap(WildBootstrap):
    multipliers = MULTIPLIERS | {"wb_exp": (Purpose.EXPONENTIAL, draws.exponential)}
    add_perturbed = staticmethod(_add_perturbed)

    def write_phi(self, estimate: ArmMeans, out: Floats) -> None:  # type: ignore[override]
        weighting, (treated, control) = estimate.weighting, estimate.models
        _efficient_influence(
            (weighting.g, weighting.w, weighting.g_drift),
            (treated.mean, control.mean),
            np.concatenate([treated.error, control.error]),
            len(treated.y),
            estimate.values,
            self.contrasts.scale.slope(estimate.values) / weighting.total,
            out[0],
        )
