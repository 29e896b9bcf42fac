"""One part's columns, each with the type and the levels that it has in the whole table."""

import threading
import zlib
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from wate_dist.errors import Diagnostic, InputError
from wate_dist.stats import across
from wate_dist.stats.arrays import Ints
from wate_dist.tables.categories import to_factor
from wate_dist.tables.columns import Column, Dates, Factor, as_numbers, tidy
from wate_dist.tables.parts.identifiers import Hashed, identifiers
from wate_dist.tables.parts.pieces import Piece
from wate_dist.tables.parts.table import Parts, as_series, is_in_order, is_text, out_of_order
from wate_dist.tables.request import Request
from wate_dist.tables.series import read_series

_IDLE_SECONDS = 120


class _Labels(NamedTuple):
    codes: Ints  # for each row, its place in `labels`; or -1
    labels: list[Any]

    @classmethod
    def of(cls, column: pa.ChunkedArray) -> "_Labels":
        encoded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
        if not encoded.num_chunks:  # which older versions of pyarrow cannot combine
            return cls(np.empty(0, np.int64), [])
        own = encoded.unify_dictionaries().combine_chunks()
        return cls(
            own.indices.fill_null(-1).to_numpy().astype(np.int64), own.dictionary.to_pylist()
        )

    def counts(self) -> dict[Any, int]:
        counts = np.bincount(self.codes + 1, minlength=len(self.labels) + 1)[1:].tolist()
        return dict(zip(self.labels[: across.MOST_VALUES + 1], counts, strict=False))


Prepared = _Labels | Hashed | Column  # as far as a column can be read with no other part


def _arrays(prepared: Prepared) -> list[np.ndarray]:
    if isinstance(prepared, Hashed):
        return list(prepared)
    if isinstance(prepared, _Labels):
        return [prepared.codes, np.frombuffer(repr(prepared.labels).encode(), np.uint8)]
    local = [prepared.local] if isinstance(prepared, Dates) and prepared.local is not None else []
    return [as_numbers(prepared), *local]


def _added(first: dict[Any, int], second: dict[Any, int]) -> dict[Any, int]:
    counts = Counter(first)
    counts.update(second if len(first) <= across.MOST_VALUES else {})
    return counts


def _factor(own: _Labels, name: str, kind: pa.DataType, diagnostics: list[Diagnostic]) -> Factor:
    def of_all(counts: dict[Any, int]) -> tuple[dict[Any, int], Factor, list[Diagnostic]]:
        if len(counts) > across.MOST_VALUES:
            raise InputError(
                f"Column {name!r} has over {across.MOST_VALUES:,} different labels, which in a "
                "table in parts only id and cluster may have. If they are numbers or dates, store "
                "them as such."
            )
        # The most common spelling of a label comes first, and so is the one that is shown.
        labels = sorted(filter(counts.get, counts), key=counts.__getitem__, reverse=True)
        series, found = pd.Series([*labels, None], dtype=object), list[Diagnostic]()
        if pa.types.is_dictionary(kind):
            series = series.astype(pd.CategoricalDtype(list(counts), kind.ordered))
        return {k: i for i, k in enumerate(labels)}, to_factor(series, name, found), found

    places, factor, found = across.decided(own.counts, of_all, join=_added)
    if (
        pa.types.is_dictionary(kind)
        and kind.ordered
        and not across.everywhere(is_in_order(list(map(tidy, own.labels)), factor.listed))
    ):
        raise out_of_order(name)
    diagnostics += found
    return factor[np.array([*(places.get(label, -1) for label in own.labels), -1])[own.codes]]


class _Kept:
    """What this process has prepared for one analysis, as far as its budget allows.

    Passes go round the parts, so to evict the oldest would always evict the next that is needed.
    """

    def __init__(self) -> None:
        self._lock, self._timer = threading.Lock(), threading.Timer(0, self.clear)
        self.clear()

    def clear(self, owner: str = "") -> None:
        self._owner, self._size = owner, 0
        self.columns: dict[Hashable, Prepared] = {}

    def claim(self, owner: str) -> None:
        """A cluster's worker outlives the analysis, and is not told of its end."""
        with self._lock:
            self._timer.cancel()
            self._timer = threading.Timer(_IDLE_SECONDS, self.clear)
            self._timer.daemon = True
            self._timer.start()
            if owner != self._owner:
                self.clear(owner)

    def release(self) -> None:
        self._timer.cancel()
        self.clear()

    def offer(self, key: Hashable, prepared: Prepared, budget: float) -> None:
        size = sum(own.nbytes for own in _arrays(prepared))
        if self._size + size <= budget:
            self.columns[key], self._size = prepared, self._size + size


