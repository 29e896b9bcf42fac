"""Finding the wanted columns in a file. Their names also settle its header row and sheet."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from wate_dist.errors import InputError, listing, unknown
from wate_dist.tables.columns import Column, fold, tidy
from wate_dist.tables.request import Request

SEARCHED_ROWS = 100
# A reader makes a Column itself where a series would lose labels or dates.
Columns = dict[str, pd.Series | Column]


class SeveralTables(InputError):
    def __init__(self, finding: str) -> None:
        super().__init__(finding)
        self.finding = finding

    def __str__(self) -> str:
        return f"{super().__str__()} Say which one, with sheet=."


@dataclass(frozen=True)
class Stored:
    columns: Columns  # the wanted ones, under the names that the request gives them
    titles: dict[str, str] = field(default_factory=dict)  # variable labels, by column
    others: dict[str, pd.Series] = field(default_factory=dict)  # see `tables.other_columns`


def matches(row: Iterable[object], request: Request) -> int:
    """How many of the wanted columns a row names."""
    return len({fold(name) for name in request.columns} & {fold(cell) for cell in row})


def header_rank(row: Sequence[object], request: Request) -> tuple[int, int]:
    """The header is the first row of highest rank: most wanted names, then most cells."""
    return matches(row, request), sum(bool(tidy(cell)) for cell in row)


def find_header(rows: Sequence[Sequence[object]], request: Request) -> int:
    found = [matches(row, request) for row in rows]
    if any(found):
        return found.index(max(found))
    return max(range(len(rows)), key=lambda i: header_rank(rows[i], request))


def positions(header: Sequence[object], request: Request) -> dict[str, int]:
    """Where each wanted column is: by its exact name, or else ignoring spacing and case."""
    places = {}
    for name in request.columns:
        found = [i for i, cell in enumerate(header) if tidy(cell) == tidy(name)]
        found = found or [i for i, cell in enumerate(header) if fold(cell) == fold(name)]
        if not found:
            raise unknown("column", name, filter(None, map(tidy, header)))
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
        places[name] = found[0]
    return places


def choose_sheet(headers: Mapping[str, Sequence[object]], request: Request) -> str:
    """The sheet or R object that has the wanted columns."""
    if not headers:
        raise InputError("The file holds no table. Check that it is the one you meant.")
    if request.sheet is not None:
        if request.sheet not in headers:
            raise unknown("sheet", request.sheet, headers)
        return request.sheet
    found = {name: matches(header, request) for name, header in headers.items()}
    best = [name for name, count in found.items() if count == max(found.values())]
    if len(best) > 1 and found[best[0]] == len(request.columns):
        finding = f"Several tables in the file have these columns: {listing(map(repr, best))}."
        raise SeveralTables(finding)
    return best[0]
