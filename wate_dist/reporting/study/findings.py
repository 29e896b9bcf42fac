"""The head of a study's report. No sentence ranks what Monte Carlo error could reverse."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wate_dist.errors import counted, listing
from wate_dist.reporting.study import digest
from wate_dist.results.labels import series
from wate_dist.stats.methods import METHODS
from wate_dist.study import pitfalls, verdicts
from wate_dist.study.measures import Z95
from wate_dist.study.summary import Summary

_LEAST_SHARE = 0.95  # of the replicates of every cell, for a method to be ranked


def judged(summary: Summary) -> tuple[pd.DataFrame, list[str]]:
    """The cells by which methods are ranked, and any word on which those are."""
    table = summary.table
    if not summary.manifest.is_grid:
        return table, []
    if (consistent := verdicts.consistent(table)).any():
        return table[consistent], ["This counts the cells in which the estimator is consistent."]
    return table, ["The estimator is consistent in no cell, so coverage reflects bias too."]


def _unreliable(cells: pd.DataFrame) -> list[str]:
    """Methods that give coverage somewhere, and often fail somewhere."""
    covering = cells[cells["coverage_pct"].notna()]
    is_silent = cells["estimand"] == ""  # the analysis failed in every replicate of a condition
    is_short = cells["coverage_pct_n"] < _LEAST_SHARE * (cells["n_used"] + cells["n_failed"])
    is_short &= cells["estimand"].isin(covering["estimand"])
    failing = covering["name"].isin(cells["name"][is_short])
    failing |= covering["specification"].isin(cells["specification"][is_silent])
    # An estimand may be missing from a condition altogether.
    conditions = covering.groupby("name")["place"].transform("nunique")
    return list(covering["name"][failing | (conditions < covering["place"].nunique())].unique())


def _described(cells: pd.DataFrame, distances: pd.DataFrame, names: list[str]) -> str:
    told = []
    for name in names:
        lowest = cells.loc[cells.loc[cells["name"] == name, "coverage_pct"].idxmin()]
        where = (
            f", for {lowest['estimand']} in {lowest['condition']}" if "condition" in cells else ""
        )
        points, error = distances.loc[name]
        told.append(
            f"{name} ({points:.1f} points off on average, with a Monte Carlo error of up to "
            f"{error:.1f}; {lowest['coverage_pct']:.1f}% at its lowest{where})"
        )
    return series(told) if len(told) < 4 else listing(names, 12)


def _ranking(cells: pd.DataFrame, level: float) -> str:
    distances = verdicts.distances(cells, cells["name"], level)
    names, best = list(distances.index), str(distances["points"].idxmin())
    if len(names) == 1:
        return f"the only method to judge by coverage is {_described(cells, distances, names)}."
    points, error = distances.loc[best]
    is_further = distances["points"] - points > Z95 * np.hypot(distances["error"], error)
    further = list(distances.index[is_further])
    if not further:
        return (
            f"no method is closer to {100 * level:g}% coverage than another, beyond Monte Carlo "
            f"error. They are {_described(cells, distances, names)}."
        )
    alike = [name for name in names if name != best and name not in further]
    tie = f" Monte Carlo error cannot tell it from {series(alike)}." if alike else ""
    return (
        f"{_described(cells, distances, [best])} is closer to {100 * level:g}% coverage than "
        f"{_described(cells, distances, further)}.{tie}"
    )


def findings(summary: Summary) -> Iterator[str]:
    if verdicts.is_calibration(summary):
        yield from verdicts.calibration_verdicts(summary)
        return
    if factors := digest.factor_columns(summary):
        yield f"The study has {counted(len(summary.stored), 'condition')}, of {listing(factors)}."
    (table, basis), manifest = judged(summary), summary.manifest
    names = pitfalls.method_names(manifest, table)
    names = names.map(lambda name: METHODS[name].label) if manifest.is_grid else names
    table = table.assign(name=names, place=table["condition" if factors else "scenario"])
    for scenario, cells in table.groupby("scenario", sort=False):
        unranked = _unreliable(cells)
        ranked = cells[~cells["name"].isin(unranked)].dropna(subset="coverage_pct")
        if not cells["n_used"].any():
            yield f"{scenario}: no replicate gave a result."
        elif cells["coverage_pct"].isna().all():
            yield f"{scenario}: no interval has a truth, so there is no coverage."
        elif len(ranked):
            yield f"{scenario}: {_ranking(ranked, manifest.configuration['level'])}"
        if unranked:
            yield (
                f"{scenario}: not ranked, for want of an interval in over 5% of some cell's "
                f"replicates: {listing(unranked, 12)}."
            )
    yield from basis
