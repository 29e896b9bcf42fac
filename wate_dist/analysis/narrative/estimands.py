"""The estimands in words: whom each describes, and how its weights are made."""

from collections.abc import Iterator

from wate_dist.analysis.data.layout import Layout
from wate_dist.references import Reference
from wate_dist.results.description import Sentence
from wate_dist.results.labels import Labels, series
from wate_dist.stats.estimands import Tilt
from wate_dist.stats.tilts.standard import OneArm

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


def population_of(tilt: Tilt, labels: Labels, arms: list[str]) -> str:
    """`arms` are in the order of the sample."""
    if isinstance(tilt, OneArm):
        return labels.group(arms[tilt.arm])
    return tilt.words.population or f"the target population of {tilt.name}"


def weighting_of(tilt: Tilt, layout: Layout) -> str:
    if isinstance(tilt, OneArm):
        return f"weighting to {layout.labels.group(layout.arms.labels[tilt.arm])}"
    return tilt.words.weighting or f"{tilt.name} weighting"


def _function(tilt: Tilt, layout: Layout) -> str:
    several = layout.arms.several
    if isinstance(tilt, OneArm):
        arm = layout.arms.labels[tilt.arm]
        if several:
            return f"the score for {layout.labels.group(arm)}"
        return "e" if arm == layout.arms.labels[0] else "1 - e"
    return (several and tilt.words.among_several) or tilt.words.function


def about_tilts(layout: Layout) -> Iterator[Sentence]:
    tilts, labels = layout.spec.procedure.estimands, layout.labels
    general = SEVERAL_ARMS if layout.arms.several else BALANCING_WEIGHTS
    own = [each for tilt in tilts for each in tilt.words.references]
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
