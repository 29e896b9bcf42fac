"""Doses, modifiers, hazard ratios and doubly robust risks, written again from their definitions.

They share no code with the package. Each takes a table with no tied times, and case weights `c`.
Those may be complex, so that a step in the imaginary direction gives an exact derivative.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

DOSES, HORIZON = (4.5, 5.5), 0.25
Array = np.ndarray


def _newton(equations: Callable[[Array], tuple[Array, Array]], size: int) -> Array:
    """`equations` gives their values, and minus their derivatives."""
    beta = np.zeros(size)
    for _ in range(50):
        values, slopes = equations(beta)
        beta = beta + (step := np.linalg.solve(slopes, values))
        if np.abs(step).max() < 1e-9:
            values, slopes = equations(beta)
            return beta + np.linalg.solve(slopes, values)
    raise ArithmeticError("The oracle did not converge.")


def _linear(x: Array, y: Array, w: Array) -> Array:
    return np.linalg.solve(x.T * w @ x, x.T @ (w * y))


def _logistic(x: Array, y: Array, w: Array) -> Array:
    def equations(beta: Array) -> tuple[Array, Array]:
        p = 1 / (1 + np.exp(-x @ beta))
        return x.T @ (w * (y - p)), x.T * (w * p * (1 - p)) @ x

    return _newton(equations, x.shape[1])


def _calibrated(z: Array, c: Array, totals: Array) -> Array:
    def equations(gamma: Array) -> tuple[Array, Array]:
        w = c * np.exp(z @ gamma)
        return totals - w @ z, z.T * w @ z

    return c * np.exp(z @ _newton(equations, z.shape[1]))


def _cox(x: Array, at_risk: Array, failed: Array, w: Array, score: complex = 0) -> Array:
    """`at_risk` has each row's weight at each failure."""

    def equations(beta: Array) -> tuple[Array, Array]:
        shares = at_risk * np.exp(x @ beta)
        shares = shares / shares.sum(axis=1, keepdims=True)
        means = shares @ x
        information = x.T * (w[failed] @ shares) @ x - means.T * w[failed] @ means
        return w[failed] @ (x[failed] - means) - score, information

    return _newton(equations, x.shape[1])


