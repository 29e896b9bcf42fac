"""Stored rows hold what was returned. Read back, every replicate has a row for every cell."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from wate_dist.errors import InputError
from wate_dist.stats.status import Status
from wate_dist.store.manifest import AXES

_ANALYSIS = ["effect", "specification"]
_MOST_ADDED = 5_000_000


def fill_cells(rows: pd.DataFrame) -> pd.DataFrame:
    """One scenario's rows, by replicate and then by cell."""
    failed = rows["estimand"] == ""
    # An analysis that has always failed keeps its nameless row.
    named = ~failed | failed.groupby([rows[key] for key in _ANALYSIS]).transform("all")
    cells = rows[named].drop_duplicates(list(AXES))[["scenario", *AXES, "scale"]]
    cells = rows[_ANALYSIS].drop_duplicates().merge(cells)  # in the order of the analyses
    replicates = rows[["replicate"]].drop_duplicates()
    if len(cells) * len(replicates) > max(_MOST_ADDED, 10 * len(rows)):
        raise InputError(
            f"The analyses gave {len(cells):,} different estimands and methods. Their labels must "
            "be the same in every replicate, and must not hold an estimate or a seed."
        )
    full = replicates.merge(cells, how="cross")
    full = full.merge(rows.drop(columns=["scenario", "scale"]), "left", on=[*AXES, "replicate"])
    keys = [*_ANALYSIS, "replicate"]
    reasons = full[keys].merge(rows.loc[failed, [*keys, "status"]], "left")["status"]
    reasons = np.where(reasons.isna(), Status.NOT_RETURNED.label, reasons)
    return full.assign(status=full["status"].where(full["status"].notna(), reasons))[rows.columns]


def by_replicate(table: pa.Table, replicates: int) -> dict[str, NDArray[Any]]:
    """Each column as (cells, replicates). Usually every replicate has the same rows already."""

    def shaped(columns: Iterable[tuple[Any, Any]]) -> dict[str, NDArray[Any]]:
        return {name: values.to_numpy().reshape(replicates, -1).T for name, values in columns}

    if len(table) % replicates == 0:
        found = shaped(zip(table.column_names, table.columns, strict=True))
        same_cells = all((found[key] == found[key][:, :1]).all() for key in AXES)
        if same_cells and (found["replicate"] == found["replicate"][0]).all():
            return found
    return shaped(fill_cells(table.to_pandas()).items())
