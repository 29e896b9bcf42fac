"""The wanted columns of a file or data frame, read as their author means them."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from wate_dist.errors import Diagnostic, InputError, unknown
from wate_dist.stats import across
from wate_dist.stats.caching import Memo
from wate_dist.tables import coercion, dates, durations, labels
from wate_dist.tables.categories import MANY_LEVELS, categories, to_factor
from wate_dist.tables.columns import Column, Dates, Factor, Identifiers, Numbers, tidy
from wate_dist.tables.files.reading import read_file
from wate_dist.tables.missing_codes import blank_codes
from wate_dist.tables.parts.part import Part
from wate_dist.tables.parts.table import Parts
from wate_dist.tables.request import INDEX, Request, other_positions
from wate_dist.tables.series import read_series

_FEW_CODES = 20


@dataclass(frozen=True)
class Loaded:
    columns: dict[str, Column]
    index: pd.Index
    taken: frozenset[str]  # the names that a derived column cannot have
    request: Request
    titles: dict[str, str]  # variable labels, where a column has one
    others: Mapping[str, pd.Series]  # some of the unused columns: see `other_positions`
    memo: Memo | None = None  # of what several analyses of it can share
    size_in_all: int | None = None  # the rows of all parts, if this is one of several


def _as_frame(data: Any, request: Request) -> pd.DataFrame:
    if isinstance(data, Mapping):
        if data and all(map(pd.api.types.is_scalar, data.values())):
            raise InputError(
                "The table maps each column to a single value, and must give a list of values. "
                "Only a target may be given by its means."
            )
        return pd.DataFrame(data)
    if isinstance(data, pd.DataFrame):
        return data
    data = data.to_table() if hasattr(data, "get_fragments") else data  # a pyarrow dataset
    if not hasattr(data, "to_pandas"):
        raise InputError(
            "data must be a pandas, polars or pyarrow table, or the path of a file, "
            f"not a {type(data).__name__}."
        )
    try:
        return data.to_pandas()  # whole, since an Arrow table may carry its index as a column
    except (ValueError, TypeError, OverflowError, NotImplementedError):
        names = data.column_names if hasattr(data, "column_names") else data.columns
        wanted = set(map(tidy, request.columns))
        return data.select([name for name in names if tidy(name) in wanted]).to_pandas()


def _at(frame: pd.DataFrame, header: list[Any], place: int) -> pd.Series:
    """By name is the quicker way, where that is sure to mean one column."""
    name = header[place]
    is_plain = type(name) is str and frame.columns.is_unique and frame.columns.nlevels == 1
    return frame[name] if is_plain else frame.iloc[:, place]


def _series(frame: pd.DataFrame, header: list[Any], name: str) -> pd.Series:
    for spell in (str, tidy):
        wanted = spell(name)
        found = [i for i, column in enumerate(header) if spell(column) == wanted]
        if len(found) == 1:
            return _at(frame, header, found[0])
        if found:
            raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
    raise unknown("column", name, header)


def as_declared(column: Column, name: str, request: Request) -> Column:
    """The column as categories or as numbers, where the user says which."""
    if name in request.categorical:
        return replace(
            categories(column) if isinstance(column, Dates) else column, categorical=True
        )
    if name in request.numeric:
        numbers = coercion.measured(column, f"column {name!r}", request.date_format)
        if isinstance(numbers, Dates):
            return Numbers(numbers.values)
        return replace(numbers, categorical=False)
    return column


def _interpret(
    raw: pd.Series | Column, name: str, request: Request, diagnostics: list[Diagnostic]
) -> Column:
    declared = name in request.categorical
    if isinstance(raw, pd.Series):
        # Long ids would collide as floating-point numbers.
        exact = declared and raw.dtype.kind not in "Mf"
        raw = (to_factor if exact else read_series)(raw, name, diagnostics)
    codes, date_format = request.missing_codes(name), request.date_format
    column = blank_codes(raw, name, codes, date_format)
    if isinstance(column, Numbers) and name not in request.numeric:
        diagnostics += filter(None, [durations.diagnostic(name, column)])
    if isinstance(column, Factor) and not declared:
        column = dates.mended(column, name, diagnostics)
        levels, column = len(column.in_use().levels), coercion.typed(column, date_format)
        few = isinstance(column, Numbers) and levels <= MANY_LEVELS
        if few and len(categories(column).levels) < levels:
            diagnostics.append(coercion.merged_codes(name))
    if isinstance(column, Numbers) and not (declared or column.labels or name in request.numeric):
        column = coercion.dates_from_digits(column, name, date_format)
    if isinstance(column, Dates) and not isinstance(raw, Dates):
        # Now that they are dates, other spellings of a missing date show.
        diagnostics += filter(None, [dates.about_century(name, column, date_format)])
        column = blank_codes(column, name, codes, date_format)
    if isinstance(column, Numbers) and column.labels and name not in request.numeric:
        column = labels.interpret(column)
    return as_declared(column, name, request)


def _text_as_numbers(name: str) -> Diagnostic:
    return Diagnostic(
        "text_as_numbers",
        f"Column {name!r} is text that spells numbers, and was read as numbers. List it in "
        "categorical if they are codes, or in numeric to silence this.",
        name,
    )


def _about_text(
    raw: Mapping[str, pd.Series | Column], columns: Mapping[str, Column], request: Request
) -> Iterator[Diagnostic]:
    """In a data frame, unlike a file, digits may have been made text in order to be categories."""
    for name, series in raw.items():
        column, told = columns[name], name in request.numeric
        is_text = isinstance(series, pd.Series) and series.dtype.kind not in "iufb"
        is_text = is_text and pd.api.types.is_string_dtype(series)
        as_numbers = is_text and isinstance(column, Numbers) and not (told or column.categorical)
        if as_numbers and 2 < len(categories(column).levels) <= _FEW_CODES:
            yield _text_as_numbers(name)


def _others_of(frame: pd.DataFrame, header: list[Any], request: Request) -> dict[str, pd.Series]:
    """With the index, whose values repeat once tables have been stacked."""
    wanted = set(map(tidy, request.columns))
    used = [i for i, name in enumerate(header) if tidy(name) in wanted]
    places = other_positions(header, used, len(frame))
    others = {name: _at(frame, header, i) for name, i in places.items()}
    for level in range(frame.index.nlevels) if not isinstance(frame.index, pd.RangeIndex) else ():
        values = frame.index.get_level_values(level)
        others.setdefault(INDEX if values.name is None else tidy(values.name), pd.Series(values))
    return others


def _of_folder(
    raw: pd.Series | Column, name: str, request: Request, diagnostics: list[Diagnostic]
) -> Column:
    """Folders' names are text, in which zeros in front suggest codes."""
    if isinstance(raw, pd.Series) and pd.api.types.is_string_dtype(raw):
        raw = to_factor(raw, name, diagnostics)
    column = _interpret(raw, name, request, diagnostics)
    has_zeros = isinstance(raw, Factor) and any(re.fullmatch(r"0\d+", own) for own in raw.levels)
    if has_zeros and isinstance(column, Numbers) and name not in request.numeric:
        diagnostics.append(_text_as_numbers(name))
    return column


