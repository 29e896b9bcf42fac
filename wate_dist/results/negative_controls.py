"""Negative controls against the null, and the intervals that they calibrate."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.results.data import ResultData
from wate_dist.results.description import Measure
from wate_dist.stats.systematic_error import SystematicError

FEWEST_CONTROLS = 10
# Effects can share a bias only if they agree in these.
KIND = ["estimand", "arm", "versus", "effect", "unit"]
_FIGURES = ["estimate", "se", "ci_low", "ci_high", "p_value"]
_CALIBRATED = [f"calibrated_{name}" for name in _FIGURES if name != "se"]
_COLUMNS = ["analysis", *KIND, "is_ratio", "level", *_FIGURES, "excludes_null"]


def leading_measure(result: ResultData) -> Measure:
    """The hazard ratio; or else the first kind of measure, at its last horizon."""
    first = result.measures[0]
    hazards = [each for each in result.measures if not each.bounds]
    return (hazards or [each for each in result.measures if each.name == first.name])[-1]


def _rows(name: str, result: ResultData) -> Iterator[dict[str, Any]]:
    """Risks and rates are compared as ratios, whose bias does not grow with how common they are."""
    measure, narrative, effect = leading_measure(result), result.narrative, None
    table, method, is_ratio = result.table, narrative.effects_source, measure.logarithmic
    if measure.is_frequency and measure.scale != "ratio":
        table, method = result.later_scales["ratio"].get(), narrative.means_source
        effect, is_ratio = measure.contrast, True
    reference, other, *_ = result.arms
    for row in measure.rows_in(table, estimand=result.estimand(None), method=method):
        yield (
            {"arm": other, "versus": reference}
            | row
            | {
                "analysis": name,
                "effect": (effect or measure.effect).removeprefix("cause-specific "),
                "unit": "" if is_ratio else measure.unit,
                "is_ratio": is_ratio,
                "level": result.level,
                "excludes_null": row["ci_low"] > int(is_ratio) or row["ci_high"] < int(is_ratio),
            }
        )


def leading_effects(results: Mapping[str, ResultData]) -> pd.DataFrame:
    rows = [row for name, own in results.items() for row in _rows(name, own.overall or own)]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    excludes = table["excludes_null"].astype("boolean").mask(table["ci_low"].isna())
    return table.assign(excludes_null=excludes)


def estimated(effects: pd.DataFrame) -> pd.DataFrame:
    return effects[(effects["se"] > 0) & effects["estimate"].notna()]


def systematic_errors(controls: pd.DataFrame) -> pd.DataFrame:
    """For a ratio, they are on the logarithmic scale."""
    rows = []
    for kind, own in estimated(controls).groupby(KIND, sort=False):
        if len(own) >= FEWEST_CONTROLS:
            estimates = np.log(own["estimate"]) if own["is_ratio"].all() else own["estimate"]
            rows.append([*kind, *SystematicError.fit(estimates.to_numpy(), own["se"].to_numpy())])
    return pd.DataFrame(rows, columns=[*KIND, *SystematicError._fields])


def calibrated(effects: pd.DataFrame, errors: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for row in effects.merge(errors.astype(dict.fromkeys(KIND, object)), on=KIND).to_dict(
        "records"
    ):
        error = SystematicError(*(row[name] for name in SystematicError._fields))
        estimate = np.log(row["estimate"]) if row["is_ratio"] else row["estimate"]
        interval = error.calibrated(estimate, row["se"])
        figures = np.array([interval.estimate, *interval.limits(row["level"])])
        figures = np.exp(figures) if row["is_ratio"] else figures
        rows.append(
            row | dict(zip(_CALIBRATED, [*figures, float(interval.p_value())], strict=True))
        )
    return pd.DataFrame(rows, columns=[*_COLUMNS[:-1], *_CALIBRATED])
