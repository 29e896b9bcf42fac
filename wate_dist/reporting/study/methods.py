"""A study's design, under the headings of Morris, White and Crowther (2019)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.errors import counted, printable
from wate_dist.reporting.study import digest
from wate_dist.results.labels import number, series
from wate_dist.stats.methods import METHODS
from wate_dist.study import pitfalls
from wate_dist.study.conditions.condition import level_text
from wate_dist.study.summary import Summary

REFERENCE = (
    "Morris TP, White IR, Crowther MJ. Using simulation studies to evaluate statistical methods. "
    "Statistics in Medicine 2019;38(11):2074-2102."
)
_MOST_LISTED = 12
_SPECIFICATIONS = {
    "both_correct": "both working models correct",
    "ps_correct": "only the propensity score model correct",
    "or_correct": "only the outcome model correct",
    "both_wrong": "both working models wrong",
}
_MEASURES = {
    "bias": "bias",
    "relative_bias_pct": "relative bias",
    "esd": "the empirical standard error",
    "rmse": "the root mean squared error",
    "model_se": "the root mean square of the model standard error",
    "model_se_error_pct": "that standard error's relative error",
    "coverage_pct": "coverage",
    "debiased_coverage_pct": "bias-eliminated coverage",
    "mean_width": "the mean width of the interval",
    "rejection_pct": "the rate of rejecting no effect",
}


def _listed(items: Any) -> str:
    texts = list(dict.fromkeys(map(level_text, items)))
    if len(texts) > _MOST_LISTED:
        texts = [*texts[: _MOST_LISTED - 1], f"{len(texts) - _MOST_LISTED + 1:,} more"]
    return series(texts)


def _span(least: float, most: float, show: Any = "{:,}".format) -> str:
    return show(least) if show(least) == show(most) else f"{show(least)} to {show(most)}"


def _data(summary: Summary) -> Iterator[str]:
    manifest, table = summary.manifest, summary.table
    settings, names = manifest.configuration, table["scenario"].unique()
    sources = list(settings["scenarios"].values())
    sizes = [each["sample_size"] for each in sources if "sample_size" in each]
    size = f" of {_span(min(sizes), max(sizes))} rows" if sizes else ""
    yield f"Data sets{size} were drawn from the scenario{'s' * (len(names) > 1)} {_listed(names)}."
    if factors := digest.factor_columns(summary):
        levels = series([f"{name} ({_listed(table[name])})" for name in factors])
        yield f"The study had {counted(len(summary.stored), 'condition')}, defined by {levels}."
    fixed = {
        name: value
        for name, value in sources[0].get("parameters", {}).items()
        if all(each.get("parameters", {}).get(name) == value for each in sources)
    }
    if fixed:
        yield f"Throughout, {_listed(f'{k} was {level_text(v)}' for k, v in fixed.items())}."
    if settings["effects"] != ["custom"] and set(settings["effects"]) <= {
        "homogeneous",
        "heterogeneous",
    }:
        yield f"The treatment effect was {' or '.join(settings['effects'])}."
    counts, unit = summary.stored.values(), "condition" if factors else "scenario"
    each = f" for each {unit}" if len(counts) > 1 else ""
    replicates = _span(min(counts), max(counts)) + (
        " replicates" if max(counts) > 1 else " replicate"
    )
    so_far = "" if summary.complete else " so far"
    yield f"We ran {replicates}{each}{so_far}, with the seed {settings['seed']}."
    if manifest.stop_at and manifest.stopped:
        goals = [
            f"{_MEASURES.get(k[:-5], k[:-5])} was at most {v:g}"
            for k, v in manifest.stop_at.items()
        ]
        yield (
            f"A {unit} stopped once the Monte Carlo standard error of {series(goals)} for every "
            f"method, or else at {manifest.replicates:,} replicates."
        )


def _estimands(summary: Summary, table: pd.DataFrame) -> Iterator[str]:
    told = []
    for label, cells in table.groupby("estimand", sort=False):
        truths = cells["truth"]
        known = f"true value {_span(truths.min(), truths.max(), number)}"
        if np.any(cells.get("truth_sd", 0)):
            known = "with a true value for each data set"
        told.append(f"{label} ({known if truths.notna().any() else 'no true value'})")
    yield f"The estimand{'s were' if len(told) > 1 else ' was'} {_listed(told)}."
    if "scale" in table and (table["scale"] != "difference").any():
        yield "Ratios were assessed on the logarithmic scale, except for their relative bias."


def _methods(summary: Summary, table: pd.DataFrame) -> Iterator[str]:
    settings = summary.manifest.configuration
    if summary.manifest.is_grid:
        labels = [METHODS[name].label for name in settings["methods"]]
        yield f"Standard errors came from {_listed(labels)}."
        if any(name.startswith(("boot", "wb_")) for name in settings["methods"]):
            yield f"Each bootstrap had {settings['resamples']:,} resamples."
        models = series([_SPECIFICATIONS[name] for name in settings["specifications"]])
        yield f"The estimator was fitted with {models}."
    else:
        yield f"We applied {_listed(pitfalls.method_names(summary.manifest, table))}."
        if barren := [k for k in settings["analyses"] if k not in set(table["specification"])]:
            yield f"We also tried {_listed(barren)}, which gave no result."
        yield from digest.about_intervals(summary)
    yield "All methods saw the same data sets."


def _measures(summary: Summary, table: pd.DataFrame) -> Iterator[str]:
    level = summary.manifest.configuration["level"]
    found = [words for name, words in _MEASURES.items() if table[name].notna().any()]
    if found:
        yield f"We report {series(found)}, with their Monte Carlo standard errors [1]."
    yield f"Intervals had a level of {100 * level:g}%, and tests of {100 * (1 - level):g}%."
    yield "Each measure used every replicate in which the method gave what that measure needs."
    if pitfalls.is_unequal(summary.manifest, summary.table).any():
        yield "Some methods failed where others did not, so they rest on fewer replicates."


def paragraphs(summary: Summary) -> list[str]:
    table = summary.table[summary.table["estimand"] != ""]
    count = pitfalls.method_names(summary.manifest, table).nunique()
    what = "of estimating the standard error of" if summary.manifest.is_grid else "for"
    aim = f"We {'compared' if count > 1 else 'assessed'} {counted(count, 'method')} {what} "
    parts = {
        "Aims": [f"{aim}{_listed(table['estimand'])} by simulation."],
        "Data-generating mechanisms": _data(summary),
        "Estimands": _estimands(summary, table),
        "Methods": _methods(summary, table),
        "Performance measures": _measures(summary, table),
    }
    told = [printable(f"{title}. {' '.join(sentences)}") for title, sentences in parts.items()]
    return [*told, f"[1] {REFERENCE}"]
