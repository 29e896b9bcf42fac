"""Any column as categories."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.stats import across
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.tables import dates
from wate_dist.tables.columns import TRUTH, Column, Dates, Factor, sort_key, tidy

MANY_LEVELS = 50  # more than this suggests identifiers


def to_factor(series: pd.Series, name: str, diagnostics: list[Diagnostic]) -> Factor:
    """Categories in sorted order. Labels that differ only in spacing or case are one label."""
    try:
        codes, uniques = pd.factorize(series)
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"Column {name!r} holds lists or objects. Give one value a row."
        ) from error
    labels = [tidy(value) for value in uniques]
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    keys = labels if declared else [label.casefold() for label in labels]
    spellings: dict[str, list[str]] = {}
    for i in np.argsort(-np.bincount(codes[codes >= 0], minlength=len(labels)), kind="stable"):
        if keys[i] and labels[i] not in spellings.setdefault(keys[i], []):
            spellings[keys[i]].append(labels[i])
    merged = ["/".join(v) for key, v in spellings.items() if len(v) > 1 and key not in TRUTH]
    if merged:
        # Identifiers must not be repeated in a report.
        which = f" ({listing(merged, 4)})" if len(spellings) <= MANY_LEVELS else ""
        diagnostics.append(
            Diagnostic(
                "merged_labels",
                f"In column {name!r}, labels that differ only in letter case were read as "
                f"one{which}. If they are different, recode them, or make the column a pandas "
                "category.",
                name,
            )
        )
    position = {key: i for i, key in enumerate(sorted(spellings, key=sort_key))}
    renumbered = np.array([*(position.get(key, -1) for key in keys), -1])
    listed = list(map(tidy, series.cat.categories)) if declared else []
    levels, ordered = [spellings[k][0] for k in position], declared and series.cat.ordered
    return Factor(renumbered[codes], levels, declared, listed=listed, ordered=ordered)


def with_labels(coded: Factor, labels: Mapping[str, str]) -> Factor:
    """Name the levels by their value labels. Codes that share a label stay apart."""
    names = [labels.get(code) or code for code in coded.levels]
    pairs, uses = list(zip(coded.levels, names, strict=True)), Counter(names)
    levels = [name if uses[name] == 1 else f"{name} ({code})" for code, name in pairs]
    order = sorted(range(len(levels)), key=lambda i: sort_key(levels[i]))
    return Factor(coded.codes, levels, True, pairs).with_levels(order)


def _numbered(values: Floats, source: str | None) -> tuple[Ints, Floats]:
    """Each row's place among the distinct values of the whole table; and those values."""
    codes, own = pd.factorize(values, sort=True)
    if not across.in_parts():
        return codes, own
    every = across.distinct(own, source)
    if not np.isin(own, every).all():  # a wrong guess, after which no total counts
        return np.full(len(codes), -1), every
    return np.append(np.searchsorted(every, own), -1)[codes], every


def categories(column: Column) -> Factor:
    """The column's values as levels, all of which are in use."""
    if isinstance(column, Factor):
        return column.in_use()
    if isinstance(column, Dates):
        codes, days = _numbered(column.clock, None)
        return Factor(codes, dates.as_text(days), True)
    codes, values = _numbered(column.values, column.source)
    if column.origin == "condition":
        return Factor(codes, [str(bool(value)) for value in values], True)
    stored = np.float32 if column.origin == "single" else float
    factor = Factor(codes, [tidy(stored(value)) for value in values], True)
    labels = {tidy(stored(code)): label for code, label in column.labels.items()}
    return with_labels(factor, labels) if labels else factor
