"""A model's terms, by their labels."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.narrative.expressions import InWords
from wate_dist.results.description import Sentence
from wate_dist.results.labels import series
from wate_dist.tables.expressions.formulas import input_of
from wate_dist.tables.expressions.nodes import Name, Node, spell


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
