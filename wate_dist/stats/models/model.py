"""What the variance code needs from a fitted model, and that model's design matrix."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from wate_dist.stats.arrays import Floats, Ints

_CHUNK = 2**17  # values at a time, so that temporary arrays stay in cache


class DesignMatrix:
    """X, held as (p, n). `rows` is always the part of the sample that a product runs over."""

    def __init__(self, columns: Floats, index: Sequence[int] | Ints) -> None:
        self.columns, self.index = columns, np.asarray(index, np.int64)
        chosen = self.index.tolist()
        self._span = columns[: max(chosen, default=-1) + 1]
        self._whole = chosen == list(range(len(chosen)))

    def __len__(self) -> int:
        return len(self.index)

    def __reduce__(self) -> tuple[type, tuple[Floats, Ints]]:
        return DesignMatrix, (self.columns, self.index)  # or the span would travel as a copy

    def at(self, rows: slice | Ints) -> Floats:
        x = self._span[:, rows]
        return x if self._whole else x[self.index]

    def chunks(self, rows: slice, height: int = 1) -> Iterator[tuple[slice, Floats]]:
        """X piece by piece, each with its place within `rows`. `height` makes them shorter."""
        step, n = max(256, _CHUNK // (len(self) * height)), rows.stop - rows.start
        for start in range(0, n, step):
            stop = min(start + step, n)
            yield slice(start, stop), self.at(slice(rows.start + start, rows.start + stop))

    def predict(self, coef: Floats, rows: slice) -> Floats:
        """X coef: (..., p) to (..., rows)."""
        if not self._whole:
            coef, given = np.zeros((*coef.shape[:-1], len(self._span))), coef
            coef[..., self.index] = given
        return coef @ self._span[:, rows]

    def project(self, values: Floats, rows: slice) -> Floats:
        """X' values: (..., rows) to (..., p)."""
        sums = values @ self._span[:, rows].T
        return sums if self._whole else sums[..., self.index]

    def gram(self, v: Floats, rows: slice) -> Floats:
        """X' diag(v) X."""
        if len(v) * len(self) <= _CHUNK:
            x = self.at(rows)
            return (x * v) @ x.T
        total = np.zeros((len(self), len(self)))
        for part, x in self.chunks(rows):
            total += (x * v[part]) @ x.T
        return total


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
