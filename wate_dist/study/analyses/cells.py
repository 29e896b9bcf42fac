"""Stored rows hold what was returned. Read back, every replicate has a row for every cell."""

import numpy as np
import pandas as pd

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
