"""Value labels: whether a labelled column holds categories or measurements."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.errors import Diagnostic
from wate_dist.tables.categories import categories, to_factor, with_labels
from wate_dist.tables.columns import Column, Numbers, as_number, tidy
from wate_dist.tables.series import read_series


def attach(series: pd.Series, labels: Mapping[Any, Any], name: str) -> Column | pd.Series:
    """A column with its file's value labels, if it has any."""
    named = {code: tidy(label) for code, label in labels.items() if tidy(label)}
    if not named:
        return series
    if pd.api.types.is_numeric_dtype(series) and isinstance(
        column := read_series(series, name, []), Numbers
    ):
        # Labels of special missing values, such as .a, have no number.
        numbers = {float(c): v for c, v in named.items() if not isinstance(c, str) and c == c}
        return replace(column, labels=numbers)
    coded = to_factor(series.astype("category"), name, [])
    return with_labels(coded, {tidy(code): label for code, label in named.items()})


def in_use(column: Numbers) -> dict[float, str]:
    """The labels of the codes that occur, in the codes' order."""
    if not column.labels:
        return {}
    codes = np.array(sorted(column.labels))
    return {code: column.labels[code] for code in codes[np.isin(codes, column.values)].tolist()}


def _repeats(labels: Mapping[float, str]) -> set[float]:
    """The codes whose label is the number itself, bare or with the unit that most of them have."""
    units = {}
    for code, label in labels.items():
        number, unit = re.split(r"(?<=\d)(?![\d.])|$", label, maxsplit=1)
        if as_number(number) == code:
            units[code] = unit.strip().casefold().removesuffix("s")
    shared = {unit for unit, count in Counter(units.values()).most_common(1) if count > 1}
    return {code for code, unit in units.items() if unit in {"", *shared}}


def interpret(column: Numbers) -> Column:
    """Categories if every value has a label that says more than its number; else numbers."""
    labels = in_use(column)
    whole = np.isin(column.values[~column.missing], list(labels)).all()
    if not labels or not whole or 2 * len(_repeats(labels)) > len(labels):
        return column
    if all(as_number(label) is not None for label in labels.values()):
        # Text that was encoded: the labels are the values, and the codes merely count them.
        return replace(categories(column), labelled=[])
    return replace(column, categorical=True)


def describe(labels: Mapping[float, str]) -> str:
    """The labels that say more than their codes; failing those, all."""
    repeats = _repeats(labels)
    telling = [code for code in labels if code not in repeats] or list(labels)
    pairs = [f"{tidy(code)} = {labels[code]}" for code in telling]
    # Codes for "refused" and the like stand at the ends.
    return ", ".join(pairs if len(pairs) <= 9 else [*pairs[:4], "...", *pairs[-4:]])


def about_codes(name: str, column: Numbers) -> Diagnostic | None:
    """The warning for categories whose codes an expression adds or ranks."""
    if not column.categorical or set(labels := in_use(column)) <= {0, 1}:
        return None
    return Diagnostic(
        "labelled_numbers",
        f"The codes of {name!r} were used as numbers: {describe(labels)}. If one means missing, "
        f"list it in na_values. If they are all measurements, put {name!r} in numeric.",
        name,
    )


def about(name: str, column: Numbers) -> Diagnostic | None:
    """The warning for labelled codes that are used as measurements."""
    if not (labels := in_use(column)):
        return None
    return Diagnostic(
        "labelled_numbers",
        f"Column {name!r} was read as numbers, though it has labelled values: {describe(labels)}. "
        f"If one means missing, list it in na_values. To settle the reading, put {name!r} in "
        "numeric or in categorical.",
        name,
    )
