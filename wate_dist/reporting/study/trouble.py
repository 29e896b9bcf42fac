"""Failures and other trouble in a study, in words."""

import pandas as pd

from wate_dist.errors import listing

_COUNTS = {
    "n_separated": "{:,} replicates had a separated fit",
    "n_rank_deficient": "{:,} replicates dropped a column",
    "failed_resamples": "{:,} resamples were left out",
    "irregular_resamples": "{:,} kept resamples were separated or dropped a column",
}


def trouble(table: pd.DataFrame) -> pd.DataFrame:
    """A line for each scenario and effect that had any, giving the most in any one cell."""
    lines = []
    for key, cells in table.groupby(["scenario", "effect"], sort=False):
        if "seconds" in cells:  # the user's analyses, whose methods may share names
            cells = cells.assign(
                method=(cells["specification"] + " " + cells["method"]).str.strip()
            )
        worst = cells.loc[cells.groupby("method", sort=False)["n_failed"].idxmax()]
        parts = [
            f"{listing(rows['method'])} failed in {rows['n_failed'].max():,} replicates ({reasons})"
            for reasons, rows in worst[worst["n_failed"] > 0].groupby("failures", sort=False)
        ]
        most = {column: cells[column].max() for column in _COUNTS if column in cells}
        parts += [_COUNTS[column].format(count) for column, count in most.items() if count]
        if parts:
            lines.append([*key, "; ".join(parts) + "."])
    return pd.DataFrame(lines, columns=["scenario", "effect", "trouble"])
