"""The estimators for person-periods, written again on arrays of people by periods.

They share no code with the package. They take complex case weights, so that a step in the imaginary
direction gives an exact derivative, and with it the sandwich.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

PERIODS, GRACE, TRIALS = 4, 1, 2
_K = np.arange(PERIODS)


def _before(values: np.ndarray, first: float) -> np.ndarray:
    return np.column_stack([np.full(len(values), first, values.dtype), values[:, :-1]])


def _regression(columns: list, y: np.ndarray, rows: np.ndarray, w: np.ndarray) -> tuple:
    """A logistic one: its coefficients, and its chance of what each cell shows."""
    x = np.stack(np.broadcast_arrays(np.ones(y.shape), *columns), axis=-1)
    own, weights, beta = x[rows], np.broadcast_to(w, y.shape)[rows], np.zeros(x.shape[-1])
    for _ in range(9):
        p = 1 / (1 + np.exp(-own @ beta))
        beta = beta + np.linalg.solve(
            (own.T * weights * p * (1 - p)) @ own, own.T @ (weights * (y[rows] - p))
        )
    p = 1 / (1 + np.exp(-x @ beta))
    return beta, np.where(y, p, 1 - p)


@dataclass
class Oracle:
    table: pd.DataFrame
    design: str
    features: tuple[str, ...]

    def __post_init__(self) -> None:
        wide = self.table.set_index(["id", "period"]).unstack()
        self.seen = wide["a"].notna().to_numpy()
        self.x, self.l, self.a, self.lost, self.y = (
            wide[k].fillna(0).to_numpy(float) for k in ("x", "l", "a", "lost", "y")
        )
        self.delayed = "lost_after" in self.features
        self.known = self.seen & (self.delayed | (self.lost == 0))

    def _retention(self, columns: list, rows: np.ndarray, c: np.ndarray) -> np.ndarray:
        """Each period's factor."""
        rows = rows & (self.y == 0) if self.delayed else rows
        chance = _regression(columns, self.lost == 0, rows, c)[1]
        return _before(chance, 1) if self.delayed else chance

    def _capped(self, w: np.ndarray, c: np.ndarray) -> np.ndarray:
        if "truncate" not in self.features:
            return w
        caps = np.array([np.quantile(own[own > 0], 0.9) for own in (w.real / c.real).T])
        return np.where(w.real / c.real > caps * (1 + 1e-12), caps * c, w)

    def _risk(self, w: np.ndarray, y: np.ndarray, c: np.ndarray) -> complex:
        """From each record's weight and ending, by period of follow-up."""
        w = self._capped(w, c)
        hazard, of_any = ((w * own).sum(axis=0) / w.sum(axis=0) for own in (y == 1, y > 0))
        return hazard @ np.cumprod(np.append(1, 1 - of_any[:-1]))

    def _sustained(self, arm: int, c: np.ndarray) -> complex:
        trials, follows = TRIALS if self.design == "trials" else 1, self.a == arm
        eligible = self.seen & (trials > _K) & (_before(self.a.cumsum(axis=1), 0) == 0)
        columns = [] if "trial" in self.features else [self.x, self.l]
        own_arm = _regression(columns, self.a == 1, eligible, c)[1]
        baseline = (1 - own_arm) if "ATO" in self.features else 1 / own_arm
        adherent = [
            eligible[:, [m]]
            & self.seen
            & (m <= _K)
            & (follows | (m > _K)).cumprod(axis=1).astype(bool)
            for m in range(trials)
        ]
        could_depart = self.seen & _before(np.any(adherent, axis=0), False)
        p = _regression([self.x, self.l], follows, could_depart, c)[1]
        if trials > 1:
            q = self._retention([self.a, self.l], self.seen, c)
        else:
            q = self._retention([self.l], adherent[0], c)
        weights, endings = [], []
        for m in range(trials):
            factors = np.where(m < _K, p, 1) * np.where(m + self.delayed <= _K, q, 1)
            w = c * baseline[:, [m]] * adherent[m] * self.known / factors.cumprod(axis=1)
            weights.append(w[:, m : m + 3])
            endings.append(self.y[:, m : m + 3])
        return self._risk(np.vstack(weights), np.vstack(endings), np.vstack([c] * trials))

    def _clones(self, arm: int, c: np.ndarray) -> complex:
        started = self.a.cumsum(axis=1) > 0
        could_start = self.seen & ~_before(started, False)
        chance = _regression([self.x, self.l], self.a == 1, could_start, c)[1]
        stays = (started[:, [GRACE]] | (_K < GRACE)) if arm else ~started
        factors = np.where(could_start & (_K == GRACE), chance, 1) if arm else chance
        factors = factors * self._retention([self.a, self.l], self.seen, c)
        return self._risk(
            (c * stays * self.known / factors.cumprod(axis=1))[:, :3], self.y[:, :3], c
        )

    def _structural(self, c: np.ndarray) -> complex:
        last, treated = _before(self.a, 0), self.a == 1
        ratios = _regression([last], treated, self.seen, c)[1]
        ratios = ratios / _regression([last, self.x, self.l], treated, self.seen, c)[1]
        ratios *= self._retention([self.a], self.seen, c)
        ratios /= self._retention([self.a, self.l], self.seen, c)
        w = self._capped(c * self.known * ratios.cumprod(axis=1), c)
        rows = self.known & (_K == PERIODS - 1) if self.design == "end_of_study" else self.known
        y = self.l if self.design == "end_of_study" else self.y
        return _regression([self.a.cumsum(axis=1)], y == 1, rows, w)[0][1]

    def effect(self, cases: np.ndarray) -> complex:
        """The difference in risks at 3, or the coefficient of the periods that were treated."""
        if self.design in ("hazard", "end_of_study"):
            return self._structural(cases[:, None])
        risk = self._clones if self.design == "grace" else self._sustained
        return risk(1, cases[:, None]) - risk(0, cases[:, None])

    def influences(self, cases: np.ndarray, units: np.ndarray) -> np.ndarray:
        steps = (cases * (1 + 1e-20j * (units == unit)) for unit in np.unique(units))
        return np.array([self.effect(own).imag * 1e20 for own in steps])
