"""Ways in which a correct summary can mislead."""

from collections.abc import Iterator

import pandas as pd

from wate_dist.errors import counted, listing
from wate_dist.store.manifest import Manifest
from wate_dist.study.remarks import named

_MARK = "\N{DAGGER}"


def peer_keys(manifest: Manifest) -> list[str]:
    """Cells that agree in these columns are compared with each other."""
    keys = ["scenario", *(["condition"] if manifest.factors else []), "effect", "estimand"]
    return [*keys, "specification"] if manifest.is_grid else keys


def is_unequal(manifest: Manifest, table: pd.DataFrame) -> pd.Series:
    """The cells that lack some replicates which their peers have."""
    peers = [table[key] for key in peer_keys(manifest) if key in table]
    completed = table["n_completed"]
    differ = (completed > table["n_common"]).groupby(peers).transform("any")
    computed = (table["n_used"] + table["n_failed"]).groupby(peers).transform("max")
    return differ & (completed > 0) & (completed < computed)


def marked(names: pd.Series, unequal: pd.Series, groups: list[pd.Series]) -> pd.Series:
    """The names, with a mark throughout each group that has an unequal cell."""
    return names.mask(unequal.groupby(groups).transform("any"), names + _MARK)


def method_names(manifest: Manifest, cells: pd.DataFrame) -> pd.Series:
    if manifest.is_grid:
        return cells["method"]
    return cells["specification"] + ": " + cells["method"]


def in_words(manifest: Manifest, table: pd.DataFrame) -> Iterator[str]:
    if len(unequal := table[is_unequal(manifest, table)]):
        worst = unequal.loc[unequal["n_completed"].idxmin()]
        yield (
            f"The comparison is unequal: {listing(method_names(manifest, unequal).unique(), 4)} "
            f"({_MARK}) completed as few as {worst['n_completed']:,} replicates, and others more. "
            "A method that fails on the hard data sets looks better than it is. The report and "
            "common_summary() compare the methods on the replicates that all completed."
        )
    if len(heavy := table[table["n_outliers"] > 0]):
        worst = heavy.loc[heavy["n_outliers"].idxmax()]
        yield (
            f"In {counted(len(heavy), 'cell')}, outliers make most of the variance, as "
            f"{worst['n_outliers']:,} do for {worst['estimand']} by "
            f"{method_names(manifest, heavy)[worst.name]}. They may make the whole bias and RMSE "
            "too, whose Monte Carlo errors are then too small. See n_outliers, and replicates()."
        )
    judged = table[table["esd_n"] > 2]
    is_constant = judged["esd"] <= 1e-12 * (judged["truth"] + judged["bias"]).abs().fillna(1)
    by = judged["condition" if manifest.factors else "scenario"]
    if len(alike := by[is_constant.groupby([judged["scenario"], by]).transform("all")].unique()):
        where = named(alike) if manifest.factors else listing(alike)
        yield (
            f"Every replicate gave the same estimates in {where}, "
            "so the data sets are probably identical. The generator must draw from its rng, and "
            "must not set a seed of its own."
        )