KEPT = _Kept()


class _Clues(Mapping[str, pd.Series]):
    """Unused columns, which are read only in the pass that looks at them."""

    def __init__(self, part: "Part", names: dict[str, str]) -> None:
        self._part, self._names, self._read = part, names, dict[str, pd.Series]()

    def __getitem__(self, name: str) -> pd.Series:
        if name not in self._read:
            self._read[name] = self._part.table.clue(self._part.pieces, self._names[name])
        return self._read[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


@dataclass(frozen=True)
class Part:
    table: Parts
    place: int | None = None  # None for the driver's, which has no rows
    owner: str = ""  # the analysis, for which prepared columns are kept
    budget: float = 0  # bytes
    checksums: dict[Hashable, int] = field(default_factory=dict)  # of the columns that were read

    @property
    def pieces(self) -> list[Piece]:
        return [] if self.place is None else self.table.parts[self.place]

    @property
    def index(self) -> pd.RangeIndex:
        """Of its rows in the whole table."""
        start = self.table.first_row(self.place or 0)
        return pd.RangeIndex(start, start + sum(piece.rows for piece in self.pieces))

    def _form(self, name: str, stored: str, request: Request) -> str:
        kind = self.table.type_of(stored)
        if name in request.ids:
            return "id"
        is_code = (
            pa.types.is_integer(kind) or pa.types.is_boolean(kind) or pa.types.is_decimal(kind)
        )
        has_labels = is_text(kind) or pa.types.is_dictionary(kind) or "binary" in str(kind)
        return "labels" if has_labels or (is_code and name in request.categorical) else "values"

    def _prepare(self, name: str, form: str, column: pa.ChunkedArray, request: Request) -> Prepared:
        if pa.types.is_nested(column.type) or pa.types.is_time(column.type):
            raise InputError(
                f"Column {name!r} is of the type {column.type}. Give a number, a date or a label."
            )
        if form == "id":
            return Hashed.of(column, request.missing_codes(name))
        if form == "labels":
            return _Labels.of(column)
        if not (pa.types.is_floating(column.type) or pa.types.is_temporal(column.type)):
            column = column.cast(pa.float64(), safe=False)  # whatever this part's values are
        return read_series(as_series(column).copy(), name, [])  # which frees Arrow's buffer

    def prepared(self, request: Request) -> dict[str, Prepared]:
        names = self.table.stored_names(request)
        forms = {name: self._form(name, stored, request) for name, stored in names.items()}
        keys = {name: (self.owner, self.place, name, form) for name, form in forms.items()}
        found = {name: own for name in names if (own := KEPT.columns.get(keys[name])) is not None}
        lacking = [name for name in names if name not in found]
        read = self.table.read(self.pieces, list({names[k]: 0 for k in lacking})) if lacking else {}
        for name in lacking:
            found[name] = own = self._prepare(name, forms[name], read[names[name]], request)
            sums = (zlib.crc32(np.ascontiguousarray(array).data) for array in _arrays(own))
            self.checksums[keys[name]] = sum(sums)
            if self.pieces:
                KEPT.offer(keys[name], own, self.budget)
        if read:
            del read
            pa.default_memory_pool().release_unused()  # or Arrow holds on to twice a part's size
        return found

    def column(
        self, name: str, own: Prepared, request: Request, diagnostics: list[Diagnostic]
    ) -> Column:
        if isinstance(own, Hashed):
            return identifiers(own, name, self.table.rows)
        if isinstance(own, _Labels):
            kind = self.table.type_of(self.table.stored_names(request)[name])
            return _factor(own, name, kind, diagnostics)
        return own

    def clues(self, request: Request) -> Mapping[str, pd.Series]:
        return _Clues(self, self.table.clues(request))
