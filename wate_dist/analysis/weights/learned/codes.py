"""`sparse_covariates`: thousands of codes, which stay sparse, and the balance of them all."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.pooling import mean_by_index
from wate_dist.analysis.record import Analysis, Evidence
from wate_dist.errors import Diagnostic, InputError, counted, listing
from wate_dist.results.records import BALANCED, CodeBalance
from wate_dist.stats.baseline import spread_by_chance
from wate_dist.stats.effects.weights import Weights
from wate_dist.tables.categories import categories
from wate_dist.tables.codes import Codes, read_codes

_DETERMINES = 0.5  # a correlation with the treatment, as in OHDSI's CohortMethod
_MANY_WITHOUT = 0.05  # of the patients
_BY_CHANCE = 4.5  # standard errors, which few of 10,000 differences pass


class SparseCovariates:
    """A file is read when it is first needed."""

    def __init__(self, given: Any) -> None:
        self._given, self._read = given, list[Codes]()
        self.name = os.fspath(given) if isinstance(given, str | os.PathLike) else "a table"

    @property
    def codes(self) -> Codes:
        if not self._read:
            self._read, self._given = [read_codes(self._given)], None
        return self._read[0]

    def of(self, table: Table, id_column: str | None) -> sparse.csr_array:
        """A row for each of the table's."""
        if table.memo and isinstance(self._given, str | os.PathLike):  # a protocol reads it once
            self._read = [table.memo.get("codes", 1, [self.name], lambda: self.codes)]
        matrix, ids = self.codes.matrix, self.codes.ids
        if ids is None:
            if matrix.shape[0] != len(table.index):
                raise InputError(
                    f"sparse_covariates has {counted(matrix.shape[0], 'row')}, and the data have "
                    f"{len(table.index):,}. Give a row for each of the data's, in the same order."
                )
            return (
                matrix
                if np.array_equal(table.rows, np.arange(len(table.index)))
                else matrix[table.rows]
            )
        if not id_column:
            raise InputError("A long table of sparse_covariates needs id, to match its patients.")
        own = categories(table.columns[id_column])
        rows = ids.get_indexer(own.levels)[own.codes]  # the last row, at -1, has no codes
        if (rows < 0).mean() > 0.5:
            raise InputError(
                f"Only {(rows >= 0).mean():.0%} of the patients in {id_column!r} are in "
                f"sparse_covariates, whose first column has ids such as {ids[0]!r}. Use the same "
                "ids in both. If the others have no codes, give each a row with the value 0."
            )
        return matrix[rows % matrix.shape[0]]


@dataclass(frozen=True)
class CodeEvidence(Evidence):
    table: pd.DataFrame
    limits: dict[str, float]  # by estimand: the largest difference that is no sign of trouble
    without: float  # the share of patients who have no code

    @classmethod
    def of(cls, layout: Layout, weights: Weights, x: sparse.csr_array, names: pd.Index) -> Self:
        sample, back = layout.sample, np.argsort(layout.sample.order)
        shares = (np.vstack([sample.weights, weights.w])[:, None] * sample.z)[..., back]
        sizes = shares[0].sum(axis=1)
        shares /= shares.sum(axis=-1, keepdims=True)
        means = np.array([own @ x for own in shares])  # (1 + E, A, codes)
        squares, arms = shares[0] @ x.power(2), (sizes / sizes.sum())[:, None]
        overall = (arms * means[0]).sum(axis=0)
        spread = (arms * squares).sum(axis=0) - overall**2
        gaps = np.ptp(means, axis=1) if layout.arms.several else means[:, 0] - means[:, 1]
        with np.errstate(all="ignore"):
            differences = gaps / np.sqrt((squares - means[0] ** 2).mean(axis=0).clip(0))
            each = (means[0] - overall) * np.sqrt(arms / (1 - arms) / spread)
        columns = dict(zip(["unweighted", *layout.spec.estimands], differences, strict=True))
        table = pd.DataFrame(columns | {"correlation": np.abs(each).max(axis=0)}, names)
        chance = _BY_CHANCE * spread_by_chance(weights.effective_sizes)
        limits = dict(zip(layout.spec.estimands, chance.clip(BALANCED), strict=True))
        return cls(table[spread > 1e-12], limits, float(np.mean(np.diff(x.indptr) == 0)))

    def over_splits(self, parts: Sequence[Self]) -> Self:
        return replace(self, table=mean_by_index([part.table for part in parts]))

    def pooled(self, parts: Sequence[Self], units: int) -> Self:
        return self.over_splits(parts)

    def _over(self, column: str, limit: float) -> str:
        sizes = self.table[column].abs().sort_values(ascending=False, kind="stable")
        return listing((f"{name!r} ({size:.2f})" for name, size in sizes[sizes > limit].items()), 5)

    def determining(self) -> str:
        return self._over("correlation", _DETERMINES)

    def _diagnostics(self) -> Iterator[Diagnostic]:
        if self.without > _MANY_WITHOUT:
            yield Diagnostic(
                "patients_without_codes",
                f"{self.without:.0%} of the patients have no sparse covariate at all. If their "
                "codes were lost, or their ids are spelt otherwise there, the effects are "
                "confounded. Check both tables.",
            )
        if named := self.determining():
            yield Diagnostic(
                "codes_determine_treatment",
                f"These codes have a correlation of over {_DETERMINES} with the treatment: "
                f"{named}. They may record the treatment itself, which ruins the overlap. Remove "
                "those that do.",
            )
        for estimand, limit in self.limits.items():
            if named := self._over(estimand, limit):
                yield Diagnostic(
                    "imbalance",
                    f"Under {estimand}, the standardized difference is over {BALANCED} for the "
                    f"codes {named}. If those are confounders, some bias may remain.",
                    f"codes {estimand}",
                )

    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return tuple(self._diagnostics())

    def record(self, analysis: Analysis) -> CodeBalance:
        return CodeBalance(self.table)
