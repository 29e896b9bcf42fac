"""The rows that Table 1, the Love plot and the opening all share: the user's own variables."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from wate_dist.results.data import WeighingData
from wate_dist.results.records import Variable

_YES = ("1", "yes", "y", "true")


class BalanceRow(NamedTuple):
    key: str  # in the baseline tables
    label: str  # which can stand alone
    level: str | None  # if it stands under its variable's heading


def rows_of(result: WeighingData, variable: Variable) -> Iterator[BalanceRow]:
    """A category with two levels takes one row, since the other says the same."""
    title, is_labelled = result.labels.heading(variable.name), variable.name in result.labels.titles
    if variable.kind != "category":
        ones = " = 1" if variable.kind == "binary" and not is_labelled else ""
        yield BalanceRow(next(iter(variable.rows)), title + ones, None)
    elif len(variable.rows) > 2:
        yield from (
            BalanceRow(key, f"{title}: {level}", level) for key, level in variable.rows.items()
        )
    else:
        says_yes = [pair for pair in variable.rows.items() if pair[1].lower() in _YES]
        is_question = bool(says_yes) and not set(variable.rows.values()) & {"2"}
        key, level = says_yes[0] if is_question else list(variable.rows.items())[-1]
        yield BalanceRow(key, title if is_question and is_labelled else f"{title}: {level}", None)


def by_label(result: WeighingData, table: pd.DataFrame) -> pd.DataFrame:
    """One of the baseline tables, with those rows."""
    variables = result.later_baseline.get().variables
    rows = [row for variable in variables for row in rows_of(result, variable)]
    labels = pd.Index([row.label for row in rows], name="Characteristic")
    return table.reindex([row.key for row in rows]).set_axis(labels)


def standardized_differences(result: WeighingData) -> pd.DataFrame:
    table = by_label(result, result.later_baseline.get().smd)
    return table[table.abs().lt(float("inf")).all(axis=1)]
