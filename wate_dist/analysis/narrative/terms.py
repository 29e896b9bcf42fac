"""Models' terms and estimands, in a paper's words."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.narrative.expressions import InWords
from wate_dist.references import Reference
from wate_dist.results.description import Sentence
from wate_dist.results.labels import Labels, series
from wate_dist.stats.estimands import Tilt
from wate_dist.stats.tilts import OneArm
from wate_dist.tables.expressions.formulas import input_of
from wate_dist.tables.expressions.nodes import Name, Node, spell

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
    if [tilt.name for tilt in tilts] == ["ATE"]:
        yield Sentence(
            "We used inverse probability of treatment weighting: each weight was 1 over the "
            "probability of the treatment that was received."
        )
        return
    if [tilt.name for tilt in tilts] == ["ATO"] and not layout.arms.several:
        text = (
            "We used overlap weighting: each weight was the probability of the treatment that "
            "was not received."
        )
        yield Sentence(text, (general,))
        return
    if len(tilts) == 1 and isinstance(tilts[0], OneArm):
        focal = labels.group(layout.arms.labels[tilts[0].arm])
        text = (
            f"Those in {focal} had a weight of 1, and each of the others was weighted by the odds "
            "of being in that group against their own."
        )
        yield Sentence(text, (general,))
        return
    tilts = tuple(tilt for tilt in tilts if tilt.name != "ATE")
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
    if "ATE" in layout.spec.estimands:
        yield Sentence(
            "For the ATE it was constant, which gives inverse probability of treatment weighting."
        )


def _variable(layout: Layout, node: Node) -> str:
    inner = input_of(node)
    factor = layout.factors.get(inner.name if isinstance(inner, Name) else spell(inner))
    is_spline = node != inner and getattr(node, "function", "C") not in ("C", "I")
    words = InWords(layout.labels).value(node)
    if factor is None or is_spline or len(factor.levels) < 3:
        return words
    return f"{words} as {len(factor.levels)} categories"


def in_words(layout: Layout, terms: Sequence[str]) -> str:
    found = []
    for term in terms:
        parts = [_variable(layout, node) for node in layout.term_parts[term]]
        found.append(parts[0] if len(parts) == 1 else f"the interaction of {series(parts)}")
    # Or "the square of age, sex and race" would be read as three squares.
    if len(found) > 1 and any(words.startswith(("the ", "a ")) for words in found[:-1]):
        return f"{'; '.join(found[:-1])}; and {found[-1]}"
    return series(found)


def on(layout: Layout, terms: Sequence[str]) -> str:
    """What follows "a regression"."""
    return f"on {in_words(layout, terms)}" if terms else "with no covariates"


def dropped_columns(
    layout: Layout, aliased: Mapping[str, Iterable[int]], kept: Sequence[str]
) -> dict[str, tuple[str, ...]]:
    """By model, the columns that it lost from terms that it is said to have."""
    found = {
        model: tuple(layout.column_names[j] for j in columns if layout.terms[j] in kept)
        for model, columns in aliased.items()
    }
    return {model: lost for model, lost in found.items() if lost}


def about_dropped(layout: Layout, dropped: Mapping[str, Sequence[str]]) -> Iterator[Sentence]:
    for model, columns in dropped.items():
        own = layout.terms_of(layout.column_names.index(name) for name in columns)
        yield Sentence(
            f"The {model} left out part of {in_words(layout, own)}, which was constant or "
            "collinear."
        )
