"""The compiled twin of `variance.wild.WildBootstrap`."""

import numpy as np

from wate_dist.stats.arrays import Counts, Floats
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.fast import draws, lanes
from wate_dist.stats.fast.jit import kernel, leaf
from wate_dist.stats.fast.lanes import WIDTH, Lanes
from wate_dist.stats.fast.products import lanes_tile, tile
from wate_dist.stats.streams import Purpose
from wate_dist.stats.variance.wild import MULTIPLIERS, WildBootstrap, coin_flips

_UNITS = 2**12  # at a time
_TABLES = 8  # likewise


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
def _codes(flips: Counts) -> Counts:
    """From a bit for each unit and draw, a byte for each four units and draw."""
    words = np.zeros((-(-len(flips) // (4 * _TABLES)) * _TABLES, flips.shape[1]), np.uint64)
    for unit in range(len(flips)):
        for j in range(flips.shape[1]):
            # The product sets a byte's eight bits apart, each in a byte of its own.
            apart = np.uint64(flips[unit, j]) * np.uint64(0x8040201008040201) >> np.uint64(7)
            words[unit // 4, j] |= (apart & np.uint64(0x0101010101010101)) << np.uint64(unit % 4)
    return words.view(np.uint8)


@leaf
def _write_signed_sums(terms: Lanes, table: Lanes) -> None:
    """Of four terms. Bit k of a sum's place says whether term k is added or taken away."""
    low, high = terms[0] + terms[1], terms[2] + terms[3]
    across, over = terms[0] - terms[1], terms[2] - terms[3]
    for k, rest in enumerate((0 - high, over, 0 - over, high)):
        table[4 * k], table[4 * k + 1] = rest - low, rest + across
        table[4 * k + 2], table[4 * k + 3] = rest - across, rest + low


@kernel
def _add_signed(phi: Floats, codes: Counts, first: int, total: Floats) -> None:
    """total (B, R) += the signs that `codes` holds, times phi (R, units from `first` on).

    Four units have only 16 signed sums, so each draw looks its own up. Here a lane is a row of phi.
    """
    sums, tables = lanes.over(total), lanes_tile(_TABLES, 16)
    numbers = tile(1, 4 * _TABLES * WIDTH)[0]
    terms = lanes.over(numbers)
    for g in range(sums.shape[1]):
        for top in range(0, len(codes), _TABLES):
            for lane in range(WIDTH):
                row = phi[min(g * WIDTH + lane, len(phi) - 1), first + 4 * top :]
                for i in range(4 * _TABLES):
                    numbers[i * WIDTH + lane] = row[i] if i < len(row) else 0.0
            for t in range(_TABLES):
                _write_signed_sums(terms[4 * t :], tables[t])
            own = codes[top:]
            for b in range(len(sums)):
                even, odd = tables[0, own[0, b]], tables[1, own[1, b]]
                for t in range(2, _TABLES, 2):
                    even += tables[t, own[t, b]]
                    odd += tables[t + 1, own[t + 1, b]]
                sums[b, g] += even + odd


class FastWildBootstrap(WildBootstrap):
    multipliers = MULTIPLIERS | {"wb_exp": (Purpose.EXPONENTIAL, draws.exponential)}

    def perturb(self, prefix: str, rng: np.random.Generator, size: int) -> Floats:
        if prefix != "wb_rad":
            return super().perturb(prefix, rng, size)
        total, units = lanes.zeros(size, len(self.phi)), self.phi.shape[1]
        for start in range(0, units, _UNITS):
            codes = _codes(coin_flips(rng, min(_UNITS, units - start), size))
            _add_signed(self.phi, codes, start, total)
        return total.T[: len(self.phi)]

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
