"""A weighted regression as an estimate in its own right, and not as a model behind one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.caching import cached
from wate_dist.stats.models.families import Family
from wate_dist.stats.models.glm import GLM, fit_glm
from wate_dist.stats.sample import Sample
from wate_dist.stats.variance.jackknife import delete_each_unit


def unscaling(sample: Sample, columns: Sequence[int]) -> Floats:
    """From coefficients of the sample's columns to those of the columns in their own units."""
    centre, spread = sample.units[list(columns)].T
    matrix = np.diag(1 / spread)
    matrix[0] -= centre / spread
    return matrix


@dataclass(frozen=True, eq=False)
class WeightedFit:
    model: GLM
    size: int  # the number of columns that were asked for

    @classmethod
    def of(
        cls, sample: Sample, columns: Sequence[int], rows: slice, y: Floats, family: Family
    ) -> Self:
        """Under the sample's weights."""
        return cls(fit_glm(sample, columns, rows, y, family), len(columns))

    @property
    def is_whole(self) -> bool:
        return len(self.model.whitener) == self.size and not self.model.separated

    @property
    def coefficients(self) -> Floats:
        return self.model.coef if self.is_whole else np.full(self.size, np.nan)

    @cached
    def pulls(self) -> Floats:
        """H^-1 x: how a residual moves the coefficients, (p, rows)."""
        model = self.model
        if not self.is_whole:
            return np.full((self.size, len(model.y)), np.nan)
        return model.whitener.T @ model.whitener @ model.design.at(model.rows)

    @cached
    def errors(self) -> Floats:
        """The residuals, without the weights."""
        return self.model.family.residual(self.model.y, self.model.mean[self.model.rows])

    def enlarged(self, sample: Sample) -> Floats:
        """The weighted residuals as the jackknife has them, when it deletes this sample's units."""
        if "_enlarged" not in vars(self):
            vars(self)["_enlarged"] = delete_each_unit(self.model, sample).residuals[0]
        return vars(self)["_enlarged"]
