"""The compiled twin of `variance.wild.WildBootstrap`."""

import numpy as np
from numpy.typing import NDArray

from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.fast import draws
from wate_dist.stats.fast.jit import kernel, leaf
from wate_dist.stats.streams import Purpose
from wate_dist.stats.variance.wild import MULTIPLIERS, WildBootstrap, coin_flips

_UNITS = 2**14  # at a time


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


@leaf
def _add_looked_up(tables: Floats, codes: NDArray[np.uint8], total: Floats) -> None:
    for b in range(len(total)):
        t0, t1 = tables[0, codes[0, b]], tables[1, codes[1, b]]
        t2, t3 = tables[2, codes[2, b]], tables[3, codes[3, b]]
        out = total[b]
        for r in range(len(out)):
            out[r] += (t0[r] + t1[r]) + (t2[r] + t3[r])


@kernel
def _add_signed(phi: Floats, first: int, flips: NDArray[np.uint8], total: Floats) -> None:
    """total (B, R) += the signs of `flips` (units, bytes) times phi (R, units from `first` on).

    Four units have only 16 signed sums, so each draw looks its own up, in four tables at a time.
    """
    height = len(phi)
    tables, term = np.empty((4, 16, height)), np.empty(height)
    codes = np.empty((4, 8 * flips.shape[1]), np.uint8)
    for start in range(0, len(flips), 16):
        for t in range(4):
            table, code = tables[t], codes[t]
            for r in range(height):
                table[0, r] = 0.0
            for b in range(len(code)):
                code[b] = 0
            for bit in range(min(4, len(flips) - start - 4 * t)):
                unit = start + 4 * t + bit
                for r in range(height):
                    term[r] = phi[r, first + unit]
                for known in range(1 << bit):
                    minus, plus = table[known], table[known + (1 << bit)]
                    for r in range(height):
                        minus[r], plus[r] = minus[r] - term[r], minus[r] + term[r]
                # The product sets a byte's eight bits apart, each in a byte of its own.
                spread = code.view(np.uint64)
                for j in range(len(spread)):
                    apart = np.uint64(flips[unit, j]) * np.uint64(0x8040201008040201)
                    spread[j] |= (
                        apart >> np.uint64(7) & np.uint64(0x0101010101010101)
                    ) << np.uint64(bit)
        _add_looked_up(tables, codes, total)


class FastWildBootstrap(WildBootstrap):
    multipliers = MULTIPLIERS | {"wb_exp": (Purpose.EXPONENTIAL, draws.exponential)}

    def perturb(self, prefix: str, rng: np.random.Generator, size: int) -> Floats:
        if prefix != "wb_rad":
            return super().perturb(prefix, rng, size)
        total, units = np.zeros((size, len(self.phi))), self.phi.shape[1]
        for start in range(0, units, _UNITS):
            _add_signed(self.phi, start, coin_flips(rng, min(_UNITS, units - start), size), total)
        return total.T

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
