"""What the variance code needs from a fitted model."""

from typing import Protocol

from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.models.design import DesignMatrix


class Model(Protocol):
    """K linear predictors for each row, on one design, which solve sum_i x_i r_i = 0."""

    @property
    def design(self) -> DesignMatrix: ...

    @property
    def rows(self) -> slice:
        """The rows that it was fitted to."""

    @property
    def residuals(self) -> Floats:
        """r, (K, rows), with the case weights multiplied in."""

    def curvature(self, rows: slice | Ints) -> Floats:
        """V = -dr/d(predictor) for any rows of the sample, (K, K, rows). Zero if not fitted."""

    @property
    def whitener(self) -> Floats:
        """The Hessian H = sum_i V_i x_i x_i', as W with W'W = H^-1. It is (rank, K p)."""

    @property
    def aliased(self) -> tuple[int, ...]:
        """The columns that were dropped."""

    @property
    def separated(self) -> bool: ...
