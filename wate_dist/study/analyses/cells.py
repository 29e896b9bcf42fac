"""The stored rows of the user's analyses, which may differ between replicates, as a rectangle."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from wate_dist.errors import InputError
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.status import Status
from wate_dist.store.manifest import AXES, Manifest

FIGURES = ("estimate", "se", "ci_low", "ci_high")
_MOST_ADDED = 5_000_000


def _coded(column: pa.ChunkedArray) -> tuple[Ints, NDArray[Any]]:
    encoded = column.combine_chunks().dictionary_encode()
    return encoded.indices.to_numpy().astype(np.int64), np.array(
        encoded.dictionary.to_pylist(), object
    )


def _places(column: pa.ChunkedArray, order: list[str]) -> Ints:
    codes, labels = _coded(column)
    return np.array([order.index(label) for label in labels])[codes]


@dataclass(frozen=True)
class Cells:
    """Arrays are (cells, replicates). A call is one analysis of one data set."""

    table: pa.Table
    keys: dict[str, NDArray[Any]]  # by column, for each cell
    replicates: Ints
    row: Ints  # in the table, or -1
    status: NDArray[Any]  # empty where the call has not been made yet

    @classmethod
    def of(cls, table: pa.Table, manifest: Manifest) -> Self:
        analyses, effects = (manifest.configuration[key] for key in ("analyses", "effects"))
        caller = _places(table["effect"], effects) * len(analyses)
        caller += _places(table["specification"], analyses)
        (estimand, labels), (method, methods) = (_coded(table[k]) for k in ("estimand", "method"))
        replicates, place = np.unique(table["replicate"].to_numpy(), return_inverse=True)

        # A failed call has one row with no label. It is a cell only if every call has failed.
        is_failure = (labels == "")[estimand]
        named = np.flatnonzero(~is_failure | ~np.isin(caller, caller[~is_failure]))
        cell = pd.factorize(((caller * len(labels) + estimand) * len(methods) + method)[named])[0]
        first = named[np.unique(cell, return_index=True)[1]]
        if len(first) * len(replicates) > max(_MOST_ADDED, 10 * len(table)):
            raise InputError(
                f"The analyses gave {len(first):,} different estimands and methods. Their labels "
                "must be the same in every replicate, and must not hold an estimate or a seed."
            )
        row = np.full((len(first), len(replicates)), -1)
        row[cell, place[named]] = named
        order = np.argsort(caller[first], kind="stable")
        first, row = first[order], row[order]

        codes, statuses = _coded(table["status"])
        of_calls = np.full((len(effects) * len(analyses), len(replicates)), "", object)
        of_calls[caller, place] = np.where(is_failure, statuses[codes], Status.NOT_RETURNED.label)
        status = np.where(row < 0, of_calls[caller[first]], statuses[codes[row]])
        keys = {name: np.array(table[name].take(first).to_pylist(), object) for name in AXES}
        return cls(table, keys, replicates, row, status)

    def numbers(self, column: str) -> Floats:
        return np.append(self.table[column].to_numpy(), np.nan)[self.row]

    def lacks(self, column: str) -> Bools:
        """Whether the analysis returned the row without this column, as opposed to with NaN."""
        return np.append(self.table[column].is_null().to_numpy(), False)[self.row]

    @property
    def further(self) -> list[str]:
        """The numeric columns that the analyses added. Their order does not depend on the files."""
        names = self.table.column_names
        return sorted(names[names.index("scale") + 1 :])

    def scales(self) -> tuple[NDArray[Any], Bools]:
        """Each cell's usual scale, and whether it varies. A failed row seldom states its scale."""
        codes, labels = _coded(self.table["scale"])
        weights = np.where(self.status == Status.OK.label, 1, 1e-9) * (self.row >= 0)
        votes = np.array(
            [(weights * (codes[self.row] == k)).sum(axis=1) for k in range(len(labels))]
        )
        return labels[votes.argmax(axis=0)], (votes >= 1).sum(axis=0) > 1

    def frame(self, scenario: str) -> pd.DataFrame:
        """A row for each cell of each call that was made, by replicate."""
        place, cell = np.nonzero((self.status != "").T)
        columns: dict[str, Any] = {"scenario": scenario}
        columns |= {name: labels[cell] for name, labels in self.keys.items()}
        columns["replicate"] = self.replicates[place]
        columns |= {name: self.numbers(name)[cell, place] for name in FIGURES}
        columns["status"] = self.status[cell, place]
        columns["p_value"] = self.numbers("p_value")[cell, place]
        columns["scale"] = self.scales()[0][cell]
        return pd.DataFrame(columns | {k: self.numbers(k)[cell, place] for k in self.further})
