"""What to load from a table: the columns that are named, and some others that are clues."""

import codecs
import functools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from wate_dist import checks
from wate_dist.errors import InputError
from wate_dist.tables.columns import fold, tidy

EVERY_COLUMN = "*"
# "None" is absent: it is a common label, as in "Complications: None".
USUAL_NA_VALUES = frozenset(map(fold, ("NA", "N/A", "NaN", "NULL", "#N/A", "<NA>", ".")))
INDEX = "the index"  # a data frame's, if it has no name
IMPUTATION = {".imp", "_mi_m", "_mj", "_imputation_", "imputation_"}
# Each is matched against `words(name)`.
ENDPOINT = re.compile(r"^(paramcd|param|parameter|endpoint|etype|outcome)$")
PERSON = re.compile(
    r"^(id|pid|ptid|sid|uid|eid|mrn|seqn|mi id|patid|patno|usubjid|subjid"
    r"|(subject|subj|patient|pat|pt|person|participant|record|study|case) ?(id|no|nr|num|number)"
    r"|subject|patient|person|participant)$"
)
ENTRY = re.compile(r"^(t ?0|time ?0|(t|time)? ?(start|entry|enter|begin) ?(time)?)$")
PERHAPS_ENTRY = re.compile(r"start|entry|enter|begin|trunc|\bt ?0\b|\b(in|from|left|age)\b")

_MOST_COLUMNS, _FEWEST_COLUMNS = 60, 3
_MOST_CELLS = 10_000_000


def _encoding(given: object) -> str | None:
    try:
        return codecs.lookup(str(given)).name if given else None
    except (LookupError, ValueError) as error:
        raise InputError(f"Unknown encoding {given!r}. Try utf-8 or cp1252.") from error


def _delimiter(given: object) -> str | None:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(given), str(given))
    if given is not None and len(delimiter) != 1:
        raise InputError(f"delimiter must be one character, tab or space, not {given!r}.")
    return None if given is None else delimiter


def _date_format(given: object) -> str | None:
    if given is None or "%" in str(given):
        return None if given is None else str(given)
    if fold(given) not in ("dmy", "mdy", "ymd"):
        raise InputError(
            f"date_format must be dmy, mdy, ymd or a pattern such as %d/%m/%y, not {given!r}."
        )
    return fold(given)


def _na_values(given: object) -> dict[str, frozenset[str]]:
    if given is None:
        return {}
    by_column = given if isinstance(given, Mapping) else {EVERY_COLUMN: given}
    return {str(k): frozenset(map(fold, checks.as_list(codes))) for k, codes in by_column.items()}


@dataclass(frozen=True)
class Request:
    columns: tuple[str, ...]
    categorical: frozenset[str]  # their text stays as it is: ids and codes
    numeric: frozenset[str]
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    row_names: bool | None
    sheet: str | None
    na_values: dict[str, frozenset[str]]  # folded, by column
    date_format: str | None
    unpack_limit: float | None  # gigabytes
    ids: frozenset[str] = frozenset()  # the columns that only say which rows belong together

    @classmethod
    def of(
        cls,
        columns: Iterable[str],
        categorical: Iterable[str],
        numeric: Iterable[str],
        given: Mapping[str, Any],
    ) -> Self:
        decimal, row_names, sheet, limit = map(
            given.get, ("decimal", "row_names", "sheet", "unpack_limit")
        )
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
        na_values = _na_values(given.get("na_values"))
        # A column named in na_values must exist, or a slip would leave its codes in place.
        named = [name for name in na_values if name != EVERY_COLUMN]
        return cls(
            tuple(dict.fromkeys([*columns, *named])),
            frozenset(categorical),
            frozenset(numeric),
            _encoding(given.get("encoding")),
            _delimiter(given.get("delimiter")),
            decimal,
            None if row_names is None else checks.boolean("row_names", row_names),
            None if sheet is None else str(sheet),
            na_values,
            _date_format(given.get("date_format")),
            None if limit is None else checks.number("unpack_limit", limit, 0),
        )

    def missing_codes(self, column: str) -> frozenset[str]:
        """What the user says means missing in this column."""
        own = (codes for name, codes in self.na_values.items() if fold(name) == fold(column))
        return self.na_values.get(EVERY_COLUMN, frozenset()).union(*own)

    def missing_words(self, column: str) -> frozenset[str]:
        """What means missing in a file's untyped text. A list for all columns replaces ours."""
        usual = frozenset() if EVERY_COLUMN in self.na_values else USUAL_NA_VALUES
        return self.missing_codes(column) | usual | {""}


def words(name: str) -> str:
    """PatientID and patient_id both give "patient id"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.sub(r"[\W_]+", " ", spaced).strip().lower()


@functools.lru_cache(4096)  # a protocol asks of every column, for every analysis
def is_telling(name: str) -> bool:
    """Whether a column of this name may well show what a row is."""
    spelled = words(name)
    return (
        any(each.search(spelled) for each in (ENDPOINT, PERSON, ENTRY))
        or name.lower() in IMPUTATION
    )


def other_positions(header: Sequence[object], used: Collection[int], rows: int) -> dict[str, int]:
    """All of a small table's. Of a large one, those with telling names, and the outermost."""
    names = {i: tidy(name) for i, name in enumerate(header) if i not in used and tidy(name)}
    count = min(max(_MOST_CELLS // max(rows, 1), _FEWEST_COLUMNS), _MOST_COLUMNS)

    def rank(place: int) -> tuple[bool, int]:
        return not is_telling(names[place]), min(place, len(header) - 1 - place)

    chosen = sorted(sorted(names, key=rank)[:count]) if len(names) > count else names
    return {names[place]: place for place in chosen}
