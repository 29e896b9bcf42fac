"""The scenario of `calibrate`: models fitted to a user's data, taken as the truth."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import logit

from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.models.glm import GLM
from wate_dist.stats.sample import Sample, make_sample
from wate_dist.store.manifest import Manifest
from wate_dist.study.scenario import Population, Table, WorkingModels

_ROWS_A_COLUMN = 15  # with fewer, the model of the spread would follow chance
_WIDEST_RATIO = 30  # of a row's variance to the arm's, either way
_STEPS = 40
NAME, EFFECT = "calibration", "fitted"
DRAWN_FAMILIES = ("gaussian", "binomial", "poisson")
_NOISE_KEY = "noise"


@dataclass(frozen=True)
class Noise:
    """One arm's noise, for every row of the sample."""

    variance: Floats  # (n,) relative to that of `residuals`; for counts, relative to the mean
    residuals: Floats  # (the arm's rows,) standardized
    shares: Floats  # their sampling weights, under which they average zero

    def draw_residuals(self, rng: np.random.Generator, rows: np.ndarray) -> Floats:
        return np.sqrt(self.variance[rows]) * rng.choice(self.residuals, len(rows), p=self.shares)


def draw_counts(rng: np.random.Generator, mean: Floats, dispersion: Floats) -> Floats:
    """Counts whose variance is dispersion x mean: negative binomial, Poisson or binomial."""
    over, under = dispersion > 1, dispersion < 1
    rate, excess = mean.copy(), dispersion[over] - 1
    rate[over] = rng.gamma(mean[over] / excess, excess)
    counts = rng.poisson(rate).astype(float)
    trials = np.ceil(mean[under] / np.maximum(1 - dispersion[under], 1e-6)).clip(1)
    counts[under] = rng.binomial(trials.astype(np.int64), mean[under] / trials)
    return counts


def _relative_variance(fit: GLM, e: Floats, squares: Floats) -> Floats:
    """A gamma regression of the squared residuals, predicted for every row.

    A standard error depends most on how the variance moves with the score and the mean, so
    those get a quadratic surface. The model's own columns follow, if the arm has the rows.
    """
    sample, rows = fit.sample, fit.rows

    def bounded(x: Floats) -> Floats:
        """Nearly linear in the bulk, and flat far out, where a fitted curve would run away."""
        spread = x[rows].std()
        varies = spread > 1e-9 * np.abs(x).max()
        return np.tanh((x - x[rows].mean()) / (2 * spread)) if varies else np.zeros_like(x)

    score, mean, room = bounded(logit(e)), bounded(fit.mean), len(squares) // _ROWS_A_COLUMN
    columns = [score, mean, score**2, score * mean, mean**2]
    columns += map(bounded, sample.columns[fit.design.index[1:]])
    size = max(k for k in (0, 2, 5, len(columns)) if k <= room)
    x, root = np.column_stack([np.ones(sample.n), *columns[:size]]), np.sqrt(fit.w)
    # Fisher scoring, whose weights are constant in this family. Half steps keep it steady.
    projection = np.linalg.pinv(x[rows] * root[:, None], rcond=1e-6) * root
    log_variance, bound = np.zeros(sample.n), np.log(_WIDEST_RATIO)
    for _ in range(_STEPS):
        own = log_variance[rows]
        working = own + (squares * np.exp(-own) - 1) / 2
        log_variance = (x @ (projection @ working)).clip(-bound, bound)
    return np.exp(log_variance)


def fit_noise(fit: GLM, e: Floats, constant: bool) -> Noise:
    """With `constant`, counts are Poisson, and residuals have one spread in the whole arm."""
    family = fit.family.name
    shares, residuals = fit.w / fit.w.sum(), fit.error
    if constant or family == "binomial" or not residuals.any():
        return Noise(np.ones(fit.sample.n), residuals, shares)
    squares = residuals**2 / (fit.mean[fit.rows] if family == "poisson" else 1)
    variance = _relative_variance(fit, e, squares / (shares @ squares))
    # Residuals are smaller than the errors, by the coefficients that were fitted.
    level = (shares @ squares) * len(squares) / (len(squares) - len(fit.design.index))
    variance *= level / (shares @ variance[fit.rows])
    standardized = residuals / np.sqrt(variance[fit.rows])
    standardized -= shares @ standardized
    return Noise(variance, standardized / np.sqrt(shares @ standardized**2), shares)


def has_constant_noise(stored: Manifest | None) -> bool:
    """Whether a stored calibration draws its outcomes without the data's dispersion."""
    scenario = stored and stored.configuration["scenarios"].get(NAME)
    return bool(scenario and _NOISE_KEY not in scenario)


@dataclass(frozen=True)
class FittedScenario:
    source: Sample
    truth: Population
    noise: tuple[Noise, ...]  # treated, control
    models: WorkingModels
    settings: dict[str, Any]
    name: str = NAME
    effects = (EFFECT,)
    population_key = NAME

    @classmethod
    def from_fit(
        cls,
        fitted: ArmMeans,
        working: WorkingModels,
        settings: dict[str, Any],
        *,
        constant_noise: bool = False,
    ) -> Self:
        """Draw from `fitted`, and analyse each draw with `working`."""
        sample, (treated, control) = fitted.sample, fitted.models
        e = fitted.weighting.scores.e[0]
        truth = Population(sample.weights, e, {EFFECT: (treated.mean, control.mean)})
        noise = tuple(fit_noise(arm, e, constant_noise) for arm in (treated, control))
        settings = settings | ({} if constant_noise else {_NOISE_KEY: "fitted"})
        return cls(sample, truth, noise, working, settings)

    @property
    def sample_size(self) -> int:
        return self.source.n

    def describe(self) -> dict[str, Any]:
        source, digest = self.source, hashlib.sha256()
        for array in (source.order, *source.columns, source.outcomes, source.weights):
            # Single precision, so that another machine's last digits are still the same data.
            digest.update(np.asarray(array, np.float32).tobytes())
        if source.known_scores is not None:
            digest.update(source.known_scores.tobytes())
        digest.update(str(source.sizes[0]).encode())
        return self.settings | {"sample_size": source.n, "data_sha256": digest.hexdigest()}

    def _draw(self, rng: np.random.Generator) -> tuple[Any, Any, Floats]:
        source = self.source
        rows = rng.integers(source.n, size=source.n)
        z = rng.random(source.n) < self.truth.e[rows]
        m1, m0 = self.truth.means[EFFECT]
        y = np.where(z, m1[rows], m0[rows])
        if self.models.family == "binomial":
            return rows, z, (rng.random(source.n) < y).astype(float)
        if self.models.family == "poisson":
            treated, control = (arm.variance[rows] for arm in self.noise)
            return rows, z, draw_counts(rng, y, np.where(z, treated, control))
        for drawn, noise in zip((z, ~z), self.noise, strict=True):
            y[drawn] += noise.draw_residuals(rng, rows[drawn])
        return rows, z, y

    def sample(self, rng: np.random.Generator) -> Sample:
        rows, z, y = self._draw(rng)
        source = self.source
        known = None if source.known_scores is None else source.known_scores[rows]
        columns = source.columns[1:].take(rows, axis=1)
        return make_sample(z, columns, [y], weights=source.weights[rows], known_scores=known)

    def table(self, rng: np.random.Generator, effect: str) -> Table:
        rows, z, y = self._draw(rng)
        return {"analysed_row": self.source.order[rows], "z": z.astype(np.int64), "y": y}

    def population(self) -> Iterator[Population]:
        yield self.truth
