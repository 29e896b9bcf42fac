"""A model's design matrix. It is a choice among a sample's columns, and is never copied whole."""

from collections.abc import Iterator, Sequence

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
