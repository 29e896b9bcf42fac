"""Ids of patients or clusters, of which a table in parts may have too many to list."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from wate_dist.errors import InputError
from wate_dist.stats import across
from wate_dist.stats.arrays import Ints
from wate_dist.tables.columns import Identifiers
from wate_dist.tables.parts.table import as_text

Keys = NDArray[np.uint64]
_AT_ONCE = 20_000_000  # keys that the driver compares in one pass


def keys_of(labels: Sequence[str] | NDArray[np.object_]) -> Keys:
    """Among 100 million labels, the chance that any two share a key is 1 in 3,700."""
    return pd.util.hash_array(np.asarray(labels, object), categorize=False)


class Hashed(NamedTuple):
    codes: Ints  # for each row, its place in `keys`; or -1
    keys: Keys  # distinct

    @classmethod
    def of(cls, column: pa.ChunkedArray, missing_codes: Collection[str]) -> "Hashed":
        if isinstance(column.type, pa.BaseExtensionType):  # such as a UUID
            column = column.cast(column.type.storage_type)
        if "binary" in str(column.type):
            column = pa.chunked_array(
                [[own and own.hex() for own in column.to_pylist()]], pa.string()
            )
        text = pc.utf8_lower(pc.utf8_trim_whitespace(as_text(column)))
        is_blank = pc.is_in(text, pa.array(["", *missing_codes], text.type))
        encoded = pc.if_else(is_blank, None, text).combine_chunks().dictionary_encode()
        codes = encoded.indices.fill_null(-1).to_numpy().astype(np.int64)
        return cls(codes, keys_of(encoded.dictionary.to_numpy(zero_copy_only=False)))


def _in_several(parts: list[Keys]) -> Keys:
    keys = np.concatenate(parts)
    parts.clear()
    keys.sort()
    return np.unique(keys[1:][keys[1:] == keys[:-1]])


def _spanning(keys: Keys, table_rows: int) -> Keys:
    """The driver looks at a share of the keys in each pass, to bound its memory."""
    count = across.total(len(keys)) if table_rows > _AT_ONCE else table_rows
    shares = max(1, -(-count // _AT_ONCE))

    def of_share(share: int) -> Keys:
        return across.decided(lambda: [keys[keys % shares == share]], _in_several)

    return np.sort(np.concatenate([of_share(share) for share in range(shares)]))


def identifiers(hashed: Hashed, name: str, table_rows: int) -> Identifiers:
    spanning = _spanning(hashed.keys, table_rows)
    if len(spanning) > across.MOST_VALUES:
        raise InputError(
            f"{len(spanning):,} values of {name!r} have rows in several parts of the table, and "
            f"the limit is {across.MOST_VALUES:,}. Sort or partition the table by that column."
        )
    places = np.searchsorted(spanning, hashed.keys)
    is_own = np.append(spanning, np.uint64(0))[places] != hashed.keys
    numbers = np.where(is_own, len(spanning) + is_own.cumsum() - 1, places)
    keys = np.append(spanning, hashed.keys[is_own])
    values = np.append(numbers, np.nan)[hashed.codes]
    return Identifiers(values, categorical=True, spanning=len(spanning), keys=keys)
