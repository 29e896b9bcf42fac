"""A table as its parts, with one type for each column."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wate_dist.errors import Diagnostic, InputError
from wate_dist.tables.files import header
from wate_dist.tables.parts.pieces import MOST_ROWS, Piece, damaged, pieces_of
from wate_dist.tables.request import Request, other_positions

# Small pieces are joined, so that a table has about so many parts, or parts of about so many rows.
_PARTS, _ROWS = 64, 400_000


def is_text(kind: pa.DataType) -> bool:
    tests = (pa.types.is_string, pa.types.is_large_string, pa.types.is_string_view)
    return any(test(kind) for test in tests)


def _common_type(name: str, pieces: Sequence[Piece]) -> pa.DataType:
    """Integers beside floats are floats. Numbers beside text are text, which may spell numbers."""
    by_type = {piece.schema.field(name).type: piece.name for piece in reversed(pieces)}
    declared = [kind for kind in by_type if pa.types.is_dictionary(kind)]
    kinds = {kind.value_type if kind in declared else kind for kind in by_type} - {pa.null()}
    is_number = (
        pa.types.is_integer,
        pa.types.is_floating,
        pa.types.is_boolean,
        pa.types.is_decimal,
    )
    if any(map(is_text, kinds)):
        common = pa.large_string()
    elif len(kinds) == 1:
        (common,) = kinds
    elif kinds and all(map(pa.types.is_integer, kinds)):
        common = pa.int64()
    elif all(any(test(kind) for test in is_number) for kind in kinds):
        common = pa.float64()
    else:
        try:
            schemas = [pa.schema({name: kind}) for kind in kinds]
            common = pa.unify_schemas(schemas, promote_options="permissive").field(0).type
        except pa.ArrowException as error:
            found = " and ".join(f"{kind} in {own}" for kind, own in by_type.items())
            raise InputError(f"Column {name!r} is {found}. Give it one type.") from error
    return pa.dictionary(pa.int32(), common, declared[0].ordered) if declared else common


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A whole number has all its digits, though it was stored as a float."""
    if not pa.types.is_floating(column.type):
        return column.cast(pa.large_string())
    is_whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), 2.0**63))
    digits = pc.if_else(is_whole, column, 0).cast(pa.int64()).cast(pa.large_string())
    return pc.if_else(
        pc.is_nan(column), None, pc.if_else(is_whole, digits, column.cast(pa.large_string()))
    )


def is_in_order(own: Sequence[Any], every: Sequence[Any]) -> bool:
    remaining = iter(every)
    return all(label in remaining for label in own)


def out_of_order(name: str) -> InputError:
    return InputError(
        f"The parts list the ordered categories of {name!r} differently, so their order is "
        "unknown. Write every part with the same list, or with no order."
    )


