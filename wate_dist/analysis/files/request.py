"""What is wanted from a file, and the settings that say how to read it."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from wate_dist import checks
from wate_dist.analysis.options import Options
from wate_dist.errors import InputError

FILE_KEYS = ("encoding", "delimiter", "decimal", "na_values", "sheet")
# "None" is absent: it is a common label, as in "Complications: None".
_NA_VALUES = ("NA", "N/A", "NaN", "NULL", "#N/A", "<NA>", ".")


@dataclass(frozen=True)
class Request:
    columns: tuple[str, ...]
    labels: frozenset[str]  # columns whose text must stay as it is: ids and codes
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    na_values: frozenset[str]  # case-folded
    sheet: str | None

    @classmethod
    def of(cls, options: Options, given: Mapping[str, Any]) -> Self:
        encoding, delimiter, decimal, na_values, sheet = map(given.get, FILE_KEYS)
        try:
            encoding = encoding and codecs.lookup(encoding).name
        except LookupError as error:
            raise InputError(f"Unknown encoding {encoding!r}. Try utf-8 or cp1252.") from error
        delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
        if delimiter is not None and len(delimiter) != 1:
            raise InputError(f"delimiter must be one character, tab or space, not {delimiter!r}.")
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
        missing = _NA_VALUES if na_values is None else checks.as_list(na_values)
        return cls(
            tuple(options.stored_columns),
            frozenset(filter(None, [*options.categorical, options.cluster])),
            encoding,
            delimiter,
            decimal,
            frozenset(["", *(str(value).strip().casefold() for value in missing)]),
            None if sheet is None else str(sheet),
        )
