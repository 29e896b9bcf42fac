"""The factors of a stored study, as columns of its tables."""

from typing import Any

import pandas as pd

from wate_dist.store.manifest import Manifest
from wate_dist.study.conditions.condition import Condition, column_names, level_text


def _column(levels: list[Any]) -> list[Any]:
    """Numbers stay numbers. Lists, and levels of mixed kinds, become text."""
    kinds = set(map(type, levels))
    return levels if kinds <= {int, float} or kinds == {bool} else list(map(level_text, levels))


def table_of(manifest: Manifest) -> pd.DataFrame:
    """A row for each condition, by key. Numbers ascend, and other levels keep their order."""
    conditions = [Condition(**stored) for stored in manifest.conditions.values()]
    columns: dict[str, list[Any]] = {
        "scenario": [each.scenario for each in conditions],
        "condition": [each.label for each in conditions],
    }
    for factor, name in column_names(manifest.factors).items():
        columns[name] = _column([each.values[factor] for each in conditions])
    table = pd.DataFrame(columns, index=list(manifest.conditions))
    return table.sort_values([name for name in table if name != "condition"], key=level_ranks)


def level_ranks(column: pd.Series) -> pd.Series:
    ranks, _ = pd.factorize(column, sort=pd.api.types.is_numeric_dtype(column))
    return pd.Series(ranks, column.index)


def with_factors(manifest: Manifest, rows: pd.DataFrame) -> pd.DataFrame:
    """Replace the keys in `scenario` by the scenario's name, the condition and its factors."""
    if not manifest.factors:
        return rows
    leading = table_of(manifest).loc[rows["scenario"]].set_axis(rows.index)
    return pd.concat([leading, rows.drop(columns="scenario")], axis=1)
