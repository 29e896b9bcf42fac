"""What a summary says about the methods."""

import numpy as np
import pandas as pd

from wate_dist.errors import listing
from wate_dist.study.fitted_scenario import EFFECT
from wate_dist.study.summary import Summary

TOLERATED_POINTS = 1.0


def consistent(table: pd.DataFrame) -> pd.Series:
    """The cells whose estimator is consistent, where coverage says something about the SE.

    A wrong score model changes the target population, unless that is everyone or the effect
    is the same for everyone.
    """
    same_target = (table["estimand"] == "ATE") | (table["effect"] == "homogeneous")
    right_scores = table["specification"].isin(["both_correct", "ps_correct"])
    return right_scores | ((table["specification"] == "or_correct") & same_target)


def distances(table: pd.DataFrame, methods: pd.Series, level: float) -> pd.DataFrame:
    """Each method's mean distance from nominal coverage, in points, and its Monte Carlo error.

    Cells share their data sets, so the error is an upper bound: that of cells that move together.
    """
    nominal = 100 * np.sqrt(level * (1 - level) / table["coverage_pct_n"].clip(lower=1))
    points = (table["coverage_pct"] - 100 * level).abs()
    error = np.fmax(table["coverage_pct_mcse"], nominal).where(points.notna())
    return pd.DataFrame({"points": points, "error": error}).groupby(methods, sort=False).mean()


def coverage_by_method(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """For each method, how far coverage is from nominal over the cells of `table`."""
    coverage = table["coverage_pct"]
    cells = table.assign(distance=(coverage - 100 * level).abs(), low=coverage < 100 * level - 2)
    return (
        cells.groupby("method", sort=False)
        .agg(
            cells=("coverage_pct", "count"),
            mean_distance=("distance", "mean"),
            lowest=("coverage_pct", "min"),
            two_points_short=("low", "sum"),
        )
        .assign(mean_distance_mcse=distances(table, table["method"], level)["error"])
    )


def is_calibration(summary: Summary) -> bool:
    return summary.manifest.configuration["effects"] == [EFFECT]


def calibration_verdicts(summary: Summary) -> list[str]:
    """For each estimand, which methods kept their coverage; then what that assumes."""
    table, level = summary.table, summary.manifest.configuration["level"]
    margin = 196 * np.sqrt(level * (1 - level) / table["n_used"].clip(lower=1))
    gap, allowed = table["coverage_pct"] - 100 * level, TOLERATED_POINTS + margin
    often_failed = table["n_failed"] > 0.05 * (table["n_used"] + table["n_failed"])
    verdict = np.select(
        [often_failed, gap < -allowed, gap > allowed],
        ["failed in over 5% of replicates", "under-covered", "over-covered"],
        "kept their coverage",
    )
    lines = []
    for estimand, rows in table.assign(verdict=verdict).groupby("estimand", sort=False):
        parts = {"kept their coverage": "none"} | {
            str(name): listing(
                f"{m} ({c:.1f}%)" for m, c in group[["method", "coverage_pct"]].values
            )
            for name, group in rows.groupby("verdict")
        }
        lines.append(f"{estimand}: " + "; ".join(f"{k}: {v}" for k, v in parts.items()) + ".")
    return [
        *lines,
        f"Kept means within {allowed.median():.1f} points of {100 * level:g}%: one point, plus the "
        "Monte Carlo margin. This assumes that the fitted models are right, and says nothing about "
        "bias from a wrong model or an unmeasured confounder.",
    ]