@dataclass
class Oracle:
    table: dict[str, Array]
    features: tuple[str, ...]
    target: tuple[Array, Array] | None = None  # a known population's covariates and shares

    def __post_init__(self) -> None:
        self.z, self.y, self.time, self.cause = (self.table[k] for k in ("z", "y", "time", "cause"))
        self.x = np.column_stack([np.ones(len(self.z)), self.table["x"], self.table["v"]])
        self.arms = self.z == 1, self.z == 0

    def _weights(self, c: Array) -> tuple[Array, Array]:
        """g and w."""
        if self.target:
            means = self.target[1] @ self.target[0] / self.target[1].sum()
            return c, sum(_calibrated(self.x, c * own, c.sum() * means) for own in self.arms)
        e = 1 / (1 + np.exp(-self.x @ _logistic(self.x, self.z, c)))
        if "trial" in self.features:  # whose shares are taken as known
            e = (c @ self.z / c.sum()).real
        g = c * e * (1 - e) if "ATO" in self.features else c
        return g, g / np.where(self.z, e, 1 - e)

    def _regression(self, x: Array, w: Array, at: Array) -> Array:
        if "binary" in self.features:
            return 1 / (1 + np.exp(-at @ _logistic(x, self.y, w)))
        return at @ _linear(x, self.y, w)

    def mean(self, c: Array) -> complex:
        w = self._weights(c)[1]
        return np.subtract(*((w * own) @ self.y / (w @ own) for own in self.arms))

    def modifiers(self, c: Array) -> complex:
        w, basis = self._weights(c)[1], self.x[:, :2]
        return np.subtract(*(_linear(basis, self.y, w * own) for own in self.arms))[1]

    def augmented_modifiers(self, c: Array) -> complex:
        (g, w), basis, found = self._weights(c), self.x[:, :2], []
        for own in self.arms:
            m = self._regression(self.x, c * own, self.x)
            found.append(_linear(basis, m, g) + _linear(basis, self.y - m, w * own))
        return np.subtract(*found)[1]

    def sparse(self, c: Array) -> complex:
        """Cross-fitted, with the predictions held fixed."""
        e, m1, m0 = np.empty((3, len(c)))
        for inside in (self.table["fold"] == fold for fold in (0, 1)):
            w, x = c.real * ~inside, self.x[inside]
            e[inside] = 1 / (1 + np.exp(-x @ _logistic(self.x, self.z, w)))
            m1[inside], m0[inside] = (x @ _linear(self.x, self.y, w * own) for own in self.arms)
        g, slope = (e * (1 - e), 1 - 2 * e) if "ATO" in self.features else (1, 0)
        b, corrections = (
            g + slope * (self.z - e),
            np.where(self.z, (self.y - m1) / e, (m0 - self.y) / (1 - e)),
        )
        return c @ (g * corrections + b * (m1 - m0)) / (c @ b)

    def _curve(self, w: Array) -> complex:
        powers = (np.vander(np.subtract(own, 5), 3) for own in (self.table["dose"], DOSES))
        return np.diff(self._regression(next(powers), w, next(powers)))[0]

    def ebal(self, c: Array) -> complex:
        basis, x = np.vander(self.table["dose"] - 5, 3)[:, :2], self.x[:, 1:]
        basis, x = (own - c @ own / c.sum() for own in (basis, x))
        products = (basis[:, :, None] * x[:, None]).reshape(len(c), -1)
        z = np.column_stack([self.x[:, 0], basis, x, products])
        return self._curve(_calibrated(z, c, c.sum() * np.eye(z.shape[1])[0]))

    def gps(self, c: Array) -> complex:
        def density(x: Array) -> Array:
            squares = (self.table["dose"] - x @ _linear(x, self.table["dose"], c)) ** 2
            variance = c @ squares / c.sum()
            return np.exp(-squares / variance / 2) / np.sqrt(variance)

        return self._curve(c * density(self.x[:, :1]) / density(self.x))

    def fine_gray(self, c: Array) -> complex:
        w, time, failed = self._weights(c)[1], self.time, self.cause == 1
        same, failed = self.z == self.z[:, None], failed & (c.real > 0)
        at_risk = (same & (time >= time[:, None])) @ w
        steps = 1 - w * ((self.cause == 0) & (time < time.max())) / (at_risk + 1e-300)

        def followed(times: Array) -> Array:
            """(times, rows): K of each row's arm, just before each time."""
            by_arm = [
                np.where(own & (time < times[:, None]), steps, 1).prod(1) for own in self.arms
            ]
            return np.where(self.z, by_arm[0][:, None], by_arm[1][:, None])

        fading = followed(time[failed]) * (self.cause == 2) / (followed(time).diagonal() + 1e-300)
        weights = w * np.where(time >= time[failed, None], 1, fading)
        return _cox(self.z[:, None], weights, failed, w)[0]

    def _adjusted(self, c: Array, strata: Array) -> complex:
        z, failed = self.z, (self.cause == 1) & (c.real > 0)
        present = (self.time >= self.time[failed, None]) & (strata == strata[failed, None])
        risks = present * np.exp(z * _cox(z[:, None], present * c, failed, c)[0])
        gaps = z - (risks @ (c * z) / (risks @ c))[:, None]
        residuals = (c[failed] / (risks @ c)) @ (-gaps * risks)
        residuals[failed] += gaps[:, failed].diagonal()
        x = np.column_stack([self.x[:, 1:], strata[:, None] == np.unique(strata)])
        chance = z - x[:, 2:] @ _linear(x[:, 2:], z, c)
        # As in the method's own variance, the residuals are held fixed in these regressions.
        slopes = np.subtract(*(_linear(x, residuals.real, c * own) for own in self.arms))
        return _cox(z[:, None], present * c, failed, c, (c * chance) @ x @ slopes)[0]

    def adjusted(self, c: Array) -> complex:
        return self._adjusted(c, np.zeros(len(c)))

    def stratified(self, c: Array) -> complex:
        return self._adjusted(c, self.table["block"])

    def _model(self, c: Array, failed: Array) -> tuple[Array, Array]:
        """A Cox model's relative risks, and Breslow's jump at each row's time."""
        x, later = self.x[:, 1:], self.time >= self.time[:, None]
        failed = failed & (c.real > 0)
        risks = np.exp(x @ _cox(x, later[failed] * c, failed, c))
        return risks, c * failed / (later @ (c * risks) + 1e-300)

    def _risk(self, c: Array, g: Array, w: Array, own: Array, censoring: bool) -> complex:
        time, cause, c, w = self.time, self.cause, c * own, w * own
        steps = np.flatnonzero((cause > 0) & (c.real > 0) & (time <= HORIZON))
        steps = steps[np.argsort(time[steps])]
        models = (self._model(c, cause == k) for k in (1, 2))
        first, other = (np.outer(jumps[steps], risks) for risks, jumps in models)
        before = np.exp(first + other - (first + other).cumsum(axis=0))
        f = before * (1 - np.exp(-first - other)) * first / (first + other)
        predicted, times = g @ f.sum(axis=0) / g.sum(), time[steps, None]
        if not censoring:
            hazards = w[steps] / ((time >= times) @ w)
            observed = np.append(1, (1 - hazards).cumprod()[:-1]) @ (hazards * (cause[steps] == 1))
            return predicted + observed - w @ f.sum(axis=0) / w.sum()
        risks, jumps = self._model(c, (cause == 0) & (time < time[c.real > 0].max()))
        jumps = -np.log(1 - jumps * risks) / risks  # Kalbfleisch and Prentice's
        at_exit, at_step = ((time < t) @ jumps for t in (time[:, None], times))
        phi = np.where(time >= times, np.exp(np.outer(at_step, risks)), 0)
        phi += np.exp(at_exit * risks) * ((time < times) & (cause > 0))
        to_come = f[::-1].cumsum(axis=0)[::-1] / before
        observed = np.exp(at_exit * risks) * ((cause == 1) & (time <= HORIZON))
        return predicted + w @ (observed - (np.diff(phi, 1, 0, 0) * to_come).sum(axis=0)) / w.sum()

    def competing(self, c: Array, censoring: bool = False) -> complex:
        g, w = self._weights(c)
        return np.subtract(*(self._risk(c, g, w, own, censoring) for own in self.arms))

    def censoring(self, c: Array) -> complex:
        return self.competing(c, censoring=True)