def _cast(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    plain = kind.value_type if pa.types.is_dictionary(kind) else kind
    if pa.types.is_floating(column.type) and (
        is_text(plain) or column.type == pa.float32() != plain
    ):
        column = as_text(column)  # so that a single-precision 0.3 equals the other parts'
    if pa.types.is_dictionary(kind) and not pa.types.is_dictionary(column.type):
        column = column.cast(kind.value_type).dictionary_encode()
    # Integers beyond 2^53 lose digits as floats, as they do in a table that is read whole.
    return column.cast(kind, safe=not pa.types.is_floating(kind))


def as_series(column: pa.ChunkedArray) -> pd.Series:
    return column.to_pandas(date_as_object=False, integer_object_nulls=True)


@dataclass(frozen=True)
class Parts:
    pieces: Sequence[Piece]  # which all have rows

    @classmethod
    def of(cls, data: Any, requests: Iterable[Request], is_parquet: bool = False) -> Self | None:
        """None unless the data can be read in parts."""

        def named(names: list[str]) -> list[str]:
            return list(
                {names[i]: 0 for own in requests for i in header.positions(names, own).values()}
            )

        if (
            pieces := data.pieces if isinstance(data, Parts) else pieces_of(data, is_parquet, named)
        ) is None:
            return None
        if not (pieces := [piece for piece in pieces if piece.rows]):
            raise InputError("The table has no rows. Check that it is the one you meant.")
        return cls(pieces)

    @property
    def is_one_file(self) -> bool:
        return self.pieces[0].is_of_lone_file

    @cached_property
    def rows(self) -> int:
        return sum(piece.rows for piece in self.pieces)

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for piece in self.pieces for name in piece.schema.names))

    @cached_property
    def parts(self) -> list[list[Piece]]:
        """They depend on the table alone, so every back end adds the same shares."""
        parts, size, enough = list[list[Piece]](), MOST_ROWS, min(self.rows / _PARTS, _ROWS)
        for piece in self.pieces:
            if size >= enough or size + piece.rows > MOST_ROWS:
                parts.append([])
                size = 0
            parts[-1].append(piece)
            size += piece.rows
        return parts

    def first_row(self, place: int) -> int:
        return sum(piece.rows for piece in itertools.chain(*self.parts[:place]))

    def name_of(self, place: int) -> str:
        first, *others = self.parts[place]
        return f"{first.name} to {others[-1].name}" if others else first.name

    def stored_names(self, request: Request) -> dict[str, str]:
        return {name: self.names[i] for name, i in header.positions(self.names, request).items()}

    def clues(self, request: Request) -> dict[str, str]:
        """The stored names of some unused columns: see `other_positions`."""
        used = header.positions(self.names, request).values()
        return {k: self.names[i] for k, i in other_positions(self.names, used, self.rows).items()}

    @cached_property
    def _types(self) -> dict[str, pa.DataType]:
        return {}

    def type_of(self, name: str) -> pa.DataType:
        if name not in self._types:
            for piece in (piece for piece in self.pieces if name not in piece.schema.names):
                raise InputError(
                    f"{piece.name} lacks the column {name!r}, which other parts have. Write it "
                    "there too, with missing values if need be, or leave that part out."
                )
            self._types[name] = _common_type(name, self.pieces)
        return self._types[name]

    def read(self, pieces: Sequence[Piece], names: list[str]) -> dict[str, pa.ChunkedArray]:
        types, chunks = {name: self.type_of(name) for name in names}, dict[str, list[pa.Array]]()
        for piece in pieces:
            try:
                table = piece.read(names)
                for name, kind in types.items():
                    chunks.setdefault(name, []).extend(_cast(table[name], kind).chunks)
            except (ConnectionError, TimeoutError, MemoryError):
                raise  # which another attempt may not meet
            except Exception as error:  # each source has exceptions of its own
                raise damaged(piece.name, error) from error
            if len(table) != piece.rows:
                raise changed(piece.name)
        return {name: pa.chunked_array(chunks.pop(name, []), kind) for name, kind in types.items()}

    def doubts(self, request: Request) -> Iterator[Diagnostic]:
        saved = (self.pieces[0].schema.pandas_metadata or {}).get("columns", ())
        categories = {own["name"] for own in saved if own.get("pandas_type") == "categorical"}
        for name, stored in self.stored_names(request).items():
            kind = self.type_of(stored)
            if (
                stored in categories
                and pa.types.is_primitive(kind)
                and name not in request.categorical | request.numeric
            ):
                yield Diagnostic(
                    "category_as_numbers",
                    f"Column {name!r} was saved from a pandas category, but Parquet holds it as "
                    "plain numbers, and so it was read. List it in categorical, or in numeric to "
                    "silence this.",
                    name,
                )
            kinds = {piece.schema.field(stored).type: piece.name for piece in reversed(self.pieces)}
            numbers = [own for own in kinds if pa.types.is_primitive(own) and own != pa.null()]
            is_code = name in request.categorical and any(map(is_text, kinds))
            if (numbers and is_code) or (pa.float32() in kinds and len(numbers) > 1):
                found = " and ".join(f"{own} in {where}" for own, where in kinds.items())
                yield Diagnostic(
                    "mixed_types",
                    f"Column {name!r} is {found}. Values match only if they are spelt alike, "
                    "which 7 and 007 are not. Give it one type, or check that they do.",
                    name,
                )

    def clue(self, pieces: Sequence[Piece], name: str) -> pd.Series:
        """No unused column may block an analysis."""
        with suppress(InputError, pa.ArrowException):
            if not pa.types.is_nested(self.type_of(name)):
                return as_series(self.read(pieces, [name])[name])
        return pd.Series(float("nan"), range(sum(piece.rows for piece in pieces)))

    def whole(self, request: Request) -> header.Stored:
        names = self.stored_names(request)
        read = self.read(self.pieces, list(dict.fromkeys(names.values())))
        for stored, column in read.items():
            if pa.types.is_dictionary(column.type) and column.type.ordered:
                lists = [chunk.dictionary.to_pylist() for chunk in column.chunks]
                every = list(dict.fromkeys(itertools.chain(*lists)))
                if not all(is_in_order(own, every) for own in lists):
                    raise out_of_order(stored)
        series = {stored: as_series(read.pop(stored)).copy() for stored in list(read)}
        others = {k: self.clue(self.pieces, stored) for k, stored in self.clues(request).items()}
        pa.default_memory_pool().release_unused()
        return header.Stored({k: series[stored] for k, stored in names.items()}, others=others)


def changed(name: str) -> InputError:
    return InputError(
        f"{name} changed while the table was being analysed, so there is no result. Run the "
        "analysis again on a copy that nothing writes to, and that gives the same rows each time."
    )
