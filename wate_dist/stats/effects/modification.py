"""Each arm's mean as a function of some modifiers. Every weighted mean of `means` becomes a
weighted least-squares fit on their basis B:

    beta = fit(m; g) + the arm's fit(y - m; w)

The quantities are the arms. A column is one coefficient of one estimand.
"""

from dataclasses import dataclass, replace

import numpy as np

from wate_dist.stats.arrays import Counts, Floats, flattened
from wate_dist.stats.caching import cached
from wate_dist.stats.effects.cross_fitted import CrossFitted
from wate_dist.stats.effects.estimate import Derivatives, Direct, ThroughModel
from wate_dist.stats.effects.means import ArmMeans, StandardizedMeans
from wate_dist.stats.effects.regression import WeightedFit, unscaling
from wate_dist.stats.models.families import Gaussian
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status


@dataclass(frozen=True, eq=False)
class _Fits:
    """Of one response under each estimand's weights. Arrays are (K, E, ...)."""

    fits: list[WeightedFit]
    unscaling: Floats

    @property
    def coefficients(self) -> Floats:
        return self.unscaling @ np.transpose([fit.coefficients for fit in self.fits])

    @cached
    def pulls(self) -> Floats:
        return np.stack([self.unscaling @ fit.pulls for fit in self.fits], axis=1)

    def by_weight(self) -> Floats:
        return self.pulls * [fit.errors for fit in self.fits]

    def direct(self) -> Direct:
        def deleted(sample: Sample) -> Floats:
            return flattened(self.pulls * [fit.enlarged(sample) for fit in self.fits])

        change = self.pulls * [fit.model.residuals[0] for fit in self.fits]
        return Direct(self.fits[0].model.rows, flattened(change), deleted=deleted)


@dataclass(frozen=True, eq=False)
class ModifiedMeans:
    means: ArmMeans
    columns: tuple[int, ...]  # of the basis, from the intercept on

    @property
    def sample(self) -> Sample:
        return self.means.sample

    def _fit(self, weights: Floats, rows: slice, y: Floats) -> _Fits:
        samples = (replace(self.sample, weights=own) for own in weights)
        fits = [WeightedFit.of(own, self.columns, rows, y, Gaussian()) for own in samples]
        return _Fits(fits, unscaling(self.sample, self.columns))

    @cached
    def _predicted(self) -> list[_Fits]:
        g, everyone = self.means.weighting.g, self.sample.everyone
        return [self._fit(g, everyone, model.mean) for model in self.means.models]

    @cached
    def _corrections(self) -> list[_Fits]:
        arms = () if isinstance(self.means, StandardizedMeans) else self.sample.arms
        w = self.means.weighting.w
        return [self._fit(w, rows, self.means.errors(arm)) for arm, rows in enumerate(arms)]

    @cached
    def values(self) -> Floats:
        parts = filter(None, [self._predicted, self._corrections])
        return np.sum([[own.coefficients.ravel() for own in by_arm] for by_arm in parts], axis=0)

    def derivatives(self, quantity: int) -> Derivatives:
        weights, arm, rows = self.means.weighting, quantity, self.sample.arms[quantity]
        by_w = np.zeros((len(self.columns), *weights.w[:, rows].shape))
        direct, by_g, through = [], None, []
        if self._corrections:
            by_w = self._corrections[arm].by_weight()
            direct.append(self._corrections[arm].direct())
        if self._predicted:
            model, fits = self.means.models[arm], self._predicted[arm]
            by_g, by_m = fits.by_weight(), fits.pulls * weights.g
            if self._corrections:
                by_m[..., rows] -= self._corrections[arm].pulls * weights.w[:, rows]
            direct.append(fits.direct())
            by_m *= model.family.slope(model.mean)
            through.append(ThroughModel(model, flattened(by_m)[:, None]))
        return Derivatives(direct, [*weights.through_models({arm: by_w}, by_g), *through])

    def resampled(self, counts: Counts, refit_scores: bool) -> "ModifiedMeans":
        return ModifiedMeans(self.means.resampled(counts, refit_scores), self.columns)

    @property
    def status(self) -> Status:
        return self.means.status

    @property
    def irregular(self) -> bool:
        return self.means.irregular


@dataclass(frozen=True, eq=False)
class ModifiedCrossFitted:
    """With the a and b of `cross_fitted`, beta solves sum B (a - b B' beta) = 0."""

    means: CrossFitted
    columns: tuple[int, ...]
    status = Status.OK
    irregular = False

    @property
    def sample(self) -> Sample:
        return self.means.sample

    @cached
    def _basis(self) -> Floats:
        return self.sample.columns[list(self.columns)]

    @cached
    def _pulls(self) -> Floats:
        """(E, K, n)."""
        return np.array(
            [np.linalg.solve(self._basis * b @ self._basis.T, self._basis) for b in self.means.b]
        )

    def _beta(self, arm: int) -> Floats:
        return np.vecdot(self._pulls, self.means.a(arm)[:, None])

    @cached
    def values(self) -> Floats:
        matrix = unscaling(self.sample, self.columns)
        return np.array(
            [(matrix @ self._beta(arm).T).ravel() for arm in range(len(self.sample.arms))]
        )

    def derivatives(self, quantity: int) -> Derivatives:
        errors = self.means.a(quantity) - self.means.b * (self._beta(quantity) @ self._basis)
        change = unscaling(self.sample, self.columns) @ self._pulls * errors[:, None]
        return Derivatives([Direct(self.sample.everyone, flattened(change.swapaxes(0, 1)))], [])

    def resampled(self, counts: Counts, refit_scores: bool) -> "ModifiedCrossFitted":
        return ModifiedCrossFitted(self.means.resampled(counts, refit_scores), self.columns)
