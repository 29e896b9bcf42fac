"""Is each claim of the methods text, and of the main table's caption and footnote, true?"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from scripts.crossings.axes import LEARNED, MODELLED, SUPPLIED, TIMED, Crossing
from scripts.crossings.calls import SMALLEST_CELL, Settings
from scripts.crossings.draws import Tables
from scripts.crossings.figures import figures_of
from scripts.crossings.findings import Finding


def _has_weighted_curves(c: Crossing) -> bool:
    is_weighted = c.has("target") or c.has("sample_weights") or not c.has("trial")
    has_curves = c.has("outcome", TIMED) and not (c.has("censoring") or c.model == "standardized")
    return has_curves and is_weighted


def _truths(c: Crossing, settings: Settings) -> dict[str, bool]:
    """By pattern, whether the text should have it."""
    uses_covariates = "covariates" in settings or "censoring_model" in settings
    learns_curves = c.has("weighting", LEARNED) and c.has("outcome", TIMED)
    is_imputed = c.has("gaps", "impute auxiliary") and uses_covariates
    is_fitted = c.has("target") or not (c.has("trial") or c.has("weighting", SUPPLIED))
    named = {
        "strata": "STRATUM",
        "source": "SOURCE",
        "propensity_scores": "SCORE",
        "weights": "IPW",
    }
    return {
        r"outcome model|augmented by|double machine|by standardization": c.has("model", MODELLED),
        r"by standardization": c.has("model", "standardized"),
        r"truncated at their 90th": c.has("truncate"),
        r"Follow-up was censored at": c.has("end"),
        r"counts under 11 are not shown": c.has("guarded"),
        r"weighted Kaplan|weighted Aalen|weighted Cox": _has_weighted_curves(c)
        and not learns_curves,
        r"hazards were learned": learns_curves,
        r"took the [^.]*clusters": "cluster" in settings,
        r"primary sampling units": c.has("survey"),
        r"permuted blocks": c.has("trial", "blocks"),
        r"randomiz": c.has("trial"),
        r"Sampling weights, given": c.has("sample_weights"),
        r"were imputed \d+ times": is_imputed,
        r"Rubin's rules": is_imputed or c.has("gaps", "stacked"),
        r"remaining uncensored|probability of having an outcome": c.has("censoring")
        and not learns_curves,
        r"allowed for the estimation of the weights": is_fitted,
        r"cross-fitted": c.has("weighting", LEARNED),
        r"joined the risk set": c.has("entry", "late"),
        r"within each of 2 subgroups": c.has("by"),
        r"We included": "subset" in settings,
        **{
            rf"imputation models used [^.]*{column}": is_imputed and key in settings
            for key, column in named.items()
        },
    }


def _design_df(c: Crossing, tables: Tables, result: Any) -> int:
    analysed = tables.study[(result.overall or result).weights.iloc[:, 0].notna()]
    unit = {"no": "PATIENT", "sites": "SITE", "sources": "SOURCE"}[c.cluster]
    return analysed.groupby(["STRATUM", unit]).ngroups - analysed.STRATUM.nunique()


def _about_intervals(c: Crossing, tables: Tables, result: Any, text: str) -> Iterator[Finding]:
    figure = next(iter(figures_of(c, result, with_curves=False).values()))
    found, normal = (figure.high - figure.low) / 2 / figure.se, ndtri(0.975)
    if "Wald intervals" in text:
        holds = np.isclose(found, normal, rtol=1e-9)
    elif "the design's degrees of freedom" in text:
        holds = np.isclose(found, stdtrit(_design_df(c, tables, result), 0.975), rtol=1e-9)
    else:
        holds = "Barnard and Rubin's degrees" in text and found > normal
    if not holds:
        yield Finding("the intervals are not those of the text", f"{found:.5f} standard errors")


def _about_adjustment(result: Any) -> Iterator[Finding]:
    whole = result.overall or result
    if whole.unadjusted is None or whole.narrative.is_weighted:
        return
    notes = " ".join(result.summary().attrs.values())
    same = whole.table[whole.table.estimate == whole.unadjusted.estimate]
    if len(same) and "covariate adjustment" in notes and "not adjusted" not in notes:
        yield Finding("an unadjusted effect is called adjusted", notes)


def _about_counts(result: Any, text: str) -> Iterator[Finding]:
    """Under smallest_cell, with the whole report, which must exist for every crossing."""
    sizes = re.findall(r"(?:n|ESS)\W=\W([\d,]+)", text + result.to_html())
    for size in {int(each.replace(",", "")) for each in sizes} - {SMALLEST_CELL}:
        if size % 10 or size < SMALLEST_CELL:
            yield Finding("the report has an exact count", str(size))


def about_text(c: Crossing, tables: Tables, settings: Settings, result: Any) -> Iterator[Finding]:
    text = result.methods_text()
    for pattern, is_true in _truths(c, settings).items():
        if bool(re.search(pattern, text.rpartition("\n\n")[0] or text)) != is_true:
            yield Finding(f"the text {'lacks' if is_true else 'has'} {pattern!r}", "")
    yield from _about_intervals(c, tables, result, text)
    yield from _about_adjustment(result)
    yield from _about_counts(result, text) if c.has("guarded") else ()


def about_design(design: Any) -> Iterator[Finding]:
    """Without an outcome there is nothing to test."""
    if found := re.search(
        r"[^.]*(standard error|Wald test|P value)[^.]*", design.methods_text(), re.I
    ):
        yield Finding("the text of weigh speaks of inference", found[0].strip())
