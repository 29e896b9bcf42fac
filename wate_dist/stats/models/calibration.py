"""Weights for one arm that give it the target's means of the covariates.

With t a row's weight in the target, c its case weight and f a floor, the arm's weights are

    w = c (f + exp(eta))

and eta minimises the sum over the arm of c (exp(eta) + f eta), less the sum of t eta over all rows.
The gradient of that loss is the imbalance. Where balance is impossible the loss has no minimum,
so the fit is judged by its balance alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wate_dist.stats import across
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.block import Block, OneByOne
from wate_dist.stats.caching import Summed, cached
from wate_dist.stats.models import newton
from wate_dist.stats.models.model import DesignMatrix
from wate_dist.stats.models.together import Regression
from wate_dist.stats.sample import Sample

BALANCED = 1e-8  # the largest gap between two means, in ranges of their column
_SOLVED = 1e-12
_MAX_STEPS = 60  # a weight that must vanish shrinks by only e at each step
_LONGEST_RISE = 20


@dataclass(frozen=True, eq=False)
class Calibration(Summed):
    """A `Model`. The target's rows have a residual, but no curvature."""

    sample: Sample
    arm: slice
    target: Floats  # t, (n,)
    floor: float
    excess: Floats  # c exp(eta), in the arm
    gaps: Floats  # the weighted mean less the target's, for each column that was asked for
    design: DesignMatrix
    whitener: Floats
    aliased: tuple[int, ...]
    separated: bool  # balance needs some weights to fall to the floor

    @property
    def rows(self) -> slice:
        return self.sample.everyone

    @property
    def is_balanced(self) -> bool:
        return bool((np.abs(self.gaps) <= BALANCED).all())

    @cached
    def w(self) -> Floats:
        """In the arm."""
        return self.excess + self.floor * self.sample.weights[self.arm]

    @cached
    def residuals(self) -> Floats:
        residuals = self.target.copy()
        residuals[self.arm] -= self.w
        return residuals[None]

    @cached
    def _curvature(self) -> Floats:
        curvature = np.zeros(self.sample.n)
        curvature[self.arm] = self.excess
        return curvature

    def curvature(self, rows: slice | Ints) -> Floats:
        return self._curvature[rows][None, None]

    def factors_over(self, block: Block) -> Floats:
        """w over the case weight when it is refitted to each resample, (B, the arm's rows)."""
        if self.separated or self.aliased or not self.is_balanced:
            raise OneByOne
        c = self.sample.weights[self.arm]

        def terms(change: Floats) -> tuple[Floats, Floats]:
            excess = np.exp(change) * (self.excess / c)
            return -self.floor - excess, excess

        regression = block.once(self, lambda: Regression.of(self.design, self.whitener, self.arm))
        wanted = block.counts @ (regression.x * self.target).T
        return -terms(regression.refit(block, c, terms, pull=wanted)[0, :, self.arm])[0]


def _whitener(design: DesignMatrix, v: Floats, rows: slice, least: float) -> tuple[Floats, Ints]:
    """Also the places of the columns that it has."""
    hessian = across.total(lambda: design.gram(v, rows))
    if (whitener := newton.cholesky_whitener(hessian)) is not None:
        return whitener, np.arange(len(design))
    whitener, kept = newton.qr_whitener(newton.triangle_of(design, v, rows), least)
    return whitener, np.flatnonzero(kept)


def _step_length(excess: Floats, change: Floats, gain: float) -> float:
    """`gain` is how much the linear part of the loss falls over the whole step."""

    def longest(ends: Floats) -> tuple[float, bool]:
        return min(1, _LONGEST_RISE / max(ends[0], 1)), ends.max() > newton.SAFE_STEP

    def rises(length: float) -> bool:
        return across.decided(
            lambda: excess @ np.expm1(length * change), lambda rise: rise > length * gain, False
        )

    length, is_long = across.decided(
        lambda: np.array([change.max(initial=-np.inf), -change.min(initial=np.inf)]),
        longest,
        guess=(1, False),
        join=np.maximum,
    )
    while is_long and length > 1e-12 and rises(length):
        length /= 2
    return length


def calibrate(
    sample: Sample, columns: Sequence[int] | Ints, arm: slice, target: Floats, floor: float = 0
) -> Calibration:
    """The first of the columns is the intercept."""
    asked, c = DesignMatrix(sample.columns, columns), sample.weights[arm]

    def own_sums() -> tuple[Floats, float, float]:
        wanted = asked.project(target, sample.everyone) - floor * asked.project(c, arm)
        return wanted, target.sum(), c.sum()

    def state(design: DesignMatrix, excess: Floats, least: float) -> list[Any]:
        """The whitener and its columns, and the weighted sums of all that were asked for."""
        return across.together(
            lambda: _whitener(design, excess, arm, least),
            lambda: across.total(lambda: asked.project(excess, arm)),
        )

    wanted, total, size = across.total(own_sums)
    excess, fall = c * (wanted[0] / size), np.zeros(0)
    (whitener, kept), reached = state(asked, excess, newton.ALIASED)
    design, whitener = DesignMatrix(sample.columns, asked.index[kept]), whitener[:, kept]
    for _ in range(_MAX_STEPS):
        gradient = (wanted - reached)[kept]
        if np.abs(gradient).max() <= _SOLVED * total:
            break
        delta = whitener.T @ (whitener @ gradient)
        change = design.predict(delta, arm)
        fall = -_step_length(excess, change, float(wanted[kept] @ delta)) * change
        excess = excess * np.exp(-fall)
        if not across.decided(excess.sum, lambda own: 0 < own < 1e12 * total, True):
            reached = across.total(asked.project(excess, arm))
            break
        (whitener, _), reached = state(design, excess, newton.VANISHED)
    aliased = tuple(np.delete(asked.index, kept).tolist())
    separated = across.anywhere(bool((fall > 0.5).any()))
    gaps = (reached - wanted) / total
    return Calibration(
        sample, arm, target, floor, excess, gaps, design, whitener, aliased, separated
    )