def _of_part(part: Part, request: Request, diagnostics: list[Diagnostic]) -> Loaded:
    prepared = part.prepared(request)
    diagnostics += () if across.part_number() else part.table.doubts(request)

    def column(name: str) -> Column:
        own = part.column(name, prepared[name], request, diagnostics)
        if isinstance(own, Identifiers):
            return own
        own = _of_folder(own, name, request, diagnostics)
        return replace(own, source=name) if isinstance(own, Numbers) else own

    columns = dict(zip(request.columns, across.each(column, request.columns), strict=True))
    taken, size = frozenset(columns), part.table.rows
    return Loaded(columns, part.index, taken, request, {}, part.clues(request), size_in_all=size)


def load(data: Any, request: Request, diagnostics: list[Diagnostic]) -> Loaded:
    """`data` is a table, a path or a URI. Doubts about the reading are added to `diagnostics`."""
    if isinstance(data, Part):
        return _of_part(data, request, diagnostics)
    parts, interpret = Parts.of(data, [request]), _interpret
    diagnostics += parts.doubts(request) if parts else ()
    if parts or isinstance(data, str | os.PathLike):
        if parts and not parts.is_one_file:
            stored, interpret = parts.whole(request), _of_folder
        else:
            stored = read_file(os.fspath(data), request, diagnostics)
        raw, titles, others = stored.columns, stored.titles, stored.others
        first = next(iter(raw.values()))
        index = pd.RangeIndex(len(first if isinstance(first, pd.Series) else first.missing))
        taken, typed = frozenset(raw), {}
    else:
        frame = _as_frame(data, request)
        header = frame.columns.tolist()
        raw = {name: _series(frame, header, name) for name in request.columns if len(frame)}
        index, taken = frame.index, frozenset(map(str, header))
        typed, titles, others = dict(raw), {}, _others_of(frame, header, request)
    if len(index) == 0:
        raise InputError("The table has no rows. Check that it is the one you meant.")
    columns = {
        name: interpret(raw.pop(name), name, request, diagnostics) for name in request.columns
    }
    diagnostics += _about_text(typed, columns, request)
    titles = {name: tidy(title) for name, title in titles.items() if tidy(title)}
    others = {name: series for name, series in others.items() if len(series) == len(index)}
    return Loaded(columns, index, taken, request, titles, others)
