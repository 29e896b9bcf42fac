"""The rows and columns of a user's table that enter the analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from wate_dist.analysis import expressions
from wate_dist.analysis.columns import (
    Column,
    Factor,
    check_implicit_category,
    present,
    read_column,
    require_numbers,
    tidy,
    to_factor,
)
from wate_dist.analysis.options import Options
from wate_dist.errors import InputError, counted, listing, unknown
from wate_dist.stats.arrays import Bools, Ints


@dataclass(frozen=True)
class Table:
    columns: dict[str, Column]
    rows: Ints  # positions in the user's table
    index: pd.Index  # of the user's whole table
    excluded: dict[str, int]  # rows left out, by reason

    def keep(self, rows: Bools, reason: str) -> Self:
        if rows.all():
            return self
        if not rows.any():
            raise InputError(
                f"No rows are left: all {len(rows):,} are {reason}. Keep more of them."
            )
        return replace(
            self,
            columns={name: column[rows] for name, column in self.columns.items()},
            rows=self.rows[rows],
            excluded=self.excluded | {reason: int((~rows).sum())},
        )


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, Mapping):
        data = pd.DataFrame(data)
    elif not isinstance(data, pd.DataFrame) and hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            "data must be a pandas, polars or pyarrow table, or the path of a file, "
            f"not a {type(data).__name__}."
        )
    if len(data) == 0:
        raise InputError("The table has no rows. Check that it is the one you meant.")
    return data


def _series(frame: pd.DataFrame, name: str) -> pd.Series:
    for spell in (str, tidy):
        found = [i for i, column in enumerate(frame.columns) if spell(column) == spell(name)]
        if len(found) == 1:
            return frame.iloc[:, found[0]]
        if found:
            raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
    raise unknown("column", name, frame.columns)


def _complete_rows(
    table: Table, checked: Mapping[str, Column], drop: bool, notes: list[str]
) -> Bools:
    complete, gaps = np.ones(len(table.rows), bool), []
    for name, column in checked.items():
        if not (usable := present(column)).all():
            complete &= usable
            gaps.append(f"{name!r} ({(~usable).sum():,})")
    if gaps:
        rows = counted(int((~complete).sum()), "row")
        found = f"{rows} with missing or infinite values in {listing(gaps)}"
        if not drop:
            raise InputError(f"The data has {found}. Fill them in, or set missing='drop'.")
        notes.append(
            f"Dropped {found}. The effects describe the complete rows; consider imputation "
            "if those differ from the rest."
        )
    return complete


def select(frame: pd.DataFrame, options: Options, notes: list[str]) -> Table:
    """Read the columns in use, derive the new ones, and keep the wanted, complete rows."""
    columns: dict[str, Column] = {}
    declared = {*options.categorical, options.cluster}
    for name in options.stored_columns:
        series = _series(frame, name)
        if isinstance(series.dtype, pd.CategoricalDtype):
            declared.add(name)
        read = to_factor if name in declared else read_column
        columns[name] = read(series, name, notes)

    wanted = options.underlying(
        [*options.analysed, *(options.subset.names if options.subset else ())]
    )
    for name, source in options.derive.items():
        if name in map(str, frame.columns):
            raise InputError(f"derive.{name} has the name of a column. Choose a new name.")
        if name in wanted:
            if late := [other for other in source.names if other not in columns]:
                raise InputError(f"derive.{name} uses {late[0]!r}. Derive that one before it.")
            values = expressions.evaluate(source, columns, len(frame))
            columns[name] = (
                to_factor(pd.Series(values), name, notes) if name in declared else values
            )

    table, drop = Table(columns, np.arange(len(frame)), frame.index, {}), options.missing == "drop"
    if options.subset:
        inside = expressions.evaluate(options.subset, columns, len(frame))
        known = _complete_rows(table, {options.subset.text: inside}, drop, notes)
        if not np.isin(inside[known], (0, 1)).all():
            raise options.subset.error("it must be a condition, such as age > 40")
        table = table.keep(known, "undecided by subset").keep(
            inside[known] == 1, "outside the subset"
        )

    for name in dict.fromkeys(options.predictors):
        column = table.columns[name]
        if isinstance(column, Factor) and name not in declared:
            numbers = column.numbers()  # its only words may have left with the subset
            if numbers is None:
                check_implicit_category(column, name)
            else:
                table.columns[name] = numbers
    for role in ("outcome", "sample_weights", "propensity_scores"):
        if name := getattr(options, role):
            table.columns[name] = require_numbers(table.columns[name], name, f"{role} column")
    checked = {name: table.columns[name] for name in options.analysed}
    return table.keep(_complete_rows(table, checked, drop, notes), "incomplete")
