"""A result's own tables, under heads that a reader knows."""

import pandas as pd

from wate_dist.reporting.render.table import ReportTable
from wate_dist.results.data import ResultData, WeighingData
from wate_dist.results.labels import capitalized, number
from wate_dist.stats.methods import METHODS

_HEADS = {
    "arm": "Group",
    "se": "Standard error",
    "ci_low": "Lower limit",
    "ci_high": "Upper limit",
    "p_value": "P value",
    "ess": "Effective sample size",
    "df": "Degrees of freedom",
    "e_value": "E-value of the estimate",
    "e_value_limit": "E-value of the confidence limit",
    "fraction_missing": "Fraction of missing information",
    "unweighted": "Before weighting",
    "glm": "Generalized linear model",
    "std": "SD",
}


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else number(value)
    return f"{value:,}" if isinstance(value, int) else str(value)


def _measure_names(result: ResultData, text: pd.DataFrame) -> list[str]:
    """`text` has its times as text."""
    headings = {
        (each.name, "" if pd.isna(each.time) else f"{each.time:.15g}"): each.heading
        for each in result.measures
    }
    return [
        headings[key]
        for key in zip(text["measure"], text.get("time", [""] * len(text)), strict=True)
    ]


def plain_table(
    result: WeighingData,
    name: str,
    caption: str,
    data: pd.DataFrame,
    text: pd.DataFrame | None = None,
    footnote: str = "",
) -> ReportTable:
    """`text` is `data` with any numbers that need particular digits already written out."""
    text = (data if text is None else text).drop(columns="dose", errors="ignore")  # arm says it
    keys = [key for key in text if key == "time" or not pd.api.types.is_numeric_dtype(data[key])]
    if "measure" in text and isinstance(result, ResultData):
        text = text.assign(measure=_measure_names(result, text)).drop(
            columns="time", errors="ignore"
        )
    words = {key: {arm: result.labels.arm(arm) for arm in result.arms} for key in ("arm", "versus")}
    words["method"] = {key: method.label for key, method in METHODS.items()}
    text = text.replace(words).astype(object).map(_cell)
    if "status" in text:
        text["status"] = text["status"].str.replace("_", " ")
    labels = next((j for j, key in enumerate(text) if key not in keys), 1)
    heads = [_HEADS.get(key, capitalized(key.replace("_", " "))) for key in text]
    return ReportTable(name, caption, data, text.set_axis(heads, axis=1), labels, footnote)
