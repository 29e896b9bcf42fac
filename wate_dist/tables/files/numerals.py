"""Columns of text from a file, turned into numbers where that is beyond doubt."""

from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.tables.coercion import merged_codes
from wate_dist.tables.columns import as_number
from wate_dist.tables.request import USUAL_NA_VALUES, Request

_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}'\N{RIGHT SINGLE QUOTATION MARK}"
_THOUSANDS = {".": "," + _SPACES, ",": "." + _SPACES}
_FEW_VALUES = 30  # as answers to one question have, and measurements do not


def _fitting_marks(values: pa.ChunkedArray, candidates: str) -> str:
    """The decimal marks under which every value is a number, with or without thousands marks."""

    def fits(decimal: str) -> bool:
        whole = rf"(\d+|[1-9]\d{{0,2}}([{_THOUSANDS[decimal]}]\d{{3}})+)"
        pattern = rf"(?i)^[-+]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[-+]?\d+)?|inf)$"
        return bool(pc.all(pc.match_substring_regex(values, pattern)).as_py())

    return "".join(filter(fits, candidates))


def _convert(values: pa.ChunkedArray, decimal: str) -> pa.ChunkedArray:
    with suppress(pa.ArrowInvalid):
        if decimal == ".":
            return values.cast(pa.float64())
    bare = pc.replace_substring_regex(values, rf"^\+|[{_THOUSANDS[decimal]}]", "")
    return pc.replace_substring(bare, ",", ".").cast(pa.float64())


def _blank(values: pa.ChunkedArray, words: Iterable[str]) -> pa.ChunkedArray:
    values = pc.replace_substring(pc.utf8_trim_whitespace(values), "\N{MINUS SIGN}", "-")
    missing = pc.is_in(pc.utf8_lower(values), pa.array(sorted({"", *words}), pa.string()))
    return pc.if_else(missing, None, values)


@dataclass(frozen=True)
class Habit:
    """What the rest of a file says about its decimal mark."""

    usual: str | None  # for its kind of file
    proofs: Counter[str] = field(default_factory=Counter)  # columns that only this mark fits

    @staticmethod
    def proofs_in(columns: Iterable[Iterable[str]]) -> Counter[str]:
        texts = (pa.chunked_array([list(column)], pa.string()) for column in columns)
        return Counter(_fitting_marks(_blank(text, USUAL_NA_VALUES), ".,") for text in texts)


def _clean(
    values: pa.ChunkedArray, name: str, request: Request, diagnostics: list[Diagnostic]
) -> pa.Array:
    words = request.missing_words(name)
    values = _blank(values, words)
    if not (others := USUAL_NA_VALUES - words):
        return values
    # A list in na_values replaces the usual words. But among numbers they cannot be labels.
    without = _blank(values, others)
    if name not in request.categorical and _fitting_marks(without, ".,"):
        return without
    codes = request.missing_codes(name)
    if without.null_count > values.null_count and {as_number(c) is None for c in codes} == {False}:
        kept = pc.unique(values.filter(pc.and_(without.is_null(), values.is_valid()))).to_pylist()
        diagnostics.append(
            Diagnostic(
                "missing_word_as_label",
                f"In column {name!r}, {listing(map(repr, kept))} was read as a label, since "
                "na_values replaces the usual list. If it means missing, add it to na_values.",
                name,
            )
        )
    return values


def _settle(values: pa.ChunkedArray, name: str, habit: Habit, wanted: Counter[str]) -> str:
    """The mark of a column that both fit, as they do "1,234" and "1.234"."""
    doubtful = values.filter(pc.match_substring_regex(values, "[.,]"))
    if not len(doubtful):
        return "."
    example = doubtful[0].as_py()
    proven = [m for m in ".," if wanted[m]] or [m for m in ".," if habit.proofs[m]]
    if habit.usual and habit.usual in example and proven != [","] and not wanted[","]:
        return habit.usual
    if len(proven) == 1:
        return proven[0]
    raise InputError(
        f"In column {name!r}, {example!r} could have a decimal mark or a thousands "
        "mark. Say which mark is the decimal one, with decimal=. or decimal=,"
    )


def type_columns(
    columns: Mapping[str, pa.ChunkedArray],
    request: Request,
    habit: Habit,
    diagnostics: list[Diagnostic],
) -> dict[str, pd.Series]:
    """Blank the missing values and parse the numbers. Other columns stay text."""
    cleaned = {name: _clean(values, name, request, diagnostics) for name, values in columns.items()}
    marks = {
        name: _fitting_marks(values, request.decimal or ".,")
        for name, values in cleaned.items()
        if name not in request.categorical
    }
    wanted = Counter(marks.values())
    everywhere = wanted + habit.proofs
    # Beside decimal points, "1,2" is a pair of answers. Where decimal commas are usual, an unused
    # column of codes such as 250.1 does not outweigh them.
    points = wanted["."] or everywhere["."] >= (1 if habit.usual else max(1, everywhere[","]))
    if points and not request.decimal:
        marks = {name: fitting for name, fitting in marks.items() if fitting != ","}
        del wanted[","]
    for name, fitting in marks.items():
        lone = fitting == "," and everywhere[","] == 1 and not request.decimal
        if lone and (habit.usual or len(cleaned[name].unique()) <= _FEW_VALUES):
            diagnostics.append(
                Diagnostic(
                    "guessed_decimal_mark",
                    f"The commas in column {name!r} were read as decimal marks. If they separate "
                    "answers, list it in categorical. If not, set decimal=, to say so.",
                    name,
                )
            )
        if fitting:
            mark = fitting if len(fitting) == 1 else _settle(cleaned[name], name, habit, wanted)
            text, cleaned[name] = cleaned[name], _convert(cleaned[name], mark)
            padded = pc.any(pc.match_substring_regex(text, r"^0\d")).as_py()
            if padded and len(text.unique()) > len(cleaned[name].unique()):
                diagnostics.append(merged_codes(name))
    return {name: values.to_pandas() for name, values in cleaned.items()}
