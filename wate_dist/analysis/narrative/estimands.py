"""The estimands in words: whom each describes, and how its weights are made."""

from collections.abc import Iterator
from typing import NamedTuple

from wate_dist.analysis.data.layout import Layout
from wate_dist.results.description import Reference, Sentence
from wate_dist.results.labels import Labels, series
from wate_dist.stats.estimands import Beta, OneArm, Own, Tilt, Trapezoid

BALANCING_WEIGHTS = Reference(
    "Li F, Morgan KL, Zaslavsky AM",
    "Balancing covariates via propensity score weighting",
    "J Am Stat Assoc. 2018;113(521):390-400",
)
SEVERAL_ARMS = Reference(
    "Li F, Li F",
    "Propensity score weighting for causal inference with multiple treatments",
    "Ann Appl Stat. 2019;13(4):2389-2415",
)
MATCHING_WEIGHTS = Reference(
    "Li L, Greene T",
    "A weighting analogue to pair matching in propensity score analysis",
    "Int J Biostat. 2013;9(2):215-234",
)
ENTROPY_WEIGHTS = Reference(
    "Zhou Y, Matsouaka RA, Thomas L",
    "Propensity score weighting under limited overlap and model misspecification",
    "Stat Methods Med Res. 2020;29(12):3721-3756",
)
WEIGHTED_ATT = Reference(
    "Liu Y, Li H, Zhou Y, Matsouaka RA",
    "Average treatment effect on the treated, under lack of positivity",
    "Stat Methods Med Res. 2024",
)


class _Words(NamedTuple):
    population: str
    weighting: str
    two_arms: str  # the tilting function
    several_arms: str
    references: tuple[Reference, ...] = ()


_KNOWN = {
    "ATE": _Words("the whole study population", "inverse probability weighting", "1", "1"),
    "ATO": _Words(
        "the overlap population",
        "overlap weighting",
        "e(1 - e)",
        "1 over the sum of the reciprocals of all the scores",
    ),
    "ATM": _Words(
        "the matching population",
        "matching weighting",
        "the smaller of e and 1 - e",
        "the smallest of the scores",
        (MATCHING_WEIGHTS,),
    ),
    "ATEN": _Words(
        "the entropy-weighted population",
        "entropy weighting",
        "-e ln(e) - (1 - e) ln(1 - e)",
        "minus the sum of each score times its logarithm",
        (ENTROPY_WEIGHTS,),
    ),
    "ATTO": _Words(
        "the overlap population among the treated",
        "overlap weighting among the treated",
        "e(1 - e) times e",
        "",
    ),
    "OWATT": _Words(
        "the treated, against overlap-weighted controls",
        "overlap weighting of the controls",
        "e in the treated, but e(1 - e) times e in the controls,",
        "",
        (WEIGHTED_ATT,),
    ),
}


def _known(tilt: Tilt) -> _Words | None:
    return None if isinstance(tilt, Own) else _KNOWN.get(tilt.name)


def population_of(tilt: Tilt, labels: Labels, arms: list[str]) -> str:
    """`arms` are in the order of the sample."""
    if isinstance(tilt, OneArm):
        return labels.group(arms[tilt.arm])
    if known := _known(tilt):
        return known.population
    return f"the target population of {tilt.name}"


def weighting_of(tilt: Tilt, layout: Layout) -> str:
    if isinstance(tilt, OneArm):
        return f"weighting to {layout.labels.group(layout.arms.labels[tilt.arm])}"
    return known.weighting if (known := _known(tilt)) else f"{tilt.name} weighting"


def _function(tilt: Tilt, layout: Layout) -> str:
    several = layout.arms.several
    if isinstance(tilt, OneArm):
        arm = layout.arms.labels[tilt.arm]
        if several:
            return f"the score for {layout.labels.group(arm)}"
        return "e" if arm == layout.arms.labels[0] else "1 - e"
    if isinstance(tilt, Beta):
        return f"the product e(1 - e), raised as a whole to the power {tilt.v - 1:g},"
    if isinstance(tilt, Trapezoid):
        return f"the smallest of 1, {tilt.k:g}e and {tilt.k:g}(1 - e)"
    if known := _known(tilt):
        return known.several_arms if several else known.two_arms
    return "a function of our own"


def about_tilts(layout: Layout) -> Iterator[Sentence]:
    tilts, labels = layout.spec.procedure.estimands, layout.labels
    general = SEVERAL_ARMS if layout.arms.several else BALANCING_WEIGHTS
    own = [each for known in filter(None, map(_known, tilts)) for each in known.references]
    functions = series([f"{_function(tilt, layout)} for the {tilt.name}" for tilt in tilts])
    score = ""
    if not layout.arms.several:
        score = f"With e the probability of being in {labels.group(layout.arms.labels[0])}, that"
    yield Sentence(
        "Each weight was a tilting function, which defines the target population, divided by the "
        "probability of the treatment that was received.",
        (general,),
    )
    yield Sentence(f"{score or 'That'} function was {functions}.", tuple(own))
