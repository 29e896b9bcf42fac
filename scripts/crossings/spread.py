"""Standard errors, by every method that a crossing accepts, against the spread over replicates."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from scripts.crossings import draws
from scripts.crossings.axes import LEARNED, SUPPLIED, Crossing
from scripts.crossings.calls import call
from scripts.crossings.figures import Key, figures_of
from scripts.crossings.findings import Checked, Finding

ROWS, RESAMPLES = 2400, 50
# (replicates, those with every method, the largest ratio that passes). The second stage runs only
# if the first strays, and must stray in the same way.
STAGES = ((60, 3, 1.3), (240, 8, 1.25))


def _where_right(c: Crossing) -> list[str]:
    """sand_known is right only where no weights are fitted."""
    is_known = c.has("weighting", SUPPLIED) or (c.has("trial") and not c.has("target"))
    return ["sand_known"] if is_known and not c.has("censoring") else []


def _replicates(
    c: Crossing, rng: np.random.Generator, count: int, with_all: int
) -> tuple[pd.DataFrame, set[tuple[str, str]]]:
    rows, warnings = [], set()
    for replicate in range(count):
        methods = {"methods": "sand"}
        if replicate < with_all and not c.has("weighting", LEARNED):
            methods = {"methods": ["all", *_where_right(c)], "resamples": RESAMPLES}
        result = call(c, draws.draw(c, rng, ROWS), seed=replicate, **methods)
        # Curves take most of the time, and come free only with imputation.
        figures = figures_of(c, result, with_curves=result.imputation is not None)
        rows += [(key, method, replicate, *own[:2]) for (key, method), own in figures.items()]
        warnings |= set(map(tuple, result.diagnostics.to_numpy()))
    return pd.DataFrame(rows, columns=["key", "method", "replicate", "estimate", "se"]), warnings


def _ratios(rows: pd.DataFrame, count: int) -> Iterator[tuple[Key, str, float]]:
    """Each method's standard error over the estimate's SD.

    The dear methods run on a few replicates. They are set against the sandwich of those.
    """
    for key, own in rows.dropna().groupby("key", sort=False):
        squares = own.pivot(index="replicate", columns="method", values="se") ** 2
        if "sand" not in squares or squares["sand"].count() < 0.8 * count:
            continue
        sand = squares["sand"].mean() / own.query("method == 'sand'").estimate.var()
        for method, variances in squares.items():
            if np.isfinite(relative := (variances / squares["sand"]).mean()):
                yield key, str(method), float(np.sqrt(sand * relative))


def _is_excused(key: Key, method: str, side: str, warnings: set[tuple[str, str]]) -> bool:
    """Whether a warning names this very trouble."""
    for code, message in warnings:
        blamed = re.findall(r"\w+", message.partition("Report")[0])
        if code in ("few_clusters", "few_effective_units") and not key.source:
            return True
        if code == "trimming_ignored" and side == "small":
            return True
        if code in ("fixed_weights_method", "bootstrap_ignores_blocks") and method in blamed:
            if "too wide" in message and side == "large":
                return True
            if "cannot be trusted beyond ATE" in message and key.estimand != "ATE":
                return True
    return False


def _stage(
    c: Crossing, rng: np.random.Generator, count: int, with_all: int, limit: float
) -> Checked:
    rows, warnings = _replicates(c, rng, count, with_all)
    ratios, findings = list(_ratios(rows, count)), []
    for key, method, ratio in ratios:
        side = "large" if ratio > 1 else "small"
        if not 1 / limit < ratio < limit and not _is_excused(key, method, side, warnings):
            findings.append(Finding(f"{key}: {method} is too {side}", f"{ratio:.2f} times the SD"))
    sand = [ratio for key, method, ratio in ratios if method == "sand" and key.part == "table"]
    return Checked(findings, len(ratios), {"sandwich over SD": float(np.median(sand))})


def check(c: Crossing, rng: np.random.Generator) -> Checked:
    first = _stage(c, rng, *STAGES[0])
    return first.confirmed_by(_stage(c, rng, *STAGES[1])) if first.findings else first
