"""One large data set for each crossing: is every estimate near its truth?"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from scripts.crossings import draws, world
from scripts.crossings.axes import Crossing
from scripts.crossings.calls import call
from scripts.crossings.figures import Figure, Key, figures_of
from scripts.crossings.findings import Checked, Finding
from scripts.crossings.truth import Truth

ROWS = 40_000
LIMIT = 3.5  # standard errors, in the same direction in two independent data sets
_SEEN = LIMIT + ndtri(0.8**0.5)  # a bias of so many standard errors is found 8 times in 10
_LOPSIDED = 3  # one side of an interval over the other


def _limit(c: Crossing, key: Key) -> float:
    """Few clusters make the standard error itself uncertain."""
    if c.has("cluster", "sources") and not key.source:
        return stdtrit(draws.SOURCES[True] - 2, ndtr(LIMIT))
    return LIMIT


def _is_unknowable(c: Crossing, key: Key) -> bool:
    is_short = c.has("sources", "short") and key.source and int(key.source[1:]) % 2
    return bool(is_short) and key.measure != "hazard_ratio"


def _about_figure(c: Crossing, key: Key, figure: Figure, truth: float) -> Iterator[Finding]:
    if figure.status != "ok":
        if not _is_unknowable(c, key):
            yield Finding(f"{key}: no estimate", figure.status)
        return
    gap = (figure.estimate - truth) / figure.se
    if not abs(gap) < _limit(c, key):
        detail = f"{figure.estimate:.3f} (SE {figure.se:.2g}) for {truth:.3f}"
        yield Finding(f"{key}: too {'high' if gap > 0 else 'low'}", detail)
    sides = figure.estimate - figure.low, figure.high - figure.estimate
    if max(sides) > _LOPSIDED * min(sides) and max(sides) > figure.estimate / 2:
        detail = f"{figure.low:.3g} to {figure.high:.3g}, around {figure.estimate:.3g}"
        yield Finding(f"{key}: lopsided interval", detail)


def _about_weights(
    c: Crossing, tables: draws.Tables, result: Any, truth: Truth
) -> Iterator[Finding]:
    """Under the weights that the user gets, each arm must resemble the target population."""
    study, weighted = tables.study, truth.weighted_by_subgroup if c.has("by") else truth.weighted
    for estimand, weights in result.weights.fillna(0).items():
        for trait in {"v", "g"} & set(world.traits(c)):
            is_high = study[trait.upper()] == "high"
            for arm, own in weights.groupby(study.Z):
                expected = weighted(arm, estimand) @ (truth.patients[trait] > 0)
                share = np.average(is_high[own.index], weights=own)
                if (
                    abs(share - expected) > 0.05
                ):  # about four standard errors, where they are widest
                    detail = f"{share:.0%} are high, for {expected:.0%}"
                    yield Finding(f"weights {estimand} arm {arm}: wrong share of {trait}", detail)


def _once(c: Crossing, rng: np.random.Generator, truth: Truth) -> Checked:
    tables = draws.draw(c, rng, ROWS)
    result = call(c, tables, methods="sand")
    figures = {key: figure for (key, _), figure in figures_of(c, result).items()}
    findings = [
        f for key, own in figures.items() for f in _about_figure(c, key, own, truth.of(key))
    ]
    findings += _about_weights(c, tables, result, truth)
    findings += [
        Finding(f"false alarm: {code}", message)
        for code, message in result.diagnostics.to_numpy()
        if code not in _deserved(c)
    ]
    _, effect = next(iter(figures.items()))
    kind = f"{c.outcome}: {c.scale}"
    return Checked(findings, len(figures), {f"smallest bias seen, {kind}": _SEEN * effect.se})


def _deserved(c: Crossing) -> set[str]:
    """The warnings that are true of a crossing, however large its table."""
    is_imputed = c.has("gaps", "impute auxiliary")
    true = {
        "dropped_rows": c.has("gaps", "drop"),
        "few_imputations": is_imputed,
        "imputation_ignores_clusters": is_imputed and c.has("cluster", "sites"),
        "scores_taken_as_known": c.has("weighting", "supplied"),
        "trimming_ignored": c.has("trim") and not c.has("weighting", "supplied"),
        "survivors_only": c.has("entry"),
        "non_proportional_hazards": True,  # as marginal hazards are
        "few_clusters": c.has("cluster", "sources"),
        "few_effective_units": c.has("cluster", "sources"),
        "no_follow_up": c.has("sources", "short"),
        "extreme_censoring_weights": c.has("censoring"),
        "imbalance": c.has("censoring") or c.has("truncate"),  # censoring weights have a long tail
        "rarely_observed": c.has("censoring"),
    }
    return {code for code, holds in true.items() if holds}


def check(c: Crossing, rng: np.random.Generator) -> Checked:
    truth = Truth(c)
    first = _once(c, rng, truth)
    return first.confirmed_by(_once(c, rng, truth)) if first.findings else first
